"""Dispatch compiled: the operator's cost and step, the exact solve, and the rounds of `exchange`."""

from math import inf
from typing import NamedTuple

from devcg_env.core.arrays import Array
from devcg_env.core.jit import kernel, routine
from devcg_env.core.threads import DONE, STOP
from devcg_env.problems.markets.dispatch.soft_limits import (
    Limits,
    Projection,
    flow,
    new_projection,
    price,
    settle,
)
from devcg_env.problems.markets.exchange import ROUNDS_TO_RETUNE, retuned

_PASSES = 12


class Offers(NamedTuple):
    """Each `[row, agent]`: the cost `bend / 2 * x^2 + slope * x` from `lower` to `upper`."""

    bend: Array
    slope: Array
    lower: Array
    upper: Array


@kernel
def excesses(limits: Limits, x: Array, out: Array) -> None:
    """`out[row]`: the total by which `x[row]` misses the limits."""
    for row in range(len(x)):
        out[row] = 0.0
        for k in range(len(limits.low)):
            reached = flow(limits, k, x[row])
            out[row] += max(reached - limits.high[k], limits.low[k] - reached, 0.0)


@routine
def _dual_value(limits: Limits, offers: Offers, row: int, multipliers: Array, prices: Array) -> float:
    """A floor under the social cost, for any multipliers within the penalty. Sets `prices[row]`."""
    value = 0.0
    for k in range(len(multipliers)):
        if multipliers[k]:  # A limit on one side only is infinite on the other.
            value -= multipliers[k] * (limits.high[k] if multipliers[k] > 0 else limits.low[k])
    for agent in range(prices.shape[1]):
        prices[row, agent] = price(limits, multipliers, agent)
        bend, slope = offers.bend[row, agent], offers.slope[row, agent] - prices[row, agent]
        best = -slope / bend if bend > 0 else -inf if slope > 0 else inf
        best = min(max(best, offers.lower[row, agent]), offers.upper[row, agent])
        value += (bend / 2 * best + slope) * best
    return value


@kernel
def clear(
    start: int, stop: int, pulse: Array, limits: Limits, offers: Offers, least_bend: Array,
    x: Array, prices: Array, floor: Array,
) -> None:  # fmt: skip
    """The exact solve of rows `start` to `stop`. Fills `x`, `prices` and the dual value `floor`.

    A flatter cost than `least_bend[agent]` is bent about its last answer, until that stops moving.
    """
    p, agents = new_projection(limits), x.shape[1]
    for row in range(start, stop):
        pulse[DONE] = row - start
        if pulse[STOP]:
            return
        p.multipliers[:] = 0.0
        for agent in range(agents):
            p.lower[agent], p.upper[agent] = offers.lower[row, agent], offers.upper[row, agent]
            p.give[agent] = 1 / max(offers.bend[row, agent], least_bend[agent])
            p.unclipped[agent], x[row, agent] = -offers.slope[row, agent] * p.give[agent], 0.0
        for _ in range(_PASSES):
            settle(limits, p)
            has_moved = False
            for agent in range(agents):
                shift = (p.x[agent] - x[row, agent]) * (1 - offers.bend[row, agent] * p.give[agent])
                has_moved |= abs(shift) > 1e-9 * (p.upper[agent] - p.lower[agent]) > 0
                p.unclipped[agent] += shift
                x[row, agent] = p.x[agent]
            if not has_moved:
                break
        floor[row] = _dual_value(limits, offers, row, p.multipliers, prices)


@routine
def _operator_step(limits: Limits, p: Projection, members: Array) -> None:
    """`p.unclipped` holds the target, and the multipliers may be those of the last step."""
    for agent in range(len(members)):
        p.lower[agent], p.upper[agent] = (-inf, inf) if members[agent] else (0.0, 0.0)
        p.unclipped[agent] += p.give[agent] * price(limits, p.multipliers, agent)
    settle(limits, p)


@kernel
def operator_steps(limits: Limits, target: Array, weight: Array, members: Array, y: Array) -> None:
    p = new_projection(limits)
    for row in range(len(y)):
        p.multipliers[:] = 0.0
        for agent in range(y.shape[1]):
            p.unclipped[agent], p.give[agent] = target[row, agent], 1 / weight[row, agent]
        _operator_step(limits, p, members[row])
        for agent in range(y.shape[1]):
            y[row, agent] = p.x[agent]


class ExchangeState(NamedTuple):
    """What one round of `exchange` leaves to the next, with a row per sequence."""

    x: Array
    y: Array
    prices: Array
    multipliers: Array
    tuning: Array  # the factor on rho, and the two residuals since it was set


Memory = ExchangeState  # Older pickles of a game under way name it so.


@kernel
def run_rounds(
    start: int, stop: int, pulse: Array, limits: Limits, offers: Offers, members: Array, stiffness: Array,
    first: int, last: int, memory: ExchangeState, iterates: Array,
) -> None:  # fmt: skip
    """Takes sequences `start` to `stop` from round `first` to `last`, and keeps their last `iterates`."""
    p, agents, kept = new_projection(limits), members.shape[1], iterates.shape[2]
    for row in range(start, stop):
        x, y, prices = memory.x[row], memory.y[row], memory.prices[row]
        factor, apart, moved = memory.tuning[row, 0], memory.tuning[row, 1], memory.tuning[row, 2]
        for k in range(len(p.multipliers)):
            p.multipliers[k] = memory.multipliers[row, k]
        for step in range(first, last + 1):
            pulse[DONE] += 1 / (last + 1 - first)
            if pulse[STOP]:
                return
            if step > first:
                for agent in range(agents):
                    rho = factor * stiffness[agent]
                    best = (prices[agent] + rho * y[agent] - offers.slope[row, agent]) / (
                        rho + offers.bend[row, agent]
                    )
                    x[agent] = min(max(best, offers.lower[row, agent]), offers.upper[row, agent])
                    p.unclipped[agent], p.give[agent] = x[agent] - prices[agent] / rho, 1 / rho
                _operator_step(limits, p, members[row])
                for agent in range(agents):
                    rho = factor * stiffness[agent]
                    apart += rho * (p.x[agent] - x[agent]) ** 2
                    moved += rho * (p.x[agent] - y[agent]) ** 2
                    prices[agent], y[agent] = price(limits, p.multipliers, agent), p.x[agent]
                if step % ROUNDS_TO_RETUNE == 0:
                    factor, apart, moved = retuned(factor, apart, moved), 0.0, 0.0
            for agent in range(agents if last - step < kept else 0):
                iterates[row, agent, kept - 1 - (last - step), 0] = x[agent]
        memory.tuning[row, 0], memory.tuning[row, 1], memory.tuning[row, 2] = factor, apart, moved
        for k in range(len(p.multipliers)):
            memory.multipliers[row, k] = p.multipliers[k]
