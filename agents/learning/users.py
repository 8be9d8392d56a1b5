"""Anybody's policy: a function of one observation, or a model with SB3's `predict`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium.spaces import Box, Space

from agents.learning.conventions import MODEL_ATTRIBUTE, Conventions, Translation
from agents.learning.portable import PortablePolicy
from devcg_env.core import Array, InputError, InputWarning, label
from devcg_env.envs import BatchPolicy, dead_zone_of


@runtime_checkable
class Predictor(Protocol):
    def predict(self, observation: Any, state: Any, episode_start: Any, deterministic: bool) -> Any:
        """Actions for a batch of observations, and a recurrent model's next state."""


@dataclass(frozen=True, eq=False)
class UsersPolicy(PortablePolicy):
    source: Predictor | Callable[[Array], Any]
    trained_with: Conventions | None = None
    given_name: str | None = None

    @property
    def name(self) -> str:
        return self.given_name or label(self.source)

    @property
    def conventions(self) -> Conventions | None:
        stored = getattr(self.source, MODEL_ATTRIBUTE, None)
        return self.trained_with if stored is None else Conventions(**stored)

    def begin(self) -> BatchPolicy:
        return _Predicting(self.source) if isinstance(self.source, Predictor) else self._one_at_a_time

    def _one_at_a_time(self, observations: Array) -> Any:
        assert callable(self.source)
        return [self.source(seen) for seen in observations]

    def check_fits(self, translated: Translation, seats: Sequence[int]) -> None:
        spaces = {
            "observation": translated.observer.space(len(seats)),
            "action": translated.codec.space(seats),
        }
        for kind, needed in spaces.items():
            own = getattr(self.source, f"{kind}_space", needed)
            if (difference := _difference(own, needed)) is not None:
                raise InputError(f"The policy {self.name} has {kind}s {difference}")
        trained = dead_zone_of(getattr(self.source, "action_space", None))
        read = dead_zone_of(spaces["action"])
        if trained is not None and read is not None and trained != read:
            message = (
                f"The policy {self.name} comes from an env with a `dead_zone` of {trained:g}, and is read "
                f"here with {read:g}, so its side entries tell other lies. Set `dead_zone` to {trained:g}."
            )
            warnings.warn(message, InputWarning, stacklevel=2)


def _difference(own: Space[Any], needed: Space[Any]) -> str | None:
    """How a policy's space differs from the game's, and what to do. The precision of numbers may differ."""
    advice = "It needs the settings that it was trained with."
    if isinstance(own, Space) and not (isinstance(own, Box) and isinstance(needed, Box)):
        return None if own == needed else f"in {own}, and this game in {needed}. {advice}"
    if own.shape != needed.shape:
        return f"of shape {own.shape}, and this game {needed.shape}. {advice}"
    if not (isinstance(own, Box) and isinstance(needed, Box)):
        return None  # Only the shape is known of another library's space.
    if np.allclose(own.low, needed.low) and np.allclose(own.high, needed.high):
        return None
    return (
        f"in {own}, and this game in {needed}. If it was trained behind a wrapper that changes those bounds, "
        "pass a function that does the wrapper's work."
    )


class _Predicting:
    """A model through one batch of episodes."""

    def __init__(self, model: Predictor) -> None:
        self.model, self.state = model, None

    def __call__(self, observations: Array) -> Array:
        starts = np.full(len(observations), self.state is None)
        actions, self.state = self.model.predict(
            observations, state=self.state, episode_start=starts, deterministic=True
        )
        return actions
