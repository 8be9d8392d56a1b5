"""What training asks of a learner, whichever its method."""

from collections.abc import Mapping
from typing import IO, Any, NamedTuple, Protocol

from agents.learning.policy import LearnedPolicy
from devcg_env.core import InputError

CHECKPOINT_VERSION = 3


class CurvePoint(NamedTuple):
    """Where a learner stood after one update."""

    games: int  # played so far
    exploring: float  # the typical value of the update's own games, with their noise
    value: float  # of the deterministic policy, on the validation draws
    best: float  # the highest `value` so far


class Learner(Protocol):
    """Each update has a seed of its own, so a learner that is saved and restored goes on as it would have."""

    @property
    def curve(self) -> list[CurvePoint]: ...

    @property
    def default_games(self) -> int:
        """How long it trains unless told otherwise."""

    def update(self, rivals: Mapping[int, Any]) -> None:
        """Play a batch of games and learn from it. `rivals` are the other learners' policies, by seat."""

    def policy(self) -> LearnedPolicy:
        """The current one."""

    def kept_policy(self) -> LearnedPolicy:
        """A lone learner's best. For one among many a recent one, since its best met other rivals."""

    def save(self, file: IO[bytes]) -> None:
        """As plain arrays, with no pickle."""

    def restore(self, file: IO[bytes]) -> None:
        """From what `save` wrote."""


def games_played(learner: Learner) -> int:
    return learner.curve[-1].games if learner.curve else 0


def curve_from(rows: Any) -> list[CurvePoint]:
    return [CurvePoint(int(games), *map(float, values)) for games, *values in rows]


def check_checkpoint_version(version: int) -> None:
    if version > CHECKPOINT_VERSION:
        raise InputError(
            f"The checkpoint has format_version {version}, and this release reads up to "
            f"{CHECKPOINT_VERSION}. Upgrade devcg-env."
        )
