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

import numpy as np

from devcg_env.core import Array, ConvergenceWarning, Reports, finite_array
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
    rule = game.rule
    if rule.gain_bound is None or (facts := _facts(game, agent, draws, others)) is None:
        return None
    bound = rule.gain_bound(facts)
    if np.any(np.asarray(bound) == np.inf):
        return None
    return np.broadcast_to(finite_array(bound, f"The gain_bound of {rule.name}"), len(draws.types))


def _facts(game: Game, agent: int, draws: Draws, others: Reports | None) -> BoundFacts | None:
    """What is known of the game with `agent` truthful. None, with a warning, if a solver is caught out."""
    problem = game.problem
    honest = game.truthful_reports(draws.types, columns=1)
    reports = honest if others is None else others.with_agents([agent], honest)
    played = game.play(reports, draws, only=[agent], outcomes=True)
    payoff, is_agent = played.payoff[:, agent], np.arange(problem.agents) == agent

    def doubt(values: Array) -> Array:
        """How far a figure made of `values[game, agent]` may be off, by rounding and by the solver."""
        sizes = np.abs(values).sum(1) + np.abs(played.payment[:, agent]) + np.abs(played.public_cost)
        return _BOUND_ROUNDING * sizes + problem.solver_tolerance

    over_box = not (game.is_exact or game.rule.reports_at_outcomes)
    everybody = reports.social_functions()
    values = problem.values(everybody, problem.views(played.outcome))
    least_social_cost = problem.lower_bound(everybody, over_box)
    welfare_gap = values.sum(1) + played.public_cost - least_social_cost
    own_gap = values[:, agent] - problem.least_own(reports.social_functions(is_agent), agent, over_box)
    if (np.minimum(welfare_gap, own_gap) < -_CLEARLY * doubt(values)).any():
        message = "A solver's least cost lies above a cost that was reached, so no bound can rest on it."
        warnings.warn(f"{message} Is every cost convex? Run `devcg check`.", ConvergenceWarning, stacklevel=3)
        return None

    vcg_gain = np.full(len(reports), np.inf)
    if game.is_exact and problem.is_market:
        rest = reports.social_functions(~is_agent)
        without_agent = problem.solve(rest)[0]
        values_without = problem.values(rest, problem.views(without_agent))
        vcg_payoff = values_without.sum(1) + problem.public_cost(without_agent) - least_social_cost
        vcg_gain = np.maximum(vcg_payoff - payoff, 0) + doubt(values) + doubt(values_without)

    covers_quitting = game.settings.allow_quit or others is None
    return BoundFacts(
        welfare_gap=np.maximum(welfare_gap, 0) + doubt(values),
        own_gap=np.maximum(own_gap, 0) + doubt(values[:, [agent]]),
        own_fine=played.fine[:, agent],
        quit_gain=(quit_payoff(game, agent, reports, draws) if covers_quitting else -np.inf) - payoff,
        vcg_gain=vcg_gain,
        can_idle=problem.can_idle(agent),
    )
