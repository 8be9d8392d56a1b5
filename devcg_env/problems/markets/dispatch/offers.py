"""What each unit offers, compiled: its reported cost, the slope of that, and the output that it allows.

    v(p) = scale * (quadratic p^2 + linear p + its blocks' prices, integrated from 0 to p) + tilt p

A block is never priced below the one before it, whatever is reported. So every offer is convex.
"""

from math import inf
from typing import NamedTuple

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined, kernel


class Units(NamedTuple):
    """The public facts, each by unit. A unit's output is `x[agent, slot]`."""

    agent: Array
    slot: Array
    lower: Array
    upper: Array
    blocks: Array  # how many it has; 0 for a polynomial cost
    ends: Array  # [unit, block]: the MW at which each ends. The last never does.
    # An agent's types hold so many parameters for each slot: `linear` and `quadratic`, then blocks' prices.
    parameters: int
    first_block: int  # where those prices begin: 2, or 0 if no unit has a polynomial cost


class Offers(NamedTuple):
    """Each `[row, unit]`. From `lower` to `upper`, the marginal cost is `bend * p` plus a block's slope."""

    bend: Array
    slopes: Array  # [row, unit, block]
    lower: Array
    upper: Array


@inlined
def _offered_range(units: Units, unit: int, row: int, scale: Array, capacity: Array) -> tuple[float, float]:
    """`capacity[row, agent, slot]`, or one for all slots, shrinks both limits towards 0 as far as they go."""
    agent, lower, upper = units.agent[unit], units.lower[unit], units.upper[unit]
    if not scale[row, agent] > 0:
        return 0.0, 0.0
    share = capacity[row, agent, min(units.slot[unit], capacity.shape[2] - 1)]
    return clipped(share * lower, lower, upper), clipped(share * upper, lower, upper)


@inlined
def clipped(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@kernel
def fill_offers(units: Units, types: Array, scale: Array, tilt: Array, capacity: Array, out: Offers) -> None:
    for row in range(len(scale)):
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            own, factor = types[row, agent, slot * units.parameters :], scale[row, agent]
            linear, quadratic = (own[0], own[1]) if units.first_block else (0.0, 0.0)
            price = -inf if units.blocks[unit] else 0.0
            for block in range(out.slopes.shape[2]):
                if block < units.blocks[unit]:
                    price = max(price, own[units.first_block + block])
                out.slopes[row, unit, block] = factor * (linear + price) + tilt[row, agent, slot]
            out.bend[row, unit] = 2 * factor * quadratic
            out.lower[row, unit], out.upper[row, unit] = _offered_range(units, unit, row, scale, capacity)


@inlined
def value_of(units: Units, offers: Offers, row: int, unit: int, output: float) -> float:
    value, start = offers.bend[row, unit] / 2 * output * output, -inf
    for block in range(max(units.blocks[unit], 1)):
        end = units.ends[unit, block]
        value += offers.slopes[row, unit, block] * (clipped(output, start, end) - clipped(0.0, start, end))
        start = end
    return value


@inlined
def reply_of(units: Units, offers: Offers, row: int, unit: int, price: float, weight: float) -> float:
    """The offered output p with the least `v(p) - price * p + weight / 2 * p^2`."""
    best, bend = -inf, max(weight + offers.bend[row, unit], 1e-200)
    for block in range(max(units.blocks[unit], 1)):
        best = max(best, min((price - offers.slopes[row, unit, block]) / bend, units.ends[unit, block]))
    return clipped(best, offers.lower[row, unit], offers.upper[row, unit])


@kernel
def add_values(units: Units, offers: Offers, x: Array, out: Array) -> None:
    """To `out[row, agent]`, at `x[row, agent, slot]`."""
    for row in range(len(x)):
        for unit in range(len(units.agent)):
            agent = units.agent[unit]
            out[row, agent] += value_of(units, offers, row, unit, x[row, agent, units.slot[unit]])


@kernel
def fill_gradients(units: Units, offers: Offers, x: Array, out: Array) -> None:
    """At `x[row, agent, point, slot]`. Between two blocks, the first one's price serves."""
    for row in range(len(x)):
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            for point in range(x.shape[2]):
                output, block = x[row, agent, point, slot], 0
                while output > units.ends[unit, block]:
                    block += 1
                out[row, agent, point, slot] = (
                    offers.bend[row, unit] * output + offers.slopes[row, unit, block]
                )


@kernel
def fill_replies(units: Units, offers: Offers, target: Array, weight: Array, out: Array) -> None:
    """The proximal step towards `target[row, agent, slot]`, with `weight[row, agent]`."""
    for row in range(len(out)):
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            pull = weight[row, agent]
            out[row, agent, slot] = reply_of(units, offers, row, unit, pull * target[row, agent, slot], pull)


@kernel
def fill_nearest(units: Units, scale: Array, capacity: Array, x: Array, out: Array) -> None:
    """The offered outputs nearest to `x[row, agent, slot]`."""
    for row in range(len(out)):
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            lower, upper = _offered_range(units, unit, row, scale, capacity)
            out[row, agent, slot] = clipped(x[row, agent, slot], lower, upper)
