"""One chunk of games, from reports to payoffs: negotiation -> transcript -> mechanism."""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, Reports, Transcript, as_part
from devcg_env.game.hearing import hear
from devcg_env.game.setup import Draws, Setup
from devcg_env.mechanisms import Rule, filter_operations


class Results(NamedTuple):
    """The first six are `[game, agent]`. The payment includes the fine."""

    payoff: Array
    cost: Array
    payment: Array
    fine: Array
    filter_error: Array
    budget_error: Array
    outcome: Array  # [game, n]: NaN where everybody quit, outside markets
    public_cost: Array  # [game]
    prices: Array  # [game, n], or [game, 0] where there are none


# The first six fields as results and infos name them. There the fine is the paper's "penalty".
AGENT_FIELDS = ("payoff", "cost", "payment", "penalty", "filter_error", "budget_error")


def suspects(game: Setup, reports: Reports, wanted: Array) -> tuple[Rule, Array]:
    """The rule to run, and `[game, agent]` whom it has to check.

    Where iterates end on the outcome, one convex function passes every check. If that clears all who
    are wanted, the checks and the sequences that only they need are left out.
    """
    checked = reports.joins & wanted
    if game.rule.budget_check is None or not getattr(game.solver, "agrees", False):
        return game.rule, checked
    checked &= ~reports.is_consistent()
    return game.rule if checked.any() else game.rule.without_checks(), checked


def _filter_share(game: Setup, rule: Rule, first_step: int) -> float:
    """Roughly how much of a game's work may be the filter's."""
    if rule.budget_check is None or game.is_exact:
        return 0.0
    agents, width, rounds = game.problem.agents, game.problem.width, game.settings.rounds
    filtering = filter_operations(agents * (rounds + 1 - first_step), width)
    return filtering / (filtering + 20.0 * agents * width * rounds)


def play_chunk(
    game: Setup, reports: Reports, draws: Draws, wanted: Array
) -> tuple[Results, Transcript | None]:
    """Figures are NaN for agents outside `wanted[agent]`, whose sequences may not have been run."""
    problem, games = game.problem, len(reports)
    figures, transcript = np.zeros((len(AGENT_FIELDS), *reports.joins.shape)), None
    payoff, cost, payment = figures[:3]
    outcome, public_cost, prices = np.empty((games, problem.size)), np.zeros(games), np.zeros((games, 0))
    deserted = ~reports.joins.any(1) & (not problem.is_market)
    if not deserted.all():
        rule, checked = suspects(game, reports, wanted)
        share = _filter_share(game, rule, int(draws.filter_start.min()))
        with as_part(0, 1, 1 - share):
            transcript = hear(game, rule, reports, draws.filter_start, wanted, checked)
        heard, social = transcript.heard, transcript.rows[:, 0]
        outcome, public_cost = heard.outcomes[social], heard.public_costs[social]
        prices = prices if heard.prices is None else heard.prices[social]
        cost[:] = problem.require_finite(problem.costs(draws.types, outcome))
        with as_part(1 - share, 1, share):
            figures[2:] = rule.charge(transcript, checked, lone_pays=problem.is_market)
    if deserted.any():
        cost[deserted], payment[deserted], outcome[deserted] = 0.0, game.all_quit_charge, np.nan
    payoff[:] = -cost - payment
    figures[:, :, ~wanted] = np.nan
    return Results._make([*figures, outcome, public_cost, prices]), transcript
