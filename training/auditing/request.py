"""What an audit is asked, beside the game's settings, and the targets that follow from it."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from agents.target import Target
from devcg_env.core import InputError, NonNegative, Problem, Whole
from devcg_env.envs import ENV_DEFAULTS, ENV_VERSION, ActionCodec
from devcg_env.game import Game, read_profile, to_reports
from devcg_env.scenarios import GameSettings, Options, Shown
from training.arguments import listed, stream_for
from training.auditing.known_lies import KnownLies
from training.auditing.players import split_opponents
from training.auditing.verdict import Thresholds

# Random lies stay within this part of the action box, where negotiations still converge.
MODERATE_LIE = 0.3
_MOST_COALITIONS = 5_000


class AuditOptions(GameSettings, total=False):
    """The keywords of `Request`, for editors and type checkers. A test keeps the two alike."""

    agent: Any
    attacker: Any
    epsilon: float | None
    objective: Literal["gain", "spite", "coalition"]
    coalitions: int | None
    loss_limit: float | None
    opponents: Any
    witnesses: Any
    samples: int
    draws: int
    steps: int | None
    measures: bool
    seed: int


class Request(Options):
    setting_defaults: ClassVar = {
        "dead_zone": f"{{}}; {ENV_DEFAULTS[ENV_VERSION]['dead_zone']} for stock learners and policies"
    }

    agent: Annotated[Any, Shown(default="each in turn", repeatable=True)] = None
    """Whom to audit: one agent or several, by name or index."""
    attacker: Annotated[Any, Shown(default="a portfolio", repeatable=True)] = None
    """One or several [attackers](attackers.md): a name such as `cma`, `es` or `ppo`, your own as
    `file.py:name`, a run, or a policy such as a [pickled `model.zip`](training.md#a-modelzip-is-a-pickle)."""
    epsilon: Annotated[
        NonNegative | None, Shown(default="0.1, or [by the stakes](audit.md#the-unit-of-money)")
    ] = None
    """The gain above which a verdict is `violated`."""
    objective: Literal["gain", "spite", "coalition"] = "gain"
    """What attackers want: a lone agent's `gain`, harm to the others out of `spite`, or the joint gain of a
    `coalition` of the named agents, or of the first two."""
    loss_limit: Annotated[NonNegative | None, Shown(default="half the default `epsilon`")] = None
    """The own loss that a spiteful agent accepts."""
    opponents: Annotated[Any, Shown(default="`truthful`")] = None
    """What the other agents report: `truthful`, `sampled` for random lies, a profile, a policy for all, a
    profile whose entries may be policies, or in Python a list of those."""
    witnesses: Annotated[Any, Shown(repeatable=True, flag="--witness")] = None
    """Known lies to try and polish too, as profiles."""
    samples: Annotated[Whole, Field(ge=1, le=1_000)] = 3
    """How many sets of opponents are `sampled`."""
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = 100
    """How many fresh games judge a lie, where types or the filter's start are random."""
    steps: Annotated[Whole | None, Field(ge=1), Shown(default="by the game's cost")] = None
    """How many games each attacker may play."""
    measures: bool = True
    """Whether to [measure](audit.md#beside-the-verdict) harm, coalitions, efficiency and fines too."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Fixes every random choice."""
    coalitions: Annotated[Whole | None, Field(ge=2)] = None
    """Audit [every coalition](coalitions.md#who-could-collude) of this size among the named agents, or among
    all. 2 gives a matrix of pairs."""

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
