"""One game from a profile, with what a person wants to know about it."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from devcg_env.arrays import Array
from devcg_env.convergence import warn_if_unconverged
from devcg_env.engine import AGENT_FIELDS, Draws
from devcg_env.errors import InputError
from devcg_env.game import Game
from devcg_env.profiles import Profile, read_profile, to_reports
from devcg_env.scenarios.validation import FORMAT_VERSION

_Given = Profile | str | os.PathLike[str] | None


@dataclass(frozen=True)
class AgentResult:
    """`payment` includes `penalty`. `gain` is the payoff less the one in the baseline profile."""

    payoff: float
    cost: float
    payment: float
    penalty: float
    filter_error: float
    budget_error: float
    gain: float


@dataclass(frozen=True)
class Result:
    """If everybody quit there is no outcome, and the figures that depend on one are None."""

    social_cost: float | None
    optimality_gap: float | None  # the social cost less the least on X; it can be negative outside X
    infeasibility: float | None  # how far any coordinate of the outcome lies from X
    outcome: Array | None
    agents: dict[str, AgentResult]

    def to_dict(self) -> dict[str, Any]:
        outcome = None if self.outcome is None else self.outcome.tolist()
        return {"format_version": FORMAT_VERSION, **asdict(self), "outcome": outcome}


def play_profile(game: Game, profile: Profile, draws: Draws, baseline: Profile | None = None) -> Result:
    problem = game.problem
    reports = to_reports(problem, profile, draws.types)
    results = game.play(reports, draws) if profile else game.truthful(draws)
    before = (
        game.play(to_reports(problem, baseline, draws.types), draws) if baseline else game.truthful(draws)
    )
    figures = np.stack([*results[: len(AGENT_FIELDS)], results.payoff - before.payoff])[:, 0].T
    if not np.isfinite(figures).all():
        raise InputError("The payoffs overflow. Use smaller numbers in the profile or the scenario.")
    agents = {name: AgentResult(*row) for name, row in zip(problem.names, figures.tolist(), strict=True)}
    if not reports.joins.any():
        return Result(None, None, None, None, agents)
    outcome, social_cost = results.outcome[0], float(results.cost.sum())
    gap = social_cost - float(game.optimum(draws.types)[0])
    infeasibility = float(np.abs(problem.project(outcome) - outcome).max())
    return Result(social_cost, gap, infeasibility, outcome.reshape(problem.shape), agents)


def play(profile: _Given = None, *, baseline: _Given = None, seed: int = 0, **settings: Any) -> Result:
    """Play one game. `seed` draws the types and the filter start where those are random.

    Gains are measured against the `baseline` profile, by default everybody truthful.

    >>> result = play({"agent_0": {"social": {"scale": 100}}}, mechanism="vcg")
    >>> result.agents["agent_0"].gain < 0
    True
    """
    game = Game(**settings)
    draws = game.draw_seeded([seed])
    result = play_profile(game, read_profile(profile), draws, read_profile(baseline))
    warn_if_unconverged(game, draws)
    return result
