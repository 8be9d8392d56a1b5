"""Fixed players for the seats that no learner takes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from devcg_env.core import Array, InputError, Problem
from devcg_env.envs.episodes import Episodes
from devcg_env.game import by_agent, read_profile

BatchPolicy = Callable[[Array], Array]


class _OneAtATime:
    def __init__(self, policy: Any, episodes: Episodes, name: str) -> None:
        self.act, self.codec, self.name = policy, episodes.codec, name

    def __call__(self, observations: Array) -> Array:
        return np.array(
            [self.codec.checked(self.act(seen), (), f"The action of {self.name}") for seen in observations]
        )


class _FromProfile:
    def __init__(self, entry: Any, episodes: Episodes, agent: int) -> None:
        self.episodes, problem = episodes, episodes.game.problem
        self.actions = episodes.codec.from_profile({problem.names[agent]: entry}, problem.types)[:, agent]
        if len(self.actions) not in (1, episodes.game.settings.stages_played):
            raise InputError(
                f"opponents: {len(self.actions)} stages need strategy 'tv' with as many `stages`."
            )

    def __call__(self, observations: Array) -> Array:
        return np.tile(self.actions[self.episodes.stage % len(self.actions)], (len(observations), 1))


def _seat(opponent: Any, episodes: Episodes, agent: int) -> BatchPolicy:
    if hasattr(opponent, "bind"):
        return opponent.bind(episodes, agent)
    if callable(opponent):
        return _OneAtATime(opponent, episodes, episodes.game.problem.names[agent])
    return _FromProfile(opponent, episodes, agent)


def is_policy(opponent: Any) -> bool:
    return hasattr(opponent, "bind") or callable(opponent)


def seat_opponents(given: Any, problem: Problem, learners: Sequence[int]) -> dict[int, Any]:
    """By seat, from one opponent for all free seats or a dict of them by agent. The rest are truthful.

    An opponent is a profile's entry, a function from one observation to one action, or an object
    whose `bind(episodes, agent)` returns such a function for whole batches.
    """
    if given is None or isinstance(given, Mapping):
        seats = by_agent(problem, read_profile(given), "opponents")
    else:
        seats = {agent: given for agent in range(problem.agents) if agent not in learners}
    if taken := [agent for agent in learners if agent in seats]:
        raise InputError(f"opponents includes {problem.names[taken[0]]}, who is a learner or the attacker.")
    return {agent: seats[agent] for agent in sorted(seats) if seats[agent] != "truthful"}


class Opponents:
    def __init__(self, given: Any, episodes: Episodes, learners: Sequence[int]) -> None:
        self.episodes, self.learners = episodes, list(learners)
        seats = seat_opponents(given, episodes.game.problem, learners)
        self.policies = {agent: _seat(opponent, episodes, agent) for agent, opponent in seats.items()}

    def around(self, own: Array) -> Array:
        """Everybody's actions `[game, agent, entry]`, given the learners' `own[game, learner, entry]`."""
        episodes, problem = self.episodes, self.episodes.game.problem
        episodes.require_running()
        actions = np.zeros((episodes.games, problem.agents, episodes.codec.size))
        actions[:, self.learners] = own
        for agent, policy in self.policies.items():
            chosen, what = policy(episodes.observe([agent])[:, 0]), f"The actions of {problem.names[agent]}"
            actions[:, agent] = episodes.codec.checked(chosen, (episodes.games,), what)
        return actions
