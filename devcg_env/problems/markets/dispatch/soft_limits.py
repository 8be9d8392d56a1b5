"""The one small problem behind dispatch: a weighted projection with limits that can be bought off.

    minimise  sum_i (x_i - target_i)^2 / (2 give_i) + penalty * sum_k (distance of A_k . x from its limits)
    over      lower <= x <= upper

It is solved in the dual. With a multiplier m_k in [-penalty, penalty] on each row,
`x = clip(target - give * A^T m)`, so the box costs nothing. Newton's method moves the multipliers that
lie strictly inside a linear piece, with an exact line search, and the most violated row joins them.
The unclipped point is moved by steps and never recomputed: with a large `give`, rounding then falls on
the costs, where it is harmless, and not on x.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined, routine

_SETTLED = 2e-14
_DEPENDENT = 1e-12
# A line search stops where this share of its slope is left, so it never crosses a range of equal prices.
_FLAT = 1e-5


class Limits(NamedTuple):
    """Row 0 is the balance of power, and the others are lines."""

    matrix: Array  # [row, agent]
    low: Array
    high: Array
    penalty: float


class Projection(NamedTuple):
    """The caller sets the first five, with `unclipped` to match the multipliers, and reads `x`."""

    lower: Array
    upper: Array
    give: Array
    unclipped: Array
    multipliers: Array  # [row]
    x: Array
    move: Array
    # The rows that are moving, each with its side (1 for the high limit), excess and Newton step.
    moving: Array
    side: Array
    excess: Array
    step: Array
    factor: Array


@njit
def new_projection(limits: Limits) -> Projection:
    rows, agents = limits.matrix.shape
    most = min(rows, 2 * agents + 8)
    own, few = np.zeros((6, agents)), np.zeros((3, most))
    return Projection(
        own[0], own[1], own[2], own[3], np.zeros(rows), own[4], own[5],
        np.zeros(most, np.int64), few[0], few[1], few[2], np.zeros((most, most)),
    )  # fmt: skip


@inlined
def flow(limits: Limits, row: int, x: Array) -> float:
    total = 0.0
    for agent in range(len(x)):
        total += limits.matrix[row, agent] * x[agent]
    return total


@inlined
def price(limits: Limits, multipliers: Array, agent: int) -> float:
    total = 0.0
    for row in range(len(multipliers)):
        if multipliers[row]:
            total -= limits.matrix[row, agent] * multipliers[row]
    return total


@routine
def _newton_step(limits: Limits, p: Projection, count: int) -> None:
    """By Cholesky. A dependent row gets a tiny pivot, and runs until a unit or multiplier changes piece."""
    matrix, factor = limits.matrix, p.factor
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for agent in range(len(p.x)):
                if p.lower[agent] < p.unclipped[agent] < p.upper[agent]:
                    total += matrix[p.moving[a], agent] * matrix[p.moving[b], agent] * p.give[agent]
            whole = total
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            factor[a, b] = total / factor[b, b] if b < a else sqrt(max(total, _DEPENDENT * whole, 1e-40))
        total = p.excess[a]
        for k in range(a):
            total -= factor[a, k] * p.step[k]
        p.step[a] = total / factor[a, a]
    for a in range(count - 1, -1, -1):
        for k in range(a + 1, count):
            p.step[a] -= factor[k, a] * p.step[k]
        p.step[a] /= factor[a, a]


@routine
def _best_length(p: Projection, rise: float, longest: float) -> float:
    """The dual's slope starts at `rise`, and each unit lowers it while it is inside its box."""
    length, flat = 0.0, _FLAT * rise
    while length < longest and rise > flat:
        fall, until = 0.0, longest
        for agent in range(len(p.x)):
            move = p.move[agent]
            if move != 0:
                one, other = (
                    (p.lower[agent] - p.unclipped[agent]) / move,
                    (p.upper[agent] - p.unclipped[agent]) / move,
                )
                enters, leaves = min(one, other), max(one, other)
                if enters > length:
                    until = min(until, enters)
                elif leaves > length:
                    until, fall = min(until, leaves), fall + move * move / p.give[agent]
        if rise <= fall * (until - length):
            return length + rise / fall
        rise, length = rise - fall * (until - length), until
    return length


@routine
def _most_violated(limits: Limits, p: Projection, count: int, slack: float) -> bool:
    """Put it at place `count` among the moving rows. False if every row is where its multiplier says."""
    worst = slack
    for row in range(len(limits.low)):
        multiplier = p.multipliers[row]
        if 0 < abs(multiplier) < limits.penalty:
            continue
        reached = flow(limits, row, p.x)
        is_high = multiplier > 0 or (multiplier == 0 and reached > limits.high[row])
        excess = reached - (limits.high[row] if is_high else limits.low[row])
        violation = excess if is_high == (multiplier == 0) else -excess
        if violation > worst:
            worst, p.moving[count], p.side[count], p.excess[count] = violation, row, 2.0 * is_high - 1, excess
    return worst > slack


@routine
def settle(limits: Limits, p: Projection) -> None:
    """From the given multipliers. The caller checks the answer, which is the last one reached."""
    penalty, multipliers = limits.penalty, p.multipliers
    for _ in range(100 + 20 * (len(multipliers) + len(p.x))):
        size = abs(limits.high[0])
        for agent in range(len(p.x)):
            p.x[agent] = min(max(p.unclipped[agent], p.lower[agent]), p.upper[agent])
            size += abs(p.x[agent])
        count, is_settled = 0, True
        for row in range(len(multipliers)):
            if 0 < abs(multipliers[row]) < penalty:
                limit = limits.high[row] if multipliers[row] > 0 else limits.low[row]
                p.moving[count], p.side[count] = row, 1.0 if multipliers[row] > 0 else -1.0
                p.excess[count] = flow(limits, row, p.x) - limit
                is_settled &= abs(p.excess[count]) <= _SETTLED * size
                count += 1
        if is_settled:
            if count == len(p.moving) or not _most_violated(limits, p, count, 2 * _SETTLED * size):
                return
            for a in range(count):
                p.excess[a] = 0.0  # Then the newcomer is sure to move into its piece.
            count += 1
        _newton_step(limits, p, count)
        rise, longest, blocked = 0.0, inf, -1
        for a in range(count):
            rise += p.step[a] * p.excess[a]
            end = p.side[a] * penalty * (p.step[a] * p.side[a] > 0)
            if p.step[a] != 0 and (end - multipliers[p.moving[a]]) / p.step[a] < longest:
                longest, blocked = (end - multipliers[p.moving[a]]) / p.step[a], a
        for agent in range(len(p.x)):
            total = 0.0
            for a in range(count):
                total -= limits.matrix[p.moving[a], agent] * p.step[a]
            p.move[agent] = total * p.give[agent] if p.lower[agent] < p.upper[agent] else 0.0
        length = _best_length(p, rise, longest)
        if not 0 < length < inf:
            return
        for agent in range(len(p.x)):
            p.unclipped[agent] += length * p.move[agent]
        for a in range(count):
            moved = p.side[a] * (multipliers[p.moving[a]] + length * p.step[a])
            if a == blocked and length >= longest:
                moved = penalty * (p.step[a] * p.side[a] > 0)
            multipliers[p.moving[a]] = p.side[a] * min(max(moved, 0.0), penalty)
