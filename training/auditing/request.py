"""What an audit is asked, beside the game's settings, and the targets that follow from it."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from agents.target import Target
from devcg_env.core import InputError, Model, NonNegative, Problem, Whole
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, read_profile, to_reports
from training.arguments import listed, stream_for
from training.auditing.known_lies import KnownLies
from training.auditing.players import split_opponents
from training.auditing.verdict import Thresholds

# Random lies stay within this part of the action box, where negotiations still converge.
MODERATE_LIE = 0.3
_MOST_COALITIONS = 5_000


class Request(Model):
    agent: Any = None
    attacker: Any = None
    epsilon: NonNegative | None = None
    objective: Literal["gain", "spite", "coalition"] = "gain"
    loss_limit: NonNegative | None = None
    opponents: Any = None
    witnesses: Any = None
    samples: Annotated[Whole, Field(ge=1, le=1_000)] = 3
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    steps: Annotated[Whole, Field(ge=1)] | None = None
    measures: bool = True
    seed: Annotated[Whole, Field(ge=0)] = 0
    coalitions: Annotated[Whole, Field(ge=2)] | None = None

    def random(self, purpose: str) -> np.random.Generator:
        return stream_for(purpose, self.seed)

    def thresholds(self, game: Game) -> Thresholds:
        if self.epsilon is None:
            return Thresholds(game.money.epsilon, game.money.certified_below)
        return Thresholds(self.epsilon, self.epsilon)

    def targets(self, game: Game) -> list[Target]:
        problem = game.problem
        named = [problem.agent_index(agent) for agent in listed(self.agent)]
        if self.coalitions:
            groups = _all_coalitions(list(dict.fromkeys(named or range(problem.agents))), self.coalitions)
        elif self.objective == "coalition":
            groups = [named or list(range(problem.agents))[:2]]
        else:
            groups = [[agent] for agent in dict.fromkeys(named or range(problem.agents))]
        return [
            Target(
                game.in_period(period),
                group,
                self.objective,
                self.loss_limit,
                {name: entry for name, entry in profile.items() if problem.agent_index(name) not in group},
            )
            for profile in self._opponent_profiles(game)
            for group in groups
            for period in range(game.periods)
        ]

    def known_lies(self) -> KnownLies:
        return KnownLies([read_profile(profile) for profile in listed(self.witnesses)])

    def _opponent_profiles(self, game: Game) -> list[dict[str, Any]]:
        problem = game.problem
        if self.opponents == "sampled":
            codec = ActionCodec(game)
            shape = (self.samples, 1, problem.agents, codec.size)
            lies = self.random("opponents").uniform(-MODERATE_LIE, MODERATE_LIE, shape)
            return [codec.to_profile(actions, problem.types) for actions in lies]
        given = [] if self.opponents == "truthful" else listed(self.opponents)
        sets = [split_opponents(each, game) for each in given]
        try:
            profiles = [read_profile(profile) for profile, _ in sets]
            for profile in profiles:
                to_reports(problem, profile, problem.types[None])
        except InputError as error:
            raise InputError(
                f"opponents must be 'truthful', 'sampled', profiles or policies. {error}"
            ) from None
        return [
            _as_plain_data(problem, profile) | policies
            for profile, (_, policies) in zip(profiles, sets, strict=True)
        ] or [{}]


def _all_coalitions(agents: list[int], size: int) -> list[list[int]]:
    count = math.comb(len(agents), size)
    if not count:
        raise InputError(f"coalitions = {size} needs that many agents, and the audit has {len(agents)}.")
    if count > _MOST_COALITIONS:
        raise InputError(
            f"coalitions = {size} makes {count:,} of {len(agents)} agents, over the limit of "
            f"{_MOST_COALITIONS:,}. Name fewer with `agent`."
        )
    return [list(group) for group in combinations(agents, size)]


def _as_plain_data(problem: Problem, value: Any) -> Any:
    """A valid profile as JSON can hold it: agents by name, and no NumPy."""
    if isinstance(value, Mapping):
        names = [key if isinstance(key, str) else problem.names[key] for key in value]
        return dict(zip(names, _as_plain_data(problem, list(value.values())), strict=True))
    if isinstance(value, list | tuple):
        return [_as_plain_data(problem, item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
