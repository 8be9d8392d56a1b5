"""The bound on a lone deviator's gain, over every strategy: TISI, TISD, time-varying, forging or quitting.

Agent i takes no part in the sequence without i, so under a pivot payment all it can change is
W(o*) and its own fine, where W is its true cost plus the social functions that the others tell the
authority of, and any operator's cost. Hence

    gain <= W(o* when it is truthful) - min W + its fine when truthful.

The minimum is over the box around X where a median can leave X. The bound holds while the others'
reports stay fixed: it says nothing of harm, or of opponents who react. For coalitions, see
`coalitions.py`.

By cutting, an agent does move the sequence without itself, though in one way only. So under `allow_cut` the
argument is made twice, and the greater bound holds.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from devcg_env.core import Array, InputError, Market, Reports, finite_array
from devcg_env.game.batches import Game
from devcg_env.game.cuts import with_cut
from devcg_env.game.minima import (
    WrongMinimumError,
    least_own_cost,
    least_social_cost,
    warning_of_wrong_minima,
)
from devcg_env.game.price_bound import most_at_prices
from devcg_env.game.residual import only_variable
from devcg_env.game.setup import Draws
from devcg_env.mechanisms import BoundFacts

BOUND_ROUNDING = 64 * np.finfo(float).eps
_CLEARLY = 1e3  # times all rounding and solver tolerance


def with_truthful(game: Game, agents: list[int], draws: Draws, others: Reports | None) -> Reports:
    """The `others`' reports, by default the truth, with `agents` truthful."""
    honest = game.truthful_reports(draws.types, columns=1)
    return honest if others is None else others.with_agents(agents, honest)


def negligible_in(game: Game) -> float:
    """An amount of money by which no bound is worth tightening."""
    return game.money.certified_below / 100


def decisive_starts(game: Game) -> range:
    """The filter starts that a bound must be worked out for, if it is to hold for a random one.

    The start enters our rules only through the fine, which is greatest for the longest window. A user's
    rule may do anything with it. There is none where the start is fixed, or cannot matter.
    """
    if game.settings.filter_start != "random" or game.is_exact:
        return range(0)
    if game.rule.is_users:
        return range(game.settings.rounds)
    return range(1 if game.rule.has_fines else 0)


def gap_or_zero(gap: Array, doubt: Array) -> Array:
    """How far a game that was played lies from a limit that it cannot pass, by more than the `doubt`."""
    if (gap < -_CLEARLY * doubt).any():
        raise WrongMinimumError
    return np.maximum(gap, 0)


def quit_payoff(game: Game, agent: int, reports: Reports, draws: Draws) -> Array:
    """`[game]`: the agent's payoff if it quits instead of playing its part of `reports`."""
    if agent in game.problem.cannot_quit:
        return np.full(len(reports), -np.inf)
    without = replace(reports, joins=reports.joins & (np.arange(game.problem.agents) != agent))
    return game.play(without, draws, only=[agent]).payoff[:, agent]


def gain_bound(game: Game, agent: int, draws: Draws, others: Reports | None = None) -> Array | None:
    """`[game]`, against the truth or the `others`' reports. None if the mechanism has none for this game."""
    if game.rule.gain_bound is None:
        return None
    relaying = with_truthful(game, [agent], draws, others)
    covers_quitting = game.settings.allow_quit or others is None
    bound = _bound_from(game, agent, draws, relaying, covers_quitting)
    if bound is None or not (game.settings.allow_cut and game.has_relays):
        return bound
    cutting = with_cut(relaying, agent)
    if (beyond_cutting := _bound_from(game, agent, draws, cutting, covers_quitting)) is None:
        return None
    before, after = (game.play(each, draws, [agent]).payoff[:, agent] for each in (relaying, cutting))
    rounding = BOUND_ROUNDING * (np.abs(before) + np.abs(after))
    return np.maximum(bound, after - before + beyond_cutting + rounding)


def _bound_from(
    game: Game, agent: int, draws: Draws, reports: Reports, covers_quitting: bool
) -> Array | None:
    """`[game]`: the most that the agent can gain over `reports`, in which it has its true function."""
    rule, facts = game.rule, None
    assert rule.gain_bound is not None
    with warning_of_wrong_minima(game.problem):
        facts = _facts(game, agent, draws, reports, covers_quitting)
    if facts is None:
        return None
    bound = rule.gain_bound(facts)
    if np.any(np.asarray(bound) == np.inf):
        return None
    return np.broadcast_to(finite_array(bound, f"The gain_bound of {rule.name}"), len(draws.types))


def _facts(game: Game, agent: int, draws: Draws, reports: Reports, covers_quitting: bool) -> BoundFacts:
    """What is known of the game with `agent` truthful."""
    problem = game.problem
    played = game.play(reports, draws, only=[agent], outcomes=True)
    payoff, is_agent = played.payoff[:, agent], np.arange(problem.agents) == agent

    def doubt(values: Array) -> Array:
        """How far a figure made of `values[game, agent]` may be off, by rounding and by the solver."""
        sizes = np.abs(values).sum(1) + np.abs(played.payment[:, agent]) + np.abs(played.public_cost)
        return BOUND_ROUNDING * sizes + problem.solver_tolerance

    over_box = not (game.is_exact or game.rule.reports_at_outcomes)
    everybody = reports.told().social_functions()
    values = problem.values(everybody, problem.views(played.outcome))
    least_cost = least_social_cost(problem, everybody, over_box)
    least_own = least_own_cost(problem, reports.social_functions(is_agent), agent, over_box)
    welfare_gap = gap_or_zero(values.sum(1) + played.public_cost - least_cost, doubt(values))
    own_gap = gap_or_zero(values[:, agent] - least_own, doubt(values))

    vcg_gain = np.full(len(reports), np.inf)
    if game.is_exact and problem.has_operator:
        rest = reports.social_functions(~is_agent)
        without_agent = problem.solve(rest)[0]
        values_without = problem.values(rest, problem.views(without_agent))
        vcg_payoff = values_without.sum(1) + problem.public_cost(without_agent) - least_cost
        vcg_gain = np.maximum(vcg_payoff - payoff, 0) + doubt(values) + doubt(values_without)

    return BoundFacts(
        welfare_gap=welfare_gap + doubt(values),
        own_gap=own_gap + doubt(values[:, [agent]]),
        own_fine=played.fine[:, agent],
        quit_gain=(quit_payoff(game, agent, reports, draws) if covers_quitting else -np.inf) - payoff,
        vcg_gain=vcg_gain,
        can_idle=isinstance(problem, Market) and problem.can_idle(agent),
        floor_lift=_floor_lift(game, agent, reports, draws, payoff),
        price_gain=_price_gain(game, agent, reports, payoff, vcg_gain) + doubt(values),
    )


def _floor_lift(game: Game, agent: int, reports: Reports, draws: Draws, payoff: Array) -> Array:
    """`[game]`: what the rule's floor adds to the agent's payment, which leaves it this `payoff`."""
    if game.rule.floor is None:
        return np.zeros(len(reports))
    unfloored = game.with_rule(replace(game.rule, floor=None))
    return unfloored.play(reports, draws, only=[agent]).payoff[:, agent] - payoff


def _price_gain(game: Game, agent: int, reports: Reports, payoff: Array, vcg_gain: Array) -> Array:
    """`[game]`: the most that a bid gains at clearing prices. It is sought only where `vcg_gain` is wide."""
    gains = np.full(len(reports), np.inf)
    if not (game.rule.pays == "prices" and game.is_exact):
        return gains
    if (variable := only_variable(game.problem, agent)) is None:
        return gains
    everybody = reports.social_functions()
    for row in np.flatnonzero(vcg_gain > negligible_in(game)):
        with suppress(InputError):  # A solver may fail at a steep markup.
            functions = everybody.take(slice(row, row + 1))
            most = most_at_prices(game.problem, functions, variable, negligible_in(game))
            gains[row] = max(most - payoff[row], 0.0) if np.isfinite(most) else np.inf
    return gains
