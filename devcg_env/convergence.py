"""How near the truthful negotiation comes to the optimum: the paper's epsilon."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from devcg_env.engine import Draws
from devcg_env.errors import ConvergenceWarning, InputError
from devcg_env.game import Game
from devcg_env.kernels.median import last_medians
from devcg_env.negotiation.run import Negotiation
from devcg_env.reports import Functions
from devcg_env.scenarios.plugins import label


def truthful_gap(game: Game, draws: Draws) -> float:
    """The largest distance of a truthful game's social cost from the optimum."""
    return float(np.abs(game.truthful(draws).cost.sum(1) - game.optimum(draws.types)).max())


def warn_if_unconverged(game: Game, draws: Draws) -> None:
    if (gap := truthful_gap(game, draws)) > game.settings.tolerance:
        warnings.warn(
            f"The truthful game ends {gap:.3g} from the optimum after {game.settings.rounds} rounds of "
            f"{label(game.settings.algorithm)}, missing the tolerance of {game.settings.tolerance:g}. "
            "Raise `rounds` (`devcg rounds` finds how many), or change `step_scale` or `algorithm`.",
            ConvergenceWarning,
            stacklevel=3,
        )


def gaps_by_round(game: Game, draws: Draws) -> Iterator[float]:
    """The first game's truthful optimality gap after round 1, 2, ... without end."""
    problem, types = game.problem, draws.types[:1]
    members = np.ones((1, problem.agents), bool)
    sequences = game.sequences(Functions.true(types, problem.size), members, game.network.among(members))
    negotiation, optimum = Negotiation(game.algorithm), game.optimum(types)[0]
    median = np.empty((1, problem.size))
    while True:
        last_medians(negotiation.advance(sequences, negotiation.round + 1, 1, resumed=True), members, median)
        outcome = problem.project(median) if game.rule.reports_at_outcomes else median
        yield float(problem.costs(types, outcome).sum() - optimum)


def fewest_rounds(*, limit: int = 10_000, seed: int = 0, **settings: Any) -> int:
    """The fewest rounds, up to `limit`, at which the truthful negotiation meets `tolerance`.

    The gap is not monotone, so every round is tried, and a later one may miss again.

    >>> fewest_rounds(tolerance=1.0) < fewest_rounds(tolerance=1e-3)
    True
    """
    if not isinstance(limit, int | np.integer) or limit < 1:
        raise InputError(f"limit must be a whole number from 1 on, not {limit!r}.")
    game = Game(**settings)
    closest = np.inf
    for rounds, gap in zip(range(1, limit + 1), gaps_by_round(game, game.draw_seeded([seed])), strict=False):
        if abs(gap) <= game.settings.tolerance:
            return rounds
        closest = min(closest, abs(gap))
    raise InputError(
        f"No round up to limit = {limit:,} meets the tolerance of {game.settings.tolerance:g}; the least gap "
        f"was {closest:.3g}. Raise `limit` or `tolerance`, or change `step_scale` or `algorithm`."
    )
