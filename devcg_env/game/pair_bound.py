"""The most that two consistent liars can earn under VCG payments, in a market solved exactly.

Let R(x_1, x_2) be the least cost of the outsiders and the operator, given the pair's amounts. Without agent
1, the others could leave agent 2 at its x_2. So agent 1 is paid at most R(0, x_2) - R(x_1, x_2), and
likewise agent 2. Together they earn at most

    R(0, x_2) + R(x_1, 0) - 2 R(x_1, x_2) - c_1(x_1) - c_2(x_2).

The first two terms are convex, and so lie under their chords. With one chord in place of each, what is left
is concave, and one more solve maximises it. The bound is the greatest over all pairs of chords.
"""

import numpy as np

from devcg_env.core import Array, Functions, Market, Problem
from devcg_env.game.minima import least_social_cost
from devcg_env.game.residual import Points, Variable, cost_of_the_rest, repeated, trace, without

_MOST_SOLVES = 100
_MOST_CHORDS = 32
# Amounts nearer than this share of the interval count as one, since their chord's slope would be noise.
_SAME_AMOUNT = 1e-7


def _known_points(
    market: Problem, functions: Functions, variable: Variable, negligible: float
) -> list[tuple[float, float]]:
    """Amounts, each with a cost that R does not exceed there. They span the agent's interval, and 0."""

    def excess(points: Points) -> Array:
        # The most by which a convex function can lie under its chord, given its slopes at both ends.
        return np.diff(points.amount) * -np.diff(points.price) / 4 - negligible

    points = trace(market, functions, variable, excess, _MOST_SOLVES)
    low, high = min(variable.low, 0.0), max(variable.high, 0.0)
    # An outcome stays one if the agent's part is moved, so this gives R at the ends from above.
    at_ends = points.outcome[[0, -1]]
    market.views(at_ends)[:, variable.agent, variable.place] = low, high
    rest_at_low, rest_at_high = cost_of_the_rest(market, repeated(functions, 2), [variable.agent], at_ends)
    absent = without(functions, [variable.agent])
    (rest_at_zero,) = cost_of_the_rest(market, absent, [variable.agent], market.solve(absent)[0])
    ends = {low: rest_at_low, high: rest_at_high, 0.0: rest_at_zero}

    known, apart = list(ends.items()), _SAME_AMOUNT * (high - low)
    for amount, rest in zip(points.amount, points.rest, strict=True):
        if all(abs(amount - other) > apart for other, _ in known):
            known.append((amount, rest))
    return sorted(known)


def _chords(points: list[tuple[float, float]]) -> tuple[Array, Array]:
    """The slopes and intercepts of lines whose maximum lies above any convex function under the `points`."""
    amounts, rests = np.array(points).T
    while len(amounts) > 2:
        shares = (amounts[1:-1] - amounts[:-2]) / (amounts[2:] - amounts[:-2])
        depths = rests[:-2] + shares * (rests[2:] - rests[:-2]) - rests[1:-1]
        if depths.min() > 0 and len(amounts) <= _MOST_CHORDS + 1:
            break
        # The point that lies least under its neighbours' chord tells least.
        amounts, rests = (np.delete(each, depths.argmin() + 1) for each in (amounts, rests))
    slopes = np.diff(rests) / np.diff(amounts)
    return slopes, rests[:-1] - slopes * amounts[:-1]


def most_for_a_pair(
    market: Market, functions: Functions, pair: list[Variable], quitters: list[list[int]], negligible: float
) -> float:
    """A cap on the pair's joint payoff, for one row of `functions` in which both are truthful.

    It holds whichever one of the sets of `quitters` stays out.
    """
    chords = [
        _chords(_known_points(market, without(functions, [partner.agent]), own, negligible))
        for own, partner in (pair, pair[::-1])
    ]
    choices = np.indices([len(slopes) for slopes, _ in chords]).reshape(2, -1)
    costs_if_idle = market.values_if_idle(functions)[0]
    most = -np.inf
    for absent in quitters:
        # The pair's costs less the chords, halved, stand beside R as costs do in any solve.
        halved = repeated(without(functions, absent), choices.shape[1])
        constant = -costs_if_idle[absent].sum()
        for (agent, place, *_), (slopes, intercepts), chosen in zip(pair, chords, choices, strict=True):
            constant = constant + intercepts[chosen]
            if agent not in absent:
                halved.scale[:, agent] = 0.5
                halved.tilt[:, agent, place] = -slopes[chosen] / 2
        most = max(most, float((constant - 2 * least_social_cost(market, halved)).max()))
    return most
