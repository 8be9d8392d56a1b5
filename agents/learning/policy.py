"""Learned policies as plain arrays. They need no PyTorch to act, and their files hold no pickle."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from agents.learning.arrays import digest_of, write_arrays
from agents.learning.conventions import Conventions, Translation, dead_zone_in, entry_labels
from agents.learning.portable import PortablePolicy
from devcg_env.core import FORMAT_VERSION, Array, InputError, finite_array
from devcg_env.envs import BatchPolicy, Episodes

FEATURE_LIMIT = 5.0


def through(layer: Array, inputs: Array) -> Array:
    """A linear layer is stored as `[input + 1, output]`, with its bias last."""
    return inputs @ layer[:-1] + layer[-1]


def layers_in(stored: Mapping[str, Array]) -> tuple[Array, ...]:
    depth = sum(name.startswith("layer_") for name in stored)
    return tuple(stored[f"layer_{index}"] for index in range(depth))


def _without_dead_zone(labels: Sequence[str]) -> list[str]:
    return [label.partition(" past ")[0] for label in labels]


class LearnedPolicy(PortablePolicy):
    """What a run keeps of a learner. It is deterministic."""

    agents: tuple[int, ...]  # the seat that it learned in, or a coalition's
    entries: tuple[str, ...]  # of one agent's action

    @property
    @abstractmethod
    def features(self) -> int:
        """The size of its observation."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Any]: ...

    @abstractmethod
    def digest(self) -> str:
        """Tells two policies apart."""

    def __call__(self, observation: ArrayLike) -> Array:
        """The action for one observation, or one per row of a batch."""
        seen = self._checked(observation)
        actions = self.begin()(np.atleast_2d(seen))
        return actions if seen.ndim == 2 else actions[0]

    def _checked(self, observation: ArrayLike) -> Array:
        seen = finite_array(observation, "The observation")
        if seen.ndim not in (1, 2) or seen.shape[-1] != self.features:
            raise InputError(
                f"The policy takes observations of {self.features} features, not shape {seen.shape}. "
                "It needs the problem, agent count and `strategy` that it was trained with."
            )
        return seen

    def check_fits(self, translated: Translation, seats: Sequence[int]) -> None:
        if _without_dead_zone(entry_labels(translated.codec)) != _without_dead_zone(self.entries):
            raise InputError(
                "The policy's actions are not this game's. It needs the problem, agent count, `strategy`, "
                "`parameters`, `tilt_basis`, `allow_quit`, `allow_forgery` and `allow_cut` that it was "
                "trained with."
            )
        if len(seats) != len(self.agents):
            raise InputError(f"The policy was trained for {len(self.agents)} of the seats, not {len(seats)}.")
        self._checked(np.zeros(len(seats) * translated.observer.size))

    def acts_with(self, agent: int, episodes: Episodes) -> Sequence[int]:
        """A lone agent's policy can take any seat, a coalition's only its own."""
        if len(self.agents) == 1:
            return [agent]
        if agent not in self.agents:
            members = ", ".join(episodes.game.problem.names[member] for member in self.agents)
            raise InputError(f"A coalition's policy can only play its members: {members}.")
        return self.agents

    def save(self, file: IO[bytes]) -> None:
        write_arrays(file, self.to_arrays(), FORMAT_VERSION)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Between the game's units and those of a `SearchPolicy`'s layers."""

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
class SearchPolicy(LearnedPolicy):
    """What `es` learns. It plays clip(centre + radius * layers((observation - mean) * weight))."""

    agents: tuple[int, ...]
    entries: tuple[str, ...]
    scaling: Scaling
    layers: tuple[Array, ...]  # with ReLU between them
    squashed: bool  # whether tanh follows the last

    @property
    def conventions(self) -> Conventions:
        return Conventions(dead_zone=dead_zone_in(self.entries))

    @property
    def features(self) -> int:
        return len(self.scaling.mean)

    def outputs(self, inputs: Array) -> Array:
        for layer in self.layers[:-1]:
            inputs = np.maximum(through(layer, inputs), 0)
        outputs = through(self.layers[-1], inputs)
        return np.tanh(outputs) if self.squashed else outputs

    def begin(self) -> BatchPolicy:
        return self._act

    def _act(self, observations: Array) -> Array:
        return self.scaling.actions(self.outputs(self.scaling.inputs(observations.astype(float))))

    def digest(self) -> str:
        return digest_of([*self.layers, *vars(self.scaling).values()])

    def to_arrays(self) -> dict[str, Any]:
        layers = {f"layer_{index}": layer for index, layer in enumerate(self.layers)}
        facts = {"agents": self.agents, "entries": self.entries, "squashed": self.squashed}
        return facts | layers | vars(self.scaling)

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "SearchPolicy":
        return cls(
            tuple(stored["agents"].tolist()),
            tuple(stored["entries"].tolist()),
            Scaling(stored["mean"], stored["weight"], stored["centre"], stored["radius"]),
            layers_in(stored),
            bool(stored["squashed"]),
        )
