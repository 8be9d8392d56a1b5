"""What can take a seat that no learner has.

An opponent is one of:

- an entry of a profile, such as `{"social": {"scale": 2}}` or `"quit"`;
- a function from one observation to one action;
- a `Player`, which acts for a whole batch of games at once.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from devcg_env.core import Array, InputError, Problem
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.menu import MenuCodec
from devcg_env.game import Game, by_agent, read_profile

# From one seat's `observations[game, feature]` to its actions in those games.
BatchPolicy = Callable[[Array], Array]


class Underway(Protocol):
    """What a function or a profile's entry needs to know of the episodes that it plays in."""

    game: Game
    codec: ActionCodec | MenuCodec

    @property
    def stage(self) -> int: ...


@runtime_checkable
class RandomPlayer(Protocol):
    """A gain is the difference of two games, so a search needs an opponent to play both alike."""

    @property
    def repeatable(self) -> Any:
        """The same player with its random choices fixed."""


def is_policy(opponent: Any) -> bool:
    """Whether it acts on observations, unlike an entry of a profile."""
    return hasattr(opponent, "bind") or callable(opponent)


def repeatable(opponent: Any) -> Any:
    return opponent.repeatable if isinstance(opponent, RandomPlayer) else opponent


def seat_opponents(given: Any, problem: Problem, learners: Sequence[int]) -> dict[int, Any]:
    """By seat, from one opponent for all free seats or a dict of them by agent. The rest are truthful."""
    if given is None or isinstance(given, Mapping):
        seats = by_agent(problem, read_profile(given), "opponents")
    else:
        seats = {agent: given for agent in range(problem.agents) if agent not in learners}
    if taken := [agent for agent in learners if agent in seats]:
        raise InputError(f"opponents includes {problem.names[taken[0]]}, who is a learner or the attacker.")
    return {agent: seats[agent] for agent in sorted(seats) if seats[agent] != "truthful"}


def as_batch_policy(opponent: Any, episodes: Underway, agent: int) -> BatchPolicy:
    """A function or an entry of a profile, as a policy for its seat. An entry becomes the action for it."""
    if callable(opponent):
        return _OneAtATime(opponent, episodes, episodes.game.problem.names[agent])
    return _FromProfile(opponent, episodes, agent)


class _OneAtATime:
    def __init__(self, policy: Any, episodes: Underway, name: str) -> None:
        self.act, self.codec, self.name = policy, episodes.codec, name

    def __call__(self, observations: Array) -> Array:
        what, seat = f"The action of {self.name}", self.codec.game.problem.agent_index(self.name)
        actions = [self.codec.checked(self.act(seen), (), what, [seat]) for seen in observations]
        return self.codec.for_users(np.array(actions))


class _FromProfile:
    def __init__(self, entry: Any, episodes: Underway, agent: int) -> None:
        self.episodes, problem = episodes, episodes.game.problem
        self.actions = episodes.codec.from_profile({problem.names[agent]: entry}, problem.types)[:, agent]
        if len(self.actions) not in (1, episodes.game.settings.stages_played):
            raise InputError(
                f"opponents: {len(self.actions)} stages need strategy 'tv' with as many `stages`."
            )

    def __call__(self, observations: Array) -> Array:
        action = self.actions[self.episodes.stage % len(self.actions)]
        return self.episodes.codec.for_users(np.tile(action, (len(observations), 1)))
