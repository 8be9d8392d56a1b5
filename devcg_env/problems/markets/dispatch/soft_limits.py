"""The one small problem behind dispatch: a weighted projection with limits that can be bought off.

    minimise  sum_j (z_j - target_j)^2 / (2 give_j) + penalty * sum_k (distance of A_k . x from its limits)
    over      lower <= z <= upper

Each z_j is a *piece*, and x sums the pieces of each *column*. A column is a unit, with a piece for each
of its blocks, or a DC line.

It is solved in the dual. With a multiplier m_k in [-penalty, penalty] on each row,
`z = clip(target - give * A^T m)`, so the box costs nothing. Newton's method moves the multipliers that
lie strictly inside a linear stretch, with an exact line search, and the most violated row joins them.
The unclipped point is moved by steps and never recomputed: with a large `give`, rounding then falls on
the costs, where it is harmless, and not on z.

Everything here is inlined. A call copies all of `Projection`, which on a small grid costs more than the work.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined

_SETTLED = 2e-14
_DEPENDENT, _LEAST_PIVOT = 1e-12, 1e-40
# A line search stops where this share of its slope is left, so it never crosses a range of equal prices.
_FLAT = 1e-5
_MOST_PASSES = 12


class Limits(NamedTuple):
    """Row 0 is the balance of power, and the others are lines."""

    matrix: Array  # [row, column]
    low: Array
    high: Array
    penalty: float
    by_column: Array  # the matrix transposed


class Projection(NamedTuple):
    """The caller sets the first eight, with `unclipped` to match the multipliers, and reads `x`."""

    column: Array  # [piece]
    lower: Array
    upper: Array
    give: Array
    unclipped: Array
    # A linear cost has no finite `give`, so it is bent about a `centre`. This share of its bend is made up.
    made_up: Array
    centre: Array
    multipliers: Array  # [row]
    x: Array  # [column]

    flows: Array  # [row]
    by_column: Array  # [column]: scratch
    move: Array  # [piece]
    # For the line search: at what length each piece enters and leaves its box, and two lists of pieces.
    enters: Array
    leaves: Array
    waiting: Array
    inside: Array
    # The rows that are moving, each with its side (1 for the high limit), excess and Newton step.
    moving: Array
    side: Array
    excess: Array
    step: Array
    factor: Array


@njit
def new_projection(limits: Limits, column: Array) -> Projection:
    """`column[piece]` says whose each piece is."""
    rows, columns = limits.matrix.shape
    most = min(rows, 2 * columns + 8)
    own, few, lists = np.zeros((9, len(column))), np.zeros((3, most)), np.zeros((2, len(column)), np.int64)
    return Projection(
        column, own[0], own[1], own[2], own[3], own[4], own[5], np.zeros(rows), np.zeros(columns),
        np.zeros(rows), np.zeros(columns), own[6], own[7], own[8], lists[0], lists[1],
        np.zeros(most, np.int64), few[0], few[1], few[2], np.zeros((most, most)),
    )  # fmt: skip


@inlined
def flow(limits: Limits, row: int, x: Array) -> float:
    total = 0.0
    for column in range(len(x)):
        total += limits.matrix[row, column] * x[column]
    return total


@inlined
def all_flows(limits: Limits, x: Array, flows: Array) -> None:
    """`flow` for every row. Column by column, the sums run side by side."""
    flows[:] = 0.0
    for column in range(len(x)):
        amount = x[column]
        if amount != 0:
            for row in range(len(flows)):
                flows[row] += limits.by_column[column, row] * amount


@inlined
def all_prices(limits: Limits, multipliers: Array, prices: Array) -> None:
    """What a MW earns in each column."""
    prices[:] = 0.0
    for row in range(len(multipliers)):
        multiplier = multipliers[row]
        if multiplier != 0:
            for column in range(len(prices)):
                prices[column] -= limits.matrix[row, column] * multiplier


@inlined
def _factorise(limits: Limits, p: Projection, count: int, ridge: float) -> bool:
    """Cholesky's factor of the dual's curvature in the moving rows, its diagonal raised by a share `ridge`.

    A dependent row gets a tiny pivot. False if rounding has made a pivot clearly negative.
    """
    matrix, factor, free, is_sound = limits.matrix, p.factor, 0, True
    for piece in range(len(p.column)):
        if p.lower[piece] < p.unclipped[piece] < p.upper[piece]:
            p.inside[free], free = piece, free + 1
    for a in range(count):
        for b in range(a + 1):
            total = 0.0
            for k in range(free):
                piece = p.inside[k]
                column = p.column[piece]
                total += matrix[p.moving[a], column] * matrix[p.moving[b], column] * p.give[piece]
            whole = total
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = total / factor[b, b]
            else:
                is_sound &= total >= -_DEPENDENT * whole
                factor[a, a] = sqrt(max(total + ridge * whole, _DEPENDENT * whole, _LEAST_PIVOT))
    return is_sound


@inlined
def _newton_step(limits: Limits, p: Projection, count: int, rounding: float) -> None:
    """Along a dependent row it is so long that it runs until a piece or a multiplier meets an end.

    Such a row is passed over if the others explain its excess up to `rounding`: noise must not steer.
    """
    factor = p.factor
    for ridge in (0.0, _DEPENDENT):
        if _factorise(limits, p, count, ridge):
            break
    for a in range(count):
        total, explained = p.excess[a], 0.0
        for k in range(a):
            total -= factor[a, k] * p.step[k]
            explained += factor[a, k] ** 2
        is_dependent = factor[a, a] ** 2 <= 100 * max(_DEPENDENT * explained, _LEAST_PIVOT)
        p.step[a] = 0.0 if is_dependent and abs(total) <= rounding else total / factor[a, a]
    for a in range(count - 1, -1, -1):
        for k in range(a + 1, count):
            p.step[a] -= factor[k, a] * p.step[k]
        p.step[a] /= factor[a, a]


@inlined
def _sift_down(heap: Array, size: int, place: int, keys: Array) -> None:
    """Restore a binary heap, least key first, below `place`."""
    item = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[item] <= keys[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = item


@inlined
def _best_length(p: Projection, rise: float, longest: float) -> float:
    """The dual's slope starts at `rise`, and each piece lowers it while it is inside its box."""
    waiting = inside = 0
    for piece in range(len(p.column)):
        move = p.move[piece]
        if move != 0:
            one = (p.lower[piece] - p.unclipped[piece]) / move
            other = (p.upper[piece] - p.unclipped[piece]) / move
            p.enters[piece], p.leaves[piece] = min(one, other), max(one, other)
            if 0 < p.enters[piece] < longest:
                p.waiting[waiting], waiting = piece, waiting + 1
            elif p.enters[piece] <= 0 < p.leaves[piece]:
                p.inside[inside], inside = piece, inside + 1
    for place in range(waiting // 2 - 1, -1, -1):
        _sift_down(p.waiting, waiting, place, p.enters)

    length, flat = 0.0, _FLAT * rise
    while length < longest and rise > flat:
        # The pieces inside are summed afresh: their weights differ too much to be added and taken away.
        fall, until, still_inside = 0.0, longest, 0
        for k in range(inside):
            piece = p.inside[k]
            if p.leaves[piece] > length:
                until, fall = min(until, p.leaves[piece]), fall + p.move[piece] ** 2 / p.give[piece]
                p.inside[still_inside], still_inside = piece, still_inside + 1
        inside = still_inside
        if waiting:
            until = min(until, p.enters[p.waiting[0]])
        if rise <= fall * (until - length):
            return length + rise / fall
        rise, length = rise - fall * (until - length), until
        while waiting and p.enters[p.waiting[0]] <= length:
            p.inside[inside], inside, waiting = p.waiting[0], inside + 1, waiting - 1
            p.waiting[0] = p.waiting[waiting]
            _sift_down(p.waiting, waiting, 0, p.enters)
    return length


@inlined
def _most_violated(limits: Limits, p: Projection, count: int, slack: float) -> bool:
    """Put it at place `count` among the moving rows. False if every row is where its multiplier says."""
    worst = slack
    all_flows(limits, p.x, p.flows)
    for row in range(len(limits.low)):
        multiplier = p.multipliers[row]
        if 0 < abs(multiplier) < limits.penalty:
            continue
        reached = p.flows[row]
        is_high = multiplier > 0 or (multiplier == 0 and reached > limits.high[row])
        excess = reached - (limits.high[row] if is_high else limits.low[row])
        violation = excess if is_high == (multiplier == 0) else -excess
        if violation > worst:
            worst, p.moving[count], p.side[count], p.excess[count] = violation, row, 2.0 * is_high - 1, excess
    return worst > slack


@inlined
def _amount(p: Projection, piece: int) -> float:
    return min(max(p.unclipped[piece], p.lower[piece]), p.upper[piece])


@inlined
def _settle(limits: Limits, p: Projection) -> None:
    penalty, multipliers = limits.penalty, p.multipliers
    for _ in range(100 + 20 * (len(multipliers) + len(p.column))):
        size = abs(limits.high[0])
        p.x[:] = 0.0
        for piece in range(len(p.column)):
            amount = _amount(p, piece)
            p.x[p.column[piece]] += amount
            size += abs(amount)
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
                p.excess[a] = 0.0  # Then the newcomer is sure to move into its stretch.
            count += 1
        _newton_step(limits, p, count, _SETTLED * size / 2)
        rise, longest, blocked = 0.0, inf, -1
        for a in range(count):
            rise += p.step[a] * p.excess[a]
            end = p.side[a] * penalty * (p.step[a] * p.side[a] > 0)
            if p.step[a] != 0 and (end - multipliers[p.moving[a]]) / p.step[a] < longest:
                longest, blocked = (end - multipliers[p.moving[a]]) / p.step[a], a
        p.by_column[:] = 0.0
        for a in range(count):
            for column in range(len(p.x)):
                p.by_column[column] -= limits.matrix[p.moving[a], column] * p.step[a]
        for piece in range(len(p.column)):
            can_move = p.lower[piece] < p.upper[piece]
            p.move[piece] = p.by_column[p.column[piece]] * p.give[piece] if can_move else 0.0
        length = _best_length(p, rise, longest)
        if not 0 < length < inf:
            return
        for piece in range(len(p.column)):
            p.unclipped[piece] += length * p.move[piece]
        for a in range(count):
            moved = p.side[a] * (multipliers[p.moving[a]] + length * p.step[a])
            if a == blocked and length >= longest:
                moved = penalty * (p.step[a] * p.side[a] > 0)
            multipliers[p.moving[a]] = p.side[a] * min(max(moved, 0.0), penalty)


@inlined
def settle(limits: Limits, p: Projection) -> None:
    """From the given multipliers. The caller checks the answer, which is the last one reached.

    Each centre follows the answer until that stops moving, so that a made-up bend leaves no trace.
    """
    for _ in range(_MOST_PASSES):
        _settle(limits, p)
        has_moved = False
        for piece in range(len(p.column)):
            if p.made_up[piece]:
                amount = _amount(p, piece)
                shift = (amount - p.centre[piece]) * p.made_up[piece]
                has_moved |= abs(shift) > 1e-9 * (p.upper[piece] - p.lower[piece]) > 0
                p.unclipped[piece] += shift
                p.centre[piece] = amount
        if not has_moved:
            return
