"""Dispatch compiled: the operator's cost and step, and the exact solve.

The columns of the limits are the units, then the DC lines, whose flows the operator chooses at no cost.
A tie that closes a loop of ties counts as a DC line here.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numba import njit

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined, kernel, routine
from devcg_env.core.reports import Functions
from devcg_env.core.threads import DONE, STOP
from devcg_env.problems.markets.dispatch.offers import (
    Offers,
    Units,
    clipped,
    new_offers,
    read_offers,
    reply_of,
    value_of,
)
from devcg_env.problems.markets.dispatch.soft_limits import (
    Limits,
    Projection,
    all_flows,
    all_prices,
    new_projection,
    settle,
)


class System(NamedTuple):
    """All that is public."""

    limits: Limits
    units: Units
    dc_lower: Array  # [DC line]
    dc_upper: Array
    least_bend: Array  # [column]: a flatter cost is bent so much while it is solved


class ExchangeState(NamedTuple):
    """What one round of `exchange` leaves to the next, a row per sequence. The first three are by unit."""

    x: Array
    y: Array
    prices: Array
    multipliers: Array
    tuning: Array  # the common factor on rho, and the two residuals since it was set


@kernel
def fill_public_costs(limits: Limits, columns: Array, out: Array) -> None:
    """`out[row]`: the penalty on the total by which `columns[row, column]` miss the limits."""
    flows = np.empty(len(limits.low))
    for row in range(len(columns)):
        all_flows(limits, columns[row], flows)
        out[row] = 0.0
        for k in range(len(flows)):
            out[row] += max(flows[k] - limits.high[k], limits.low[k] - flows[k], 0.0)
        out[row] *= limits.penalty


@inlined
def _set_piece(
    p: Projection, piece: int, lower: float, upper: float, slope: float, bend: float, least: float
) -> None:
    """The cost `slope * z + bend / 2 * z^2`, while all multipliers are 0."""
    give = 1 / max(bend, least)
    p.lower[piece], p.upper[piece], p.give[piece] = lower, upper, give
    p.unclipped[piece], p.made_up[piece], p.centre[piece] = -slope * give, 1 - bend * give, 0.0


@routine
def _set_dc_lines(system: System, p: Projection) -> None:
    """They are the last pieces."""
    for line in range(len(system.dc_lower)):
        piece = len(p.column) - len(system.dc_lower) + line
        least_bend = system.least_bend[p.column[piece]]
        _set_piece(p, piece, system.dc_lower[line], system.dc_upper[line], 0.0, 0.0, least_bend)


@njit
def operators_projection(system: System) -> Projection:
    """With one piece for each column."""
    p = new_projection(system.limits, np.arange(len(system.least_bend)))
    _set_dc_lines(system, p)
    return p


@kernel
def choose_dc_flows(system: System, columns: Array) -> None:
    """Given the units' part of `columns[row, column]`, fill in the flows that miss the limits least."""
    p, count = operators_projection(system), len(system.units.agent)
    for row in range(len(columns)):
        p.multipliers[:] = 0.0
        _set_dc_lines(system, p)
        for unit in range(count):
            p.lower[unit] = p.upper[unit] = columns[row, unit]
        settle(system.limits, p)
        for column in range(count, len(p.x)):
            columns[row, column] = p.x[column]


@routine
def _set_blocks(system: System, offers: Offers, p: Projection) -> None:
    """A unit's first piece starts at its least output, and each later one adds what its block holds."""
    units, piece = system.units, 0
    for unit in range(len(units.agent)):
        lower, upper, bend, start = (
            offers.lower[unit],
            offers.upper[unit],
            offers.bend[unit],
            0.0,
        )
        for block in range(max(units.blocks[unit], 1)):
            end = clipped(units.ends[unit, block], lower, upper)
            slope = offers.slopes[unit, block] + bend * start
            _set_piece(p, piece, 0.0 if block else lower, end - start, slope, bend, system.least_bend[unit])
            piece, start = piece + 1, end


@routine
def _dual_value(system: System, offers: Offers, multipliers: Array, prices: Array) -> float:
    """A floor under the social cost, for any multipliers within the penalty, and their `prices[column]`."""
    limits, units, value = system.limits, system.units, 0.0
    for k in range(len(multipliers)):
        if multipliers[k]:  # A limit on one side only is infinite on the other.
            value -= multipliers[k] * (limits.high[k] if multipliers[k] > 0 else limits.low[k])
    for unit in range(len(units.agent)):
        best = reply_of(units, offers, unit, prices[unit], 0.0)
        value += value_of(units, offers, unit, best) - prices[unit] * best
    for line in range(len(system.dc_lower)):
        price = prices[len(units.agent) + line]
        value -= max(price * system.dc_lower[line], price * system.dc_upper[line])
    return value


@kernel
def clear(
    start: int, stop: int, pulse: Array, system: System, column: Array, functions: Functions,
    x: Array, prices: Array, floor: Array,
) -> None:  # fmt: skip
    """The exact solve of rows `start` to `stop`, where `column[piece]` says whose each piece is.

    Fills `x` and `prices`, each `[row, agent, slot]`, and the dual value `floor[row]`.
    """
    p, units, offers = new_projection(system.limits, column), system.units, new_offers(system.units)
    for row in range(start, stop):
        pulse[DONE] = row - start
        if pulse[STOP]:
            return
        p.multipliers[:] = 0.0
        read_offers(units, functions, row, offers)
        _set_blocks(system, offers, p)
        _set_dc_lines(system, p)
        settle(system.limits, p)
        all_prices(system.limits, p.multipliers, p.by_column)
        floor[row] = _dual_value(system, offers, p.multipliers, p.by_column)
        for unit in range(len(units.agent)):
            place = row, units.agent[unit], units.slot[unit]
            x[place] = clipped(p.x[unit], offers.lower[unit], offers.upper[unit])
            prices[place] = p.by_column[unit]


@inlined
def operator_step(system: System, p: Projection, members: Array) -> None:
    """The units' `p.unclipped` hold the target, and the multipliers may be those of the last step."""
    count = len(system.units.agent)
    all_prices(system.limits, p.multipliers, p.by_column)
    for unit in range(count):
        p.lower[unit], p.upper[unit] = (-inf, inf) if members[system.units.agent[unit]] else (0.0, 0.0)
        p.unclipped[unit] += p.give[unit] * p.by_column[unit]
    for line in range(count, len(p.column)):
        p.unclipped[line] = p.centre[line] + p.give[line] * p.by_column[line]
    settle(system.limits, p)


@kernel
def operator_steps(system: System, target: Array, weight: Array, members: Array, y: Array) -> None:
    """From `target[row, agent, slot]`, with `weight[row, agent]`."""
    p, units = operators_projection(system), system.units
    for row in range(len(y)):
        p.multipliers[:] = 0.0
        _set_dc_lines(system, p)
        for unit in range(len(units.agent)):
            p.unclipped[unit] = target[row, units.agent[unit], units.slot[unit]]
            p.give[unit] = 1 / weight[row, units.agent[unit]]
        operator_step(system, p, members[row])
        for unit in range(len(units.agent)):
            y[row, units.agent[unit], units.slot[unit]] = p.x[unit]
