"""The deterministic policy of a stock learner, copied out of PyTorch."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from agents.learning.arrays import UNREADABLE, digest_of, read_arrays
from agents.learning.conventions import Conventions, Translation
from agents.learning.policy import LearnedPolicy, SearchPolicy, layers_in, through
from devcg_env.core import Array, InputError, without_version
from devcg_env.envs import BatchPolicy, MenuCodec


@dataclass(frozen=True, eq=False)
class NetworkPolicy(LearnedPolicy):
    """observation -> perhaps an LSTM -> layers -> an action, or the best index of each seat's menu."""

    agents: tuple[int, ...]
    entries: tuple[str, ...]
    trained_with: Conventions
    layers: tuple[Array, ...]
    activation: str  # between the layers: "tanh" or "relu"
    squashed: bool  # whether tanh follows the last
    menu_lengths: tuple[int, ...] = ()  # by seat
    lstm: Array | None = None  # a layer from the observation and the hidden state to the four gates

    @property
    def conventions(self) -> Conventions:
        return self.trained_with

    @property
    def features(self) -> int:
        inputs = len(self.layers[0]) - 1
        return inputs if self.lstm is None else len(self.lstm) - 1 - inputs

    def __call__(self, observation: ArrayLike) -> Array:
        if self.lstm is not None:
            raise InputError(
                "A recurrent policy is no function of one observation. Call `act = policy.begin()` at the "
                "start of each episode, and then `act(observations)` with a row for each env."
            )
        return super().__call__(observation)

    def check_fits(self, translated: Translation, seats: Sequence[int]) -> None:
        super().check_fits(translated, seats)
        codec = translated.codec
        if isinstance(codec, MenuCodec) and tuple(codec.lengths[list(seats)]) != self.menu_lengths:
            raise InputError(
                "The policy needs a seat with a `menu` as long as the one that it was trained on."
            )

    def begin(self) -> BatchPolicy:
        return self.decide if self.lstm is None else _Remembering(self, self.lstm)

    def decide(self, inputs: Array) -> Array:
        for layer in self.layers[:-1]:
            inputs = through(layer, inputs)
            inputs = np.tanh(inputs) if self.activation == "tanh" else np.maximum(inputs, 0)
        outputs = through(self.layers[-1], inputs)
        if not self.menu_lengths:
            return np.tanh(outputs) if self.squashed else np.clip(outputs, -1, 1)
        logits = np.split(outputs, np.cumsum(self.menu_lengths)[:-1], axis=1)
        indices = np.stack([each.argmax(1) for each in logits], axis=1)
        return indices if len(logits) > 1 else indices[:, 0]

    def digest(self) -> str:
        return digest_of(self.layers)

    def to_arrays(self) -> dict[str, Any]:
        layers = {f"layer_{index}": layer for index, layer in enumerate(self.layers)}
        named = ("agents", "entries", "activation", "squashed", "menu_lengths", "lstm")
        conventions = json.dumps(asdict(self.trained_with))
        return {name: getattr(self, name) for name in named} | layers | {"conventions": conventions}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "NetworkPolicy":
        return cls(
            tuple(stored["agents"].tolist()),
            tuple(stored["entries"].tolist()),
            Conventions(**json.loads(stored["conventions"].item())),
            layers_in(stored),
            stored["activation"].item(),
            bool(stored["squashed"]),
            tuple(stored["menu_lengths"].tolist()),
            stored.get("lstm"),
        )


class _Remembering:
    """A recurrent policy through one batch of episodes. The gates are in PyTorch's order."""

    def __init__(self, policy: NetworkPolicy, lstm: Array) -> None:
        self.policy, self.lstm = policy, lstm
        self.hidden = self.cell = np.zeros((1, lstm.shape[1] // 4))

    def __call__(self, observations: Array) -> Array:
        hidden = np.broadcast_to(self.hidden, (len(observations), self.hidden.shape[1]))
        let_in, keep, candidate, let_out = np.split(
            through(self.lstm, np.hstack([observations, hidden])), 4, 1
        )
        self.cell = expit(keep) * self.cell + expit(let_in) * np.tanh(candidate)
        self.hidden = expit(let_out) * np.tanh(self.cell)
        return self.policy.decide(self.hidden)


def read_policy(path: Path) -> LearnedPolicy:
    """Of either kind, from the file that its `save` wrote."""
    try:
        with path.open("rb") as file:
            stored = read_arrays(file)
        without_version({"format_version": stored["format_version"].item()}, str(path))
        return (NetworkPolicy if "conventions" in stored else SearchPolicy).from_arrays(stored)
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(f"{path} is not a readable policy: {error}") from None
