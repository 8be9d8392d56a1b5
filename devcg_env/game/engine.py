"""From reports to payoffs, for one chunk of games: plan -> negotiate -> transcribe -> charge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, Reports, Transcript, as_part, listener, silent
from devcg_env.game.messages import forgiving_solvers
from devcg_env.game.negotiate import endings_by_round, negotiate
from devcg_env.game.plan import plan_sequences
from devcg_env.game.setup import Draws, Setup
from devcg_env.game.transcribe import transcribe
from devcg_env.mechanisms import Rule, filter_operations

# The arithmetic of one round, for each number in each agent's view.
_OPERATIONS_PER_UPDATE = 20.0


class Results(NamedTuple):
    """Of a batch of games. The first six are `[game, agent]`, and the payment includes the fine."""

    payoff: Array
    cost: Array
    payment: Array
    fine: Array
    filter_error: Array
    budget_error: Array
    outcome: Array  # [game, n]: NaN where nobody took part
    public_cost: Array  # [game]
    prices: Array  # [game, n], or [game, 0] where there are none
    message_error: Array | None = None  # [game, agent], only under `verify`


# The first six fields as users' results and infos name them. There the fine is the paper's "penalty".
AGENT_FIELDS = ("payoff", "cost", "payment", "penalty", "filter_error", "budget_error")


def message_errors_in(results: Results) -> Array:
    """`[game, agent]`, and 0 under a rule that does not verify."""
    return np.zeros(results.payoff.shape) if results.message_error is None else results.message_error


def play_chunk(
    game: Setup, reports: Reports, draws: Draws, wanted: Array
) -> tuple[Results, Transcript | None]:
    """The results, and the transcript unless nobody took part in any game.

    Figures are NaN for agents outside the mask `wanted[agent]`, whose sequences may not have been run.
    """
    problem, games = game.problem, len(reports)
    rule, checked = checks_needed(game, reports, wanted)
    plan = plan_sequences(game, rule, reports, wanted, checked)
    transcript = message_error = None

    if len(plan.deserted) == games:
        cost, (payment, *checks) = np.zeros(checked.shape), np.zeros((4, *checked.shape))
        outcome, public_cost, prices = np.empty((games, problem.size)), np.zeros(games), None
    else:
        filter_start, first_step = _filter_window(game, rule, draws)
        filter_share = _filter_share(game, rule, first_step)
        with as_part(0, 1, 1 - filter_share):
            endings = negotiate(game, rule, reports, plan, first_step)
        transcript = transcribe(game, rule, reports, plan, endings, game.settings.rounds, filter_start)
        if rule.verify:
            transcript = forgiving_solvers(transcript, problem)
        with as_part(1 - filter_share, 1, filter_share):
            payment, *checks, message_error = rule.charge(transcript, checked)

        outcome = endings.outcomes.take(plan.social_rows, 0)
        public_cost = endings.public_costs.take(plan.social_rows)
        prices = None if endings.prices is None else endings.prices.take(plan.social_rows, 0)
        cost = problem.require_finite(problem.costs(draws.types, outcome))

    if len(plan.deserted):
        cost[plan.deserted], payment[plan.deserted], outcome[plan.deserted] = (
            0.0,
            game.all_quit_charge,
            np.nan,
        )
    figures = [0.0 - cost - payment, cost, payment, *checks]
    if not wanted.all():
        figures = list(np.where(wanted, figures, np.nan))
    prices = np.zeros((games, 0)) if prices is None else prices
    if game.rule.verify:
        message_error = np.where(
            wanted, np.zeros(cost.shape) if message_error is None else message_error, np.nan
        )
    return Results._make([*figures, outcome, public_cost, prices, message_error]), transcript


def checks_needed(game: Setup, reports: Reports, wanted: Array) -> tuple[Rule, Array]:
    """The rule to run, and the mask `[game, agent]` of those whom it has to check.

    Under `exact` and `exchange`, an agent's last iterate is its part of the outcome. So one who reports the
    same function throughout cannot fail a check, and is not checked. If that leaves nobody, the checks and
    the sequences that only they need are left out. Under the paper's ADMM, even honest copies can differ.
    And where a solver takes the steps, even an honest one may fail `verify`.
    """
    if not game.rule.reads_gradients:
        return game.rule, np.zeros(reports.joins.shape, bool)
    # Under a user's rule, anybody's errors may enter a wanted payment.
    checked = reports.joins & (wanted | game.rule.is_users)
    if not game.solver.ends_on_outcome or (game.rule.verify and game.problem.step_tolerance):
        return game.rule, checked
    checked &= ~reports.is_consistent()
    return game.rule if game.rule.is_users or checked.any() else game.rule.without_checks(), checked


def transcripts_by_round(game: Setup, rule: Rule, reports: Reports, checked: Array) -> Iterator[Transcript]:
    """The transcript of its last round if a negotiation of one stage ended after round 1, 2, ...

    It holds nothing for `verify`.
    """
    plan = plan_sequences(game, rule, reports, np.ones(game.problem.agents, bool), checked)
    for now, endings in enumerate(endings_by_round(game, rule, reports, plan), 1):
        yield transcribe(game, rule, reports, plan, endings, now, np.full(len(reports), now))


def _filter_window(game: Setup, rule: Rule, draws: Draws) -> tuple[Array, int]:
    """Where each game's filter window opens, and the first step that has to be recorded for them all."""
    rounds = game.settings.rounds
    if game.is_exact:
        return np.array([rounds] * len(draws.filter_start)), rounds
    return draws.filter_start, int(draws.filter_start.min()) if rule.reads_gradients else rounds


def _filter_share(game: Setup, rule: Rule, first_step: int) -> float:
    """Roughly how much of a game's work may be the filter's. It only paces the progress bar."""
    if rule.budget_check is None or game.is_exact or listener.report is silent:
        return 0.0
    agents, width, rounds = game.problem.agents, game.problem.width, game.settings.rounds
    filtering = filter_operations(agents * (rounds + 1 - first_step), width)
    return filtering / (filtering + _OPERATIONS_PER_UPDATE * agents * width * rounds)
