"""What earlier releases stored of attackers: checkpoints of `es`, and its policies in pickled envs.

`es` once went by the names `ppo`, `sac` and `td3`. Its checkpoint was an SB3 model whose attribute
`devcg_memory` is the search's state, pickled. That is read here with an unpickler that can build only arrays
and empty records, so that no code in it runs.
"""

import base64
import io
import json
import pickle
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np

from agents.learning import policy as policies
from agents.learning.es.state import NUMBERS, SearchState
from agents.learning.es.strategy import EvolutionStrategy
from agents.learning.es.trust_region import TrustRegion
from agents.learning.learner import check_checkpoint_version, curve_from
from agents.learning.policy import Scaling, SearchPolicy
from devcg_env.core import Array
from devcg_env.envs import Episodes

_ARRAY_BUILDERS = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}
# The two layers of the actor in `policy.pth`, as PPO, SAC and TD3 name them.
_ACTORS = (
    ("mlp_extractor.policy_net.0", "action_net"),
    ("actor.latent_pi.0", "actor.mu"),
    ("actor.mu.0", "actor.mu.2"),
)


class _Record:
    """Stands for any of our released classes. A dataclass leaves its attributes, and a tuple its `items`."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "_Record":
        record = super().__new__(cls)
        record.items = items
        return record


class _DataOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("agents.learning."):
            return _Record
        if (module, name) not in _ARRAY_BUILDERS:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which no checkpoint needs")
        return super().find_class(module, name)


def _scaling(stored: Any) -> Scaling:
    return Scaling(stored.mean, stored.weight, stored.centre, stored.radius)


def _policy(stored: Any) -> SearchPolicy:
    return SearchPolicy(
        stored.agents, stored.entries, _scaling(stored.scaling), stored.layers, stored.squashed
    )


def _actor_layers(model: zipfile.ZipFile) -> list[Array]:
    import torch

    weights = torch.load(io.BytesIO(model.read("policy.pth")), map_location="cpu", weights_only=True)
    names = [names for names in _ACTORS if f"{names[0]}.weight" in weights][0]  # noqa: RUF015
    layers = [
        np.vstack([weights[f"{name}.weight"].numpy().T, weights[f"{name}.bias"].numpy()]) for name in names
    ]
    return [layer.astype(float) for layer in layers]


def _first_format_region(stored: Any, model: zipfile.ZipFile) -> TrustRegion:
    """The actor was the whole policy. Its outputs were centred on 0, where a tanh changes little."""
    scaling, (hidden, last) = _scaling(stored.scaling), _actor_layers(model)
    unscaled = replace(scaling, radius=np.ones_like(scaling.radius))
    policy = replace(
        _policy(stored.best), scaling=unscaled, layers=(hidden, last * scaling.radius), squashed=False
    )
    return TrustRegion(policy, scaling.radius)


def restore_search(search: EvolutionStrategy, file: IO[bytes]) -> None:
    """Let the search go on from a checkpoint of format 1 or 2."""
    with zipfile.ZipFile(file) as model:
        pickled = base64.b64decode(json.loads(model.read("data"))["devcg_memory"][":serialized:"])
        stored = _DataOnly(io.BytesIO(pickled)).load()
        version = getattr(stored, "format_version", 1)
        check_checkpoint_version(version)
        if version == 1:
            region = _first_format_region(stored, model)
        else:
            region = TrustRegion(_policy(stored.window.policy), stored.window.radius, stored.window.whitening)
    mean = getattr(stored, "mean", None)
    search.state = SearchState(
        region=region,
        first_radius=stored.first_radius,
        best=_policy(stored.best),
        curve=curve_from(point.items for point in stored.lessons),
        idle_updates=stored.idle_lessons,
        best_seen=stored.best_seen,
        mean=mean and _policy(mean),
        **{name: value for name, value in vars(stored).items() if name in NUMBERS},
    )
    if version == 1 and search.targets[0].game.settings.is_random:
        search.revalue_the_best()


def _act_in(policy: SearchPolicy, episodes: Episodes, agent: int, observations: Array) -> Array:
    """A pickled env with this policy as an opponent calls it by this name."""
    return policy.bind(episodes, agent)(observations)


SearchPolicy._act_in = _act_in  # type: ignore[attr-defined]
vars(policies)["Policy"] = SearchPolicy
