"""The cutting plane's master QP, on a box:

    minimise  sum over owners of max over their cuts of (height + slope . x)  +  rho / 2 * |x - centre|^2
    subject to  height + slope . x <= 0  for every constraint

It is solved in the dual. Given weights w >= 0 on the rows, which sum to 1 for each owner, the best x is
`clip(centre - w @ slopes / rho)`. So the box costs nothing, and the only matrix is as large as the
number of rows in use. Each Newton step on the weights ends with an exact line search.

Rows come as `width` cuts for each owner, then the constraints, then one row of zeros. A height of
minus infinity marks an empty row. Vectors are rows of whole blocks.
"""

from math import inf, sqrt

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import (
    WIDTH,
    combine,
    dot,
    filled,
    greater,
    largest,
    load,
    maximum,
    minimum,
    only,
    store,
    total,
)
from devcg_env.core.jit import routine

# Rows of `vectors`. The caller sets the first three, and reads POINT.
LOWER, UPPER, CENTRE, POINT, _UNCLIPPED, _MOVE, _ENTERS, _LEAVES, VECTORS = range(9)
# Rows of `numbers`, each with one entry per row of the problem or per trade. The caller sets the first two.
HEIGHT, WEIGHT, _LENGTH, _LEVEL, _PLANNED, _RATE, _EXCESS, _LEFT, _NEWTON, _TRADED, NUMBERS = range(11)
# Rows of `trades`. A trade moves weight to a row, from its owner's heaviest cut or from the row of zeros.
_TO, _FROM, TRADES = range(3)

_CUT_ROUNDING = 16 * np.finfo(float).eps
_DEPENDENT = 1e-13
_PATIENCE = 100


@routine
def _point_of_weights(rho: float, slopes: Array, vectors: Array, numbers: Array) -> None:
    for axis in range(vectors.shape[1]):
        vectors[_UNCLIPPED, axis] = vectors[CENTRE, axis]
    for row in range(len(slopes)):
        if numbers[WEIGHT, row] > 0:
            combine(vectors, _UNCLIPPED, 1.0, slopes, row, -numbers[WEIGHT, row] / rho)


@routine
def _pull(rows: int, numbers: Array) -> float:
    """The size of the terms in `w @ slopes` over the first rows, which sets its rounding error."""
    pull = 0.0
    for row in range(rows):
        pull += numbers[WEIGHT, row] * numbers[_LENGTH, row]
    return pull


@routine
def _list_trades(owners: int, width: int, reach: float, numbers: Array, trades: Array) -> int:
    """Count those to the rows in use and to the most violated ones, or 0 if none would gain."""
    zeros, count, gains = numbers.shape[1] - 1, 0, False
    # A group is an owner's cuts, or one constraint.
    for group in range(zeros - owners * (width - 1)):
        first = group * width if group < owners else group + owners * (width - 1)
        stop, source, entering = first + 1, zeros, -1
        if group < owners:
            stop, source = first + width, first
            for row in range(first, stop):
                source = row if numbers[WEIGHT, row] > numbers[WEIGHT, source] else source
        for row in range(first, stop):
            if row == source or numbers[HEIGHT, row] == -inf:
                continue
            excess = numbers[_LEVEL, row] - numbers[_LEVEL, source]
            size = abs(numbers[HEIGHT, row]) + abs(numbers[HEIGHT, source])
            if abs(excess) <= _CUT_ROUNDING * (
                size + reach * (numbers[_LENGTH, row] + numbers[_LENGTH, source])
            ):
                excess = 0.0
            if numbers[WEIGHT, row] > 0:
                place = count
            elif excess > (0.0 if entering < 0 else numbers[_EXCESS, entering]):
                place = entering = count if entering < 0 else entering
            else:
                continue
            trades[_TO, place], trades[_FROM, place], numbers[_EXCESS, place] = row, source, excess
            count += place == count
            gains |= excess != 0
    return count if gains else 0


@routine
def _factorise(
    count: int, slopes: Array, vectors: Array, trades: Array, basis: Array, triangle: Array, numbers: Array
) -> None:
    """Gram-Schmidt on the trades' slopes, over the coordinates that the box leaves free."""
    blocks = slopes.shape[1] // WIDTH
    for k in range(count):
        whole = filled(0.0)
        for block in range(blocks):
            point = load(vectors, POINT * blocks + block)
            free = greater(point, load(vectors, LOWER * blocks + block))
            free &= greater(load(vectors, UPPER * blocks + block), point)
            slope = load(slopes, trades[_TO, k] * blocks + block)
            slope -= load(slopes, trades[_FROM, k] * blocks + block)
            whole += slope * slope
            store(basis, k * blocks + block, only(free, slope))
        # A dependent trade gets a tiny pivot, and so runs until some weight is used up.
        triangle[k, k] = _DEPENDENT**2 * total(whole) + 1e-200
    for k in range(count):
        square = dot(basis, k, basis, k) + triangle[k, k]
        triangle[k, k] = sqrt(square)
        for later in range(k + 1, count):
            share = dot(basis, k, basis, later) / square
            triangle[k, later] = share * triangle[k, k]
            combine(basis, later, 1.0, basis, k, -share)


@routine
def _freeze(trade: int, count: int, triangle: Array, numbers: Array) -> None:
    """Take one trade out of the factor, by rotating its row into the later ones."""
    for k in range(trade + 1, count):
        length = sqrt(triangle[k, k] ** 2 + triangle[trade, k] ** 2)
        cosine, sine = triangle[k, k] / length, triangle[trade, k] / length
        for column in range(k, count):
            kept, taken = triangle[k, column], triangle[trade, column]
            triangle[k, column] = cosine * kept + sine * taken
            triangle[trade, column] = cosine * taken - sine * kept
    for k in range(count):
        triangle[k, trade] = triangle[trade, k] = 0.0
    triangle[trade, trade], numbers[_LEFT, trade] = 1.0, 0.0


@routine
def _plan(count: int, rho: float, trades: Array, triangle: Array, numbers: Array) -> None:
    """Follow Newton's direction, and whenever a weight reaches 0 go on without the trades that touch it."""
    rows = numbers.shape[1]
    for row in range(rows):
        numbers[_PLANNED, row] = numbers[WEIGHT, row]
    for k in range(count):
        numbers[_LEFT, k], numbers[_TRADED, k] = rho * numbers[_EXCESS, k], 0.0
    for _ in range(count):
        for k in range(count):
            amount = numbers[_LEFT, k]
            for earlier in range(k):
                amount -= triangle[earlier, k] * numbers[_NEWTON, earlier]
            numbers[_NEWTON, k] = amount / triangle[k, k]
        for row in range(rows):
            numbers[_RATE, row] = 0.0
        for k in range(count - 1, -1, -1):
            amount = numbers[_NEWTON, k]
            for later in range(k + 1, count):
                amount -= triangle[k, later] * numbers[_NEWTON, later]
            numbers[_NEWTON, k] = amount = amount / triangle[k, k]
            numbers[_RATE, trades[_TO, k]] += amount
            numbers[_RATE, trades[_FROM, k]] -= amount
        share, emptied = 1.0, -1
        for row in range(rows - 1):
            if numbers[_PLANNED, row] + share * numbers[_RATE, row] < 0:
                share, emptied = -numbers[_PLANNED, row] / numbers[_RATE, row], row
        for row in range(rows - 1):
            numbers[_PLANNED, row] = max(numbers[_PLANNED, row] + share * numbers[_RATE, row], 0.0)
        for k in range(count):
            numbers[_TRADED, k] += share * numbers[_NEWTON, k]
            numbers[_LEFT, k] *= 1 - share
        if emptied < 0:
            return
        numbers[_PLANNED, emptied] = 0.0
        for k in range(count):
            if trades[_TO, k] == emptied or trades[_FROM, k] == emptied:
                _freeze(k, count, triangle, numbers)


@routine
def _best_share(rise: float, vectors: Array) -> float:
    """How much of the move to make. The dual's slope starts at `rise`, and free coordinates lower it."""
    blocks = vectors.shape[1] // WIDTH
    for axis in range(vectors.shape[1]):
        start, move = vectors[_UNCLIPPED, axis], vectors[_MOVE, axis]
        pace = 1 / move if move != 0 else 0.0
        at_lower, at_upper = (vectors[LOWER, axis] - start) * pace, (vectors[UPPER, axis] - start) * pace
        vectors[_ENTERS, axis], vectors[_LEAVES, axis] = min(at_lower, at_upper), max(at_lower, at_upper)
    share = 0.0
    while share < 1:
        squares, back = filled(0.0), filled(-1.0)
        for block in range(blocks):
            enters, leaves = load(vectors, _ENTERS * blocks + block), load(vectors, _LEAVES * blocks + block)
            waiting, not_past = greater(enters, share), greater(leaves, share)
            move = only(not_past & ~waiting, load(vectors, _MOVE * blocks + block))
            squares += move * move
            ahead = only(waiting, enters) + only(not_past & ~waiting, leaves) + only(~not_past, filled(1.0))
            back = maximum(back, -1.0 * ahead)
        until, fall = -largest(back), total(squares)
        if rise < fall * (until - share):
            share += rise / fall
            return 1.0 if share > 1 - 1e-9 else share
        rise, share = rise - fall * (until - share), until
    return 1.0


@routine
def solve_master(
    owners: int, width: int, rho: float, slopes: Array, vectors: Array, numbers: Array,
    trades: Array, basis: Array, triangle: Array,
) -> bool:  # fmt: skip
    """Start from the given weights, and leave the best ones there. False if they were not found."""
    rows, blocks = len(slopes), slopes.shape[1] // WIDTH
    for row in range(rows):
        numbers[_LENGTH, row] = sqrt(dot(slopes, row, slopes, row))
    reach, greatest_pull = sqrt(dot(vectors, CENTRE, vectors, CENTRE)), 0.0
    _point_of_weights(rho, slopes, vectors, numbers)
    for step in range(500 + 20 * rows):
        for block in range(blocks):
            point = maximum(load(vectors, _UNCLIPPED * blocks + block), load(vectors, LOWER * blocks + block))
            store(vectors, POINT * blocks + block, minimum(point, load(vectors, UPPER * blocks + block)))
        for row in range(rows):
            numbers[_LEVEL, row] = numbers[HEIGHT, row] + dot(slopes, row, vectors, POINT)
        reach, pull = max(reach, sqrt(dot(vectors, POINT, vectors, POINT))), _pull(rows, numbers)
        greatest_pull = max(greatest_pull, pull)
        if step > _PATIENCE + rows:  # Steep cuts that cancel: ask no more than the weights can resolve.
            reach = max(reach, _pull(owners * width, numbers) / rho)
        count = _list_trades(owners, width, reach, numbers, trades)
        if count == 0:
            if greatest_pull <= 1e4 * (pull + rho * reach):
                return True
            # Far larger weights on the way have left their rounding in the point.
            _point_of_weights(rho, slopes, vectors, numbers)
            greatest_pull = 0.0
            continue
        _factorise(count, slopes, vectors, trades, basis, triangle, numbers)
        _plan(count, rho, trades, triangle, numbers)
        rise = 0.0
        for k in range(count):
            rise += numbers[_TRADED, k] * numbers[_EXCESS, k] / rho
        for block in range(blocks):
            move = filled(0.0)
            for k in range(count):
                slope = load(slopes, trades[_TO, k] * blocks + block)
                move += numbers[_TRADED, k] * (load(slopes, trades[_FROM, k] * blocks + block) - slope)
            store(vectors, _MOVE * blocks + block, move * (1 / rho))
        if not 0 < rise < inf:
            return False
        share = _best_share(rise, vectors)
        combine(vectors, _UNCLIPPED, 1.0, vectors, _MOVE, share)
        for row in range(rows):
            numbers[WEIGHT, row] = (1 - share) * numbers[WEIGHT, row] + share * numbers[_PLANNED, row]
    return False
