"""What the rest of a market costs, as a function of one agent's one variable.

R(x) is the least cost of the other agents and the operator, given that this agent trades x. It is convex,
and a clearing price at x is minus one of its slopes. Each exact solve in which the agent adds a markup to
its true cost gives one point of R, with such a slope. A higher markup gives a lower x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from devcg_env.core import RELATIVE_ROUNDING, Array, Functions, Problem
from devcg_env.game.minima import checked

# The first markups to try, either way, as shares of the greatest that the market expects.
_LADDER = 4.0 ** np.arange(-4, 3)
_MOST_HALVINGS = 40


class Variable(NamedTuple):
    """An agent's only variable, which lies from `low` to `high`."""

    agent: int
    place: int  # in the agent's view
    low: float
    high: float


def only_variable(market: Problem, agent: int) -> Variable | None:
    """None unless all of the agent's view but one number is always 0."""
    lower, upper = market.views(np.stack([market.lower, market.upper]))[:, agent]
    places = np.flatnonzero((lower != 0) | (upper != 0))
    if len(places) != 1:
        return None
    return Variable(agent, int(places[0]), float(lower[places[0]]), float(upper[places[0]]))


def repeated(functions: Functions, rows: int) -> Functions:
    """The first row so many times, as arrays that may be edited."""
    return functions.take(np.zeros(rows, int))


def without(functions: Functions, agents: list[int]) -> Functions:
    """The functions with `agents` absent. They must have been truthful, and so have no tilt."""
    is_present = ~np.isin(np.arange(functions.scale.shape[1]), agents)
    capacity = functions.capacity.copy()
    capacity[:, agents] = 0.0
    return functions._replace(scale=functions.scale * is_present, capacity=capacity)


def cost_of_the_rest(market: Problem, functions: Functions, agents: list[int], outcomes: Array) -> Array:
    """`[row]`: the reported cost of all but `agents`, and the operator's, at `outcomes[row, n]`."""
    values = market.values(functions, market.views(outcomes))
    return np.delete(values, agents, axis=1).sum(1) + market.public_cost(outcomes)


class Points(NamedTuple):
    """Solves, by falling markup and so by rising amount. For every x, at each point,

    R(x) >= rest - price * (x - amount) - slack,    and    R(amount) <= rest.
    """

    markup: Array
    amount: Array
    price: Array
    rest: Array
    slack: Array  # the solve's own duality gap, and rounding
    outcome: Array  # [point, n]


def _solved(market: Problem, functions: Functions, variable: Variable, markups: Array) -> Points:
    own = np.s_[:, variable.agent, variable.place]
    marked_up = repeated(functions, len(markups))
    marked_up.tilt[own] += markups
    outcomes, dual_value, prices = checked(market, marked_up, market.minimum(marked_up, over_box=False))
    assert prices is not None
    market.require_feasible(marked_up, outcomes)
    values, public = market.values(marked_up, market.views(outcomes)), market.public_cost(outcomes)
    gap = np.maximum(values.sum(1) + public - dual_value, 0)
    sizes = np.abs(values).sum(1) + np.abs(public) + np.abs(prices * outcomes).sum(1)
    return Points(
        markup=markups,
        amount=market.views(outcomes)[own],
        price=market.views(prices)[own],
        rest=cost_of_the_rest(market, marked_up, [variable.agent], outcomes),
        slack=gap + 16 * RELATIVE_ROUNDING * sizes,
        outcome=outcomes,
    )


def trace(
    market: Problem, functions: Functions, variable: Variable, excess: Callable[[Points], Array], most: int
) -> Points:
    """About `most` points of R at most, for one row of `functions` in which the agent is truthful.

    `excess` says, for each two neighbouring points, by how much what lies between them is too uncertain.
    Wherever that is above 0, their markups are bisected.
    """
    ladder = market.defaults["tilt_range"] * np.concatenate([_LADDER[::-1], [0.0], -_LADDER])
    points = _solved(market, functions, variable, ladder)
    for _ in range(_MOST_HALVINGS):
        uncertain = excess(points)
        room = (most - len(points.markup) + 1) // 2
        worst_first = np.argsort(-uncertain)[: max(room, 0)]
        gaps = worst_first[uncertain[worst_first] > 0]
        if not len(gaps):
            break
        between = _solved(market, functions, variable, (points.markup[gaps] + points.markup[gaps + 1]) / 2)
        together = Points._make(np.concatenate(parts) for parts in zip(points, between, strict=True))
        order = np.argsort(-together.markup)
        points = Points._make(part[order] for part in together)
    return points
