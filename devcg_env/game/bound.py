"""The bound on a lone deviator's gain, over every strategy: TISI, TISD, time-varying or quitting.

Agent i takes no part in the sequence without i, so under a pivot payment all it can change is
W(o*) and its own fine, where W is its true cost plus the others' reported social functions and any
operator's cost. Hence

    gain <= W(o* when it is truthful) - min W + its fine when truthful.

The minimum is over the box around X where a median can leave X. The bound holds while the others'
reports stay fixed: it says nothing of coalitions, of harm, or of opponents who react.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from devcg_env.core import Array, ConvergenceWarning, Functions, Reports, finite_array
from devcg_env.game.batches import Game
from devcg_env.game.setup import Draws
from devcg_env.mechanisms import BoundFacts

_BOUND_ROUNDING = 64 * np.finfo(float).eps
_CLEARLY = 1e3  # times all rounding and solver tolerance


def quit_payoff(game: Game, agent: int, reports: Reports, draws: Draws) -> Array:
    """`[game]`: the agent's payoff if it quits instead of playing its part of `reports`."""
    if agent in game.problem.cannot_quit:
        return np.full(len(reports), -np.inf)
    without = replace(reports, joins=reports.joins & (np.arange(game.problem.agents) != agent))
    return game.play(without, draws, only=[agent]).payoff[:, agent]


def gain_bound(game: Game, agent: int, draws: Draws, others: Reports | None = None) -> Array | None:
    """`[game]`, against the truth or the `others`' reports. None if the mechanism has none for this game."""
    problem, rule = game.problem, game.rule
    if rule.gain_bound is None:
        return None
    honest = game.truthful_reports(draws.types, columns=1)
    reports = honest if others is None else others.with_agents([agent], honest)
    play = game.truthful if others is None else partial(game.play, reports)
    staying = play(draws, only=[agent], outcomes=True)
    is_agent, payoff = np.arange(problem.agents) == agent, staying.payoff[:, agent]
    games, may_quit = np.arange(len(reports)), game.settings.allow_quit or others is None
    over_box = not (game.is_exact or rule.reports_at_outcomes)

    def social(members: Array) -> Functions:
        return reports.functions(-1, games, 0 * games, reports.joins & members)

    def doubt(values: Array) -> Array:
        sizes = np.abs(values).sum(1) + np.abs(staying.payment[:, agent]) + np.abs(staying.public_cost)
        return _BOUND_ROUNDING * sizes + problem.solver_tolerance

    everybody, alone = social(is_agent | True), social(is_agent)
    values = problem.values(everybody, problem.views(staying.outcome))
    least = problem.lower_bound(everybody, over_box)
    own_gap = values[:, agent] - problem.least_own(alone, agent, over_box)
    welfare_gap = values.sum(1) + staying.public_cost - least
    if (np.minimum(welfare_gap, own_gap) < -_CLEARLY * doubt(values)).any():
        message = "A solver's least cost lies above a cost that was reached, so no bound can rest on it."
        warnings.warn(f"{message} Is every cost convex? Run `devcg check`.", ConvergenceWarning, stacklevel=2)
        return None
    vcg_gain = np.full(len(games), np.inf)
    if game.is_exact and problem.is_market:
        rest = social(~is_agent)
        outcome = problem.solve(rest)[0]
        without = problem.values(rest, problem.views(outcome))
        vcg_payoff = without.sum(1) + problem.public_cost(outcome) - least
        vcg_gain = np.maximum(vcg_payoff - payoff, 0) + doubt(values) + doubt(without)
    facts = BoundFacts(
        welfare_gap=np.maximum(welfare_gap, 0) + doubt(values),
        own_gap=np.maximum(own_gap, 0) + doubt(values[:, [agent]]),
        own_fine=staying.fine[:, agent],
        quit_gain=(quit_payoff(game, agent, reports, draws) if may_quit else -np.inf) - payoff,
        vcg_gain=vcg_gain,
        can_idle=problem.can_idle(agent),
    )
    bound = rule.gain_bound(facts)
    if np.any(np.asarray(bound) == np.inf):
        return None
    return np.broadcast_to(finite_array(bound, f"The gain_bound of {rule.name}"), games.shape)
