"""The filter's QP: the nearest point to g that satisfies `normals @ g <= limits`.

This is Goldfarb and Idnani's dual method for an identity Hessian. It is compiled here because a
default game solves dozens of these in less time than one call from Python to a QP library takes.
Vectors are rows of whole blocks.
"""

from math import hypot, inf, sqrt

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import WIDTH, combine, dot, load, store
from devcg_env.core.jit import inlined, routine

# Rows of `numbers`, each with one entry per active constraint.
_MULTIPLIER, _ALONG, _TRADE = range(3)


@inlined
def _orthogonalise(basis: Array, count: int, length: float, numbers: Array) -> float:
    """Take the span of `basis[:count]` out of `basis[count]`. Returns the length that is left."""
    for k in range(count):
        numbers[_ALONG, k] = 0.0
    for _ in range(2):
        for k in range(count):
            numbers[_TRADE, k] = dot(basis, k, basis, count)
        for k in range(count):
            numbers[_ALONG, k] += numbers[_TRADE, k]
            combine(basis, count, 1.0, basis, k, -numbers[_TRADE, k])
        left = sqrt(dot(basis, count, basis, count))
        if left > 0.5 * length:  # Little cancelled, so a second pass would change nothing.
            break
    return left


@routine
def _drop(leaving: int, count: int, basis: Array, triangle: Array, numbers: Array, active: Array) -> None:
    """Remove one active constraint, and rotate `normals[active] = triangle @ basis` back into shape."""
    blocks = basis.shape[1] // WIDTH
    for k in range(leaving, count - 1):
        numbers[_MULTIPLIER, k], active[k] = numbers[_MULTIPLIER, k + 1], active[k + 1]
        for column in range(k + 2):
            triangle[k, column] = triangle[k + 1, column]
    for k in range(leaving, count - 1):
        length = hypot(triangle[k, k], triangle[k, k + 1])
        cosine, sine = triangle[k, k] / length, triangle[k, k + 1] / length
        for row in range(k, count - 1):
            first, second = triangle[row, k], triangle[row, k + 1]
            triangle[row, k], triangle[row, k + 1] = (
                cosine * first + sine * second,
                cosine * second - sine * first,
            )
        for block in range(k * blocks, (k + 1) * blocks):
            upper, lower = load(basis, block), load(basis, block + blocks)
            store(basis, block, cosine * upper + sine * lower)
            store(basis, block + blocks, cosine * lower - sine * upper)


@inlined
def _activate(
    entering: int, count: int, points: Array, row: int, normals: Array, limits: Array, lengths: Array,
    basis: Array, triangle: Array, numbers: Array, active: Array,
) -> int:  # fmt: skip
    """Move the point onto one more constraint. Returns the new active count, or -1 if none exists."""
    multiplier = 0.0
    while True:
        combine(basis, count, 0.0, normals, entering, 1.0)
        left = _orthogonalise(basis, count, lengths[entering], numbers)
        leaving, partial = -1, inf
        for k in range(count - 1, -1, -1):
            trade = numbers[_ALONG, k]
            for later in range(k + 1, count):
                trade -= triangle[later, k] * numbers[_TRADE, later]
            numbers[_TRADE, k] = trade = trade / triangle[k, k]
            if trade > 0 and numbers[_MULTIPLIER, k] < partial * trade:
                leaving, partial = k, numbers[_MULTIPLIER, k] / trade
        independent = left > 1e-14 * lengths[entering] and count < len(basis) - 1
        full = (
            max(dot(normals, entering, points, row) - limits[entering], 0.0) / left**2 if independent else inf
        )
        step = min(full, partial)
        if not step < inf:
            return -1
        if independent:
            combine(points, row, 1.0, basis, count, -step)
        for k in range(count):
            numbers[_MULTIPLIER, k] = max(numbers[_MULTIPLIER, k] - step * numbers[_TRADE, k], 0.0)
        multiplier += step
        if full <= partial:
            combine(basis, count, 1 / left, basis, count, 0.0)
            for k in range(count):
                triangle[count, k] = numbers[_ALONG, k]
            triangle[count, count], numbers[_MULTIPLIER, count], active[count] = left, multiplier, entering
            return count + 1
        _drop(leaving, count, basis, triangle, numbers, active)
        count -= 1


@routine
def _polish(
    count: int, points: Array, row: int, normals: Array, limits: Array,
    basis: Array, triangle: Array, numbers: Array, active: Array,
) -> None:  # fmt: skip
    """Put the point back on the active constraints, after rounding has let it drift."""
    for k in range(count):
        drift = dot(normals, active[k], points, row) - limits[active[k]]
        for earlier in range(k):
            drift -= triangle[k, earlier] * numbers[_TRADE, earlier]
        numbers[_TRADE, k] = drift / triangle[k, k]
    for k in range(count):
        combine(points, row, 1.0, basis, k, -numbers[_TRADE, k])


@routine
def move_inside(
    points: Array, row: int, normals: Array, limits: Array, lengths: Array, reached: Array,
    constraints: int, slack: float, basis: Array, triangle: Array, numbers: Array, active: Array,
) -> bool:  # fmt: skip
    """Move `points[row]` in place until no constraint is missed by more than `slack`. False if stuck.

    `reached` holds `normals @ points[row]`, before and after.
    """
    count = 0
    for _ in range(50 + 10 * constraints):
        entering, furthest = -1, 0.0
        for constraint in range(constraints):
            missed = reached[constraint] - limits[constraint]
            if missed > slack and missed > furthest * lengths[constraint]:
                entering, furthest = constraint, missed / lengths[constraint]
        if entering < 0:
            return True
        drifted = False
        for k in range(count):
            drifted |= active[k] == entering
        if drifted:
            _polish(count, points, row, normals, limits, basis, triangle, numbers, active)
        else:
            count = _activate(
                entering, count, points, row, normals, limits, lengths, basis, triangle, numbers, active
            )
        if count < 0:
            break
        for constraint in range(constraints):
            reached[constraint] = dot(normals, constraint, points, row)
    return False
