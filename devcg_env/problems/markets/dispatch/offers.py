"""What each unit offers, compiled: its reported cost, the slope of that, and the output that it allows.

    v(p) = scale * (quadratic p^2 + linear p + its blocks' prices, integrated from 0 to p) + tilt p

A block is never priced below the one before it, whatever is reported. So every offer is convex.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numba import njit

from devcg_env.core.arrays import Array, dense
from devcg_env.core.jit import inlined, kernel, routine
from devcg_env.core.reports import Functions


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
    """Of one row, by unit. From `lower` to `upper`, the marginal cost is `bend * p` plus a block's slope."""

    bend: Array
    slopes: Array  # [unit, block]
    lower: Array
    upper: Array


def for_kernels(functions: Functions) -> Functions:
    """In the one form that the kernels here are compiled for."""
    types, scale, tilt, capacity = map(dense, functions)
    return Functions(types, scale, tilt, capacity if capacity.ndim == 3 else capacity[..., None])


@njit
def new_offers(units: Units) -> Offers:
    count = len(units.agent)
    return Offers(np.empty(count), np.empty(units.ends.shape), np.empty(count), np.empty(count))


@inlined
def clipped(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@routine
def read_offers(units: Units, functions: Functions, row: int, offers: Offers) -> None:
    """Fill `offers` from one row. Here `functions.capacity` is `[row, agent, slot]`, or one for all slots."""
    for unit in range(len(units.agent)):
        agent, slot = units.agent[unit], units.slot[unit]
        own, scale = functions.types[row, agent, slot * units.parameters :], functions.scale[row, agent]
        linear, quadratic = (own[0], own[1]) if units.first_block else (0.0, 0.0)
        offers.bend[unit] = 2 * scale * quadratic
        price = -inf if units.blocks[unit] else 0.0
        for block in range(offers.slopes.shape[1]):
            if block < units.blocks[unit]:
                price = max(price, own[units.first_block + block])
            offers.slopes[unit, block] = scale * (linear + price) + functions.tilt[row, agent, slot]

        # Capacity shrinks both limits towards 0, as far as the limits themselves allow.
        share = functions.capacity[row, agent, min(slot, functions.capacity.shape[2] - 1)]
        lower, upper = (units.lower[unit], units.upper[unit]) if scale > 0 else (0.0, 0.0)
        offers.lower[unit] = clipped(share * lower, lower, upper)
        offers.upper[unit] = clipped(share * upper, lower, upper)


@inlined
def value_of(units: Units, offers: Offers, unit: int, output: float) -> float:
    value, start = offers.bend[unit] / 2 * output * output, -inf
    for block in range(max(units.blocks[unit], 1)):
        end = units.ends[unit, block]
        value += offers.slopes[unit, block] * (clipped(output, start, end) - clipped(0.0, start, end))
        start = end
    return value


@inlined
def reply_of(units: Units, offers: Offers, unit: int, price: float, weight: float) -> float:
    """The offered output p with the least `v(p) - price * p + weight / 2 * p^2`."""
    best, bend = -inf, max(weight + offers.bend[unit], 1e-200)
    for block in range(max(units.blocks[unit], 1)):
        best = max(best, min((price - offers.slopes[unit, block]) / bend, units.ends[unit, block]))
    return clipped(best, offers.lower[unit], offers.upper[unit])


@kernel
def add_values(units: Units, functions: Functions, x: Array, out: Array) -> None:
    """To `out[row, agent]`, at `x[row, agent, slot]`."""
    offers = new_offers(units)
    for row in range(len(x)):
        read_offers(units, functions, row, offers)
        for unit in range(len(units.agent)):
            agent = units.agent[unit]
            out[row, agent] += value_of(units, offers, unit, x[row, agent, units.slot[unit]])


@kernel
def fill_gradients(units: Units, functions: Functions, x: Array, out: Array) -> None:
    """At `x[row, agent, point, slot]`. Between two blocks, the first one's price serves."""
    offers = new_offers(units)
    for row in range(len(x)):
        read_offers(units, functions, row, offers)
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            for point in range(x.shape[2]):
                output, block = x[row, agent, point, slot], 0
                while output > units.ends[unit, block]:
                    block += 1
                out[row, agent, point, slot] = offers.bend[unit] * output + offers.slopes[unit, block]


@kernel
def fill_replies(units: Units, functions: Functions, target: Array, weight: Array, out: Array) -> None:
    """The proximal step towards `target[row, agent, slot]`, with `weight[row, agent]`."""
    offers = new_offers(units)
    for row in range(len(out)):
        read_offers(units, functions, row, offers)
        for unit in range(len(units.agent)):
            agent, slot = units.agent[unit], units.slot[unit]
            pull = weight[row, agent]
            out[row, agent, slot] = reply_of(units, offers, unit, pull * target[row, agent, slot], pull)


@kernel
def fill_nearest(units: Units, functions: Functions, x: Array, out: Array) -> None:
    """The offered outputs nearest to `x[row, agent, slot]`."""
    offers = new_offers(units)
    for row in range(len(out)):
        read_offers(units, functions, row, offers)
        for unit in range(len(units.agent)):
            place = row, units.agent[unit], units.slot[unit]
            out[place] = clipped(x[place], offers.lower[unit], offers.upper[unit])
