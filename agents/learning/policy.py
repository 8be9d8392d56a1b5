"""A learned policy as plain arrays. It needs no torch to act, and its file holds no pickle.

action = clip(centre + radius * network((observation - mean) * weight))
"""

import hashlib
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from agents.target import Target, within_game
from devcg_env.core import FORMAT_VERSION, Array, InputError, finite_array, without_version
from devcg_env.envs import ActionCodec, Episodes, MenuCodec
from devcg_env.game import Draws

FEATURE_LIMIT = 5.0


def entry_labels(codec: ActionCodec) -> tuple[str, ...]:
    """Tilts go by position, since their names can be the agents', which differ from game to game."""
    zone = f" past {codec.game.settings.dead_zone:g}" * (codec.game.settings.dead_zone > 0)
    return tuple(
        f"{other}.{field}.{'' if field == 'tilt' else name}{zone * (other is not None)}"
        for other, field, name in codec.entries
    )


@dataclass(frozen=True, eq=False)
class Scaling:
    """Between the game's units and the network's. The window is where the network's outputs land."""

    mean: Array  # [feature]
    weight: Array  # [feature]; 0 for one that never varied in training
    centre: Array  # [entry]
    radius: Array  # [entry]

    def inputs(self, observations: Array) -> Array:
        """The features that vary, and a constant 1."""
        varying = ((observations - self.mean) * self.weight)[:, self.weight > 0]
        ones = np.ones((len(varying), 1))
        return np.hstack([np.clip(varying, -FEATURE_LIMIT, FEATURE_LIMIT), ones]).astype(np.float32)

    def actions(self, outputs: Array) -> Array:
        return np.clip(self.centre + self.radius * outputs, -1, 1)


@dataclass(frozen=True, eq=False)
class Policy:
    """Deterministic. A coalition's policy reads its members' observations and acts for all of them."""

    agents: tuple[int, ...]
    entries: tuple[str, ...]  # of one agent's action
    scaling: Scaling
    layers: tuple[Array, ...]  # each [input + 1, output], the bias last; ReLU between them
    squashed: bool  # whether tanh follows the last

    def unsquashed(self, inputs: Array) -> Array:
        for layer in self.layers[:-1]:
            inputs = np.maximum(inputs @ layer[:-1] + layer[-1], 0)
        return inputs @ self.layers[-1][:-1] + self.layers[-1][-1]

    def outputs(self, inputs: Array) -> Array:
        return np.tanh(self.unsquashed(inputs)) if self.squashed else self.unsquashed(inputs)

    def __call__(self, observation: ArrayLike) -> Array:
        """The action for one observation, or one per row of a batch."""
        seen, features = finite_array(observation, "The observation"), len(self.scaling.mean)
        if seen.ndim not in (1, 2) or seen.shape[-1] != features:
            raise InputError(
                f"The policy takes observations of {features} features, not shape {seen.shape}. "
                "It needs the problem, agent count and `strategy` that it was trained with."
            )
        actions = self.scaling.actions(self.outputs(self.scaling.inputs(np.atleast_2d(seen))))
        return actions if seen.ndim == 2 else actions[0]

    def _check_fits(self, codec: ActionCodec | MenuCodec) -> None:
        if isinstance(codec, MenuCodec) or entry_labels(codec) != self.entries:
            raise InputError(
                "The policy's actions are not this game's. It needs the problem, agent count, `strategy`, "
                "`parameters`, `tilt_basis`, `dead_zone` and `allow_quit` that it was trained with."
            )

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        """As an opponent. A lone agent's policy can take any seat, a coalition's only its own."""
        self._check_fits(episodes.codec)
        if len(self.agents) > 1 and agent not in self.agents:
            members = ", ".join(episodes.game.problem.names[member] for member in self.agents)
            raise InputError(f"A coalition's policy can only play its members: {members}.")
        return partial(self._act_in, episodes, agent)

    def _act_in(self, episodes: Episodes, agent: int, observations: Array) -> Array:
        if len(self.agents) == 1:
            return self(within_game(episodes, [agent]))
        actions = self(within_game(episodes, self.agents))
        return actions.reshape(len(actions), len(self.agents), -1)[:, self.agents.index(agent)]

    def roll_out(self, target: Target, draws: Draws) -> Array:
        """`[game, size]`: what it plays in the target's seats, stage by stage."""
        self._check_fits(target.codec)
        return target.roll_out(lambda episodes: lambda _: self(within_game(episodes, target.agents)), draws)

    def digest(self) -> str:
        """Tells two policies apart."""
        arrays = (*self.layers, *vars(self.scaling).values())
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    def save(self, file: IO[bytes]) -> None:
        arrays = {f"layer_{index}": layer for index, layer in enumerate(self.layers)} | vars(self.scaling)
        facts = {"agents": self.agents, "entries": self.entries, "squashed": self.squashed}
        np.savez(file, format_version=FORMAT_VERSION, **facts, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: Path) -> "Policy":
        try:
            with path.open("rb") as file:
                stored = dict(np.load(file, allow_pickle=False))
            without_version({"format_version": stored["format_version"].item()}, str(path))
            depth = sum(name.startswith("layer_") for name in stored)
            return cls(
                tuple(stored["agents"].tolist()),
                tuple(stored["entries"].tolist()),
                Scaling(stored["mean"], stored["weight"], stored["centre"], stored["radius"]),
                tuple(stored[f"layer_{index}"] for index in range(depth)),
                bool(stored["squashed"]),
            )
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a readable policy: {error}") from None
