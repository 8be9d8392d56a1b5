"""Between an SB3 model and plain arrays: its actor as a `NetworkPolicy`, and all that training changes."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC, TD3
from torch import nn

from agents.learning.arrays import prefixed, under
from devcg_env.core import Array

_COUNTERS = ("num_timesteps", "_n_updates")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def _actor(model: Any) -> list[nn.Linear]:
    """The linear layers of the deterministic policy, in order."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    elif isinstance(model, TD3):
        modules = list(model.actor.mu)
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return [module for module in modules if isinstance(module, nn.Linear)]


def _stacked(*parts: torch.Tensor) -> Array:
    return torch.vstack(parts).detach().numpy().astype(float)


def network_of(model: Any) -> dict[str, Any]:
    """The fields of a `NetworkPolicy` that come from the model."""
    lstm = getattr(model.policy, "lstm_actor", None)
    if lstm is not None:
        lstm = _stacked(lstm.weight_ih_l0.T, lstm.weight_hh_l0.T, lstm.bias_ih_l0 + lstm.bias_hh_l0)
    return {
        "layers": tuple(_stacked(layer.weight.T, layer.bias) for layer in _actor(model)),
        "activation": model.policy.activation_fn.__name__.lower(),
        "squashed": model.policy.squash_output,
        "lstm": lstm,
    }


@torch.no_grad()
def start_at(model: Any, action: Array) -> None:
    """Set the first weights so that the policy plays `action`, whatever it observes."""
    last = _actor(model)[-1]
    last.weight.zero_()
    unsquashed = np.arctanh(np.clip(action, -0.999, 0.999)) if model.policy.squash_output else action
    last.bias.copy_(torch.as_tensor(unsquashed))
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(model.actor.state_dict())


def policy_weights(model: Any) -> dict[str, Array]:
    return {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()}


def set_policy_weights(model: Any, weights: Mapping[str, Array]) -> None:
    model.policy.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})


def _optimisers(model: Any) -> dict[str, Any]:
    names = [name for name in model.get_parameters() if name.endswith("optimizer")]
    return {name: attrgetter(name)(model) for name in names}


def training_state(model: Any) -> dict[str, Any]:
    arrays = prefixed("policy", policy_weights(model)) | {name: getattr(model, name) for name in _COUNTERS}
    for name, optimiser in _optimisers(model).items():
        for index, moments in optimiser.state_dict()["state"].items():
            arrays |= prefixed(f"{name}/{index}", {key: tensor.numpy() for key, tensor in moments.items()})
    if getattr(model, "log_ent_coef", None) is not None:
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    if isinstance(model, SAC | TD3):
        replay = {name: getattr(model.replay_buffer, name) for name in (*_REPLAY, "pos", "full")}
        arrays |= prefixed("replay", replay)
    return arrays


@torch.no_grad()
def set_training_state(model: Any, arrays: Mapping[str, Array]) -> None:
    """Of a model that was built as the stored one was."""
    set_policy_weights(model, under("policy", arrays))
    for name in _COUNTERS:
        setattr(model, name, int(arrays[name]))
    for name, optimiser in _optimisers(model).items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for path, array in under(name, arrays).items():
            index, key = path.split("/")
            moments.setdefault(int(index), {})[key] = torch.tensor(array)
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    if "log_ent_coef" in arrays:
        model.log_ent_coef.copy_(torch.tensor(arrays["log_ent_coef"]))
    if replay := under("replay", arrays):
        for name in _REPLAY:
            getattr(model.replay_buffer, name)[...] = replay[name]
        model.replay_buffer.pos, model.replay_buffer.full = int(replay["pos"]), bool(replay["full"])
