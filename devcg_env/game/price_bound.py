"""The most that an agent with one variable can earn at clearing prices, whatever it bids.

Every exact solve ends at an amount x and a price p for which -p is a slope of R, the convex cost of the
rest of the market (see `residual.py`). So p can only fall as x rises: above a known point of R the price
is at most that point's, and below it at least. The agent's interval is cut into pieces, and on each its
revenue is capped by the nearest such price. At a step of the price, where a bid can set it anywhere
between two levels, the piece that holds the step takes the better level.

Solves are exact only to a tolerance t, so a price at a distance d from a known point may pass that point's
by t / d. Near the ends of the interval no known point helps, and there p x <= R(0) - R(x) does.
"""

import numpy as np

from devcg_env.core import Array, Functions, Problem
from devcg_env.game.residual import Points, Variable, cost_of_the_rest, repeated, trace, without

# Bisection stops once no piece could beat the best known payoff by more than this share of it.
_PRECISION = 1e-5
_MOST_SOLVES = 300
_EVEN_PIECES = 512
# Further cuts stand at these shares of the interval on both sides of each known point.
_NEARBY = np.geomspace(1e-9, 1e-3, 21)


class _OwnCost:
    """The agent's true cost and its slope, at many amounts."""

    def __init__(self, market: Problem, functions: Functions, variable: Variable) -> None:
        self.market, self.functions, self.variable = market, functions, variable

    def values(self, amounts: Array) -> Array:
        agent, place, *_ = self.variable
        is_agent = np.arange(self.market.agents) == agent
        alone = self.functions._replace(scale=self.functions.scale * is_agent)
        x = np.zeros((len(amounts), self.market.agents, self.market.width))
        x[:, agent, place] = amounts
        return self.market.values(repeated(alone, len(amounts)), x)[:, agent]

    def slopes(self, amounts: Array) -> Array:
        agent, place, *_ = self.variable
        x = np.zeros((1, 1, len(amounts), self.market.width))
        x[0, 0, :, place] = amounts
        return self.market.gradients_of(np.array([agent]), self.functions, x)[0, 0, :, place]


def _bisected(cost: _OwnCost, negligible: float) -> Points:
    """Points of R, close together wherever the best payoff may lie."""

    def excess(points: Points) -> Array:
        amounts, prices, costs = points.amount, points.price, cost.values(points.amount)
        best = (prices * amounts - costs).max()
        # What the agent would earn at each of two neighbours, if it got the other's price.
        at_upper = prices[:-1] * amounts[1:] - costs[1:]
        at_lower = prices[1:] * amounts[:-1] - costs[:-1]
        return np.maximum(at_upper, at_lower) - best - max(_PRECISION * abs(best), negligible)

    return trace(cost.market, cost.functions, cost.variable, excess, _MOST_SOLVES)


def _pieces(variable: Variable, known: Array) -> Array:
    """`[end, piece]`. No piece has amounts of both signs."""
    low, high = variable.low, variable.high
    steps = (high - low) * np.concatenate([_NEARBY, -_NEARBY])
    nearby = (np.unique(known)[:, None] + steps).ravel()
    cuts = np.unique(np.clip([0.0, *np.linspace(low, high, _EVEN_PIECES + 1), *nearby], low, high))
    return np.stack([cuts[:-1], cuts[1:]]) if len(cuts) > 1 else np.stack([cuts, cuts])


def most_at_prices(market: Problem, functions: Functions, variable: Variable, negligible: float) -> float:
    """A cap on the agent's payoff if it joins, against the others' functions in the one row of `functions`.

    Differences under `negligible` are not worth more solves.
    """
    cost = _OwnCost(market, functions, variable)
    points = _bisected(cost, negligible)
    ends = _pieces(variable, points.amount)
    slack = points.slack[:, None] + market.solver_tolerance  # of the known solve, and of the liar's

    # A seller's price is capped by the points below its piece, and a buyer's floored by those above.
    sells = ends[0] >= 0
    distance = np.where(sells, ends[0] - points.amount[:, None], points.amount[:, None] - ends[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        earned_per_unit = np.where(sells, 1, -1) * points.price[:, None] + slack / distance
        by_price = np.where(distance > 0, earned_per_unit * np.abs(ends)[:, None], np.inf)

    absent = without(functions, [variable.agent])
    rest_without = cost_of_the_rest(market, absent, [variable.agent], market.solve(absent)[0])
    tangents_of_rest = points.rest[:, None] - points.price[:, None] * (ends[:, None] - points.amount[:, None])
    by_saving = rest_without - tangents_of_rest + slack

    # Each cap on the revenue is a line, and the cost lies above its tangent. So a piece's ends decide.
    middles = ends.mean(0)
    least_cost = cost.values(middles) + cost.slopes(middles) * (ends - middles)
    if not np.isfinite(least_cost).all():
        return np.inf  # The cost's domain ends inside the interval.
    revenue = np.concatenate([by_price, by_saving], axis=1)  # [end, cap, piece]
    return float((revenue - least_cost[:, None]).max(0).min(0).max())
