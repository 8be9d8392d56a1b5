"""All that changes while a batch of episodes is played."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from devcg_env.core import Array
from devcg_env.envs.stages import StagedNegotiation
from devcg_env.game import Draws, Results


class Played(NamedTuple):
    """A finished game in each episode of the batch."""

    draws: Draws
    results: Results
    period: int = 0  # of a load profile
    actions: Sequence[Array] = ()  # [game, agent, entry] a stage, from which it can be traced


@dataclass
class State:
    draws: Draws  # of the game under way. Types stay for the whole episode.
    finished: int = 0  # how many games of the episode are over
    last: Played | None = None  # the latest of them
    history: Array | None = None  # [game, agent, feature]: the feedback of recent games, the newest first
    actions: list[Array] = field(default_factory=list)  # of the game under way: [game, agent, entry] a stage
    negotiation: StagedNegotiation | None = None  # of that game under `tv`, as far as anybody has watched it
