"""The recursion of the gradient filter.

Rounding is absorbed by a handicap h = `rounding` max|g| max|x| taken off every edge, with maxima over
the points so far. `rounding` is 16 eps. A gradient is corrected when it closes a cycle above h / 2, and
the QP aims at h / 4. Stored cycles therefore stay strictly negative, which keeps every later QP feasible.

Large gradients cannot buy a handicap above `most`. Beyond it, the first gradient is taken off all of
them, which changes no cycle, and what rounding is left counts against the agent.
"""

from math import inf, sqrt

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import WIDTH, combine, dot, filled, largest, load, maximum, scratch, store, total
from devcg_env.core.jit import inlined, kernel, routine
from devcg_env.core.threads import DONE, STOP
from devcg_env.mechanisms.filter.nearest_point import move_inside

# Below this many points the recursion costs no more than trying to avoid it.
_SHORTCUT_FROM = 64
_PROOF_SHARE = 0.1  # of the time, where the proof fails
# Rows of `lines`, each with one entry per point.
_EDGE_IN, _EDGE_OUT, _PATH_IN, _LIMIT, _LENGTH, _POTENTIAL = range(6)


@inlined
def _edges(x: Array, g: Array, earlier: int, later: int) -> tuple[float, float]:
    """The weights of the edges to and from `later`, differenced first as converged points nearly coincide."""
    blocks = x.shape[1] // WIDTH
    forth = back = filled(0.0)
    for block in range(blocks):
        there, here = earlier * blocks + block, later * blocks + block
        step = load(x, here) - load(x, there)
        forth += load(g, there) * step
        back -= load(g, here) * step
    return total(forth), total(back)


@inlined
def _longest_through(paths: Array, row: int, lines: Array, line: int, points: int) -> float:
    """`max(paths[row] + lines[line])`. Entries past `points` are -inf in `paths`."""
    stride = paths.shape[1] // WIDTH
    best = filled(-inf)
    for block in range((points + WIDTH - 1) // WIDTH):
        best = maximum(best, load(paths, row * stride + block) + load(lines, line * stride + block))
    return largest(best)


@inlined
def _raise_row(target: Array, row: int, source: Array, source_row: int, added: float, points: int) -> None:
    """`target[row] = max(target[row], source[source_row] + added)`."""
    stride = target.shape[1] // WIDTH
    for block in range((points + WIDTH - 1) // WIDTH):
        longer = load(source, source_row * stride + block) + added
        store(target, row * stride + block, maximum(load(target, row * stride + block), longer))


@inlined
def _clear_row(target: Array, row: int) -> None:
    stride = target.shape[1] // WIDTH
    for block in range(stride):
        store(target, row * stride + block, -inf)


@routine
def _proves_consistent(
    x: Array, g: Array, points: int, rounding: float, capped: float, paths: Array, lines: Array, pulse: Array
) -> bool:
    """Look for function values that fit all the gradients: if there are any, no cycle is positive.

    The trapezoid rule gives them outright for a quadratic. A few relaxation sweeps mend the rest.
    """
    steepest, furthest, done = 0.0, 0.0, pulse[DONE]
    for point in range(points):
        pulse[DONE] = done + _PROOF_SHARE / 4 * (point / points) ** 2
        if pulse[STOP]:
            return True
        _clear_row(paths, point)
        steepest, furthest = max(steepest, dot(g, point, g, point)), max(furthest, dot(x, point, x, point))
        handicap = (capped or rounding * sqrt(steepest) * sqrt(furthest)) / 4
        for earlier in range(point):
            forth, back = _edges(x, g, earlier, point)
            paths[point, earlier], paths[earlier, point] = forth - handicap, back - handicap
        forth, back = _edges(x, g, point, points - 1)
        lines[_POTENTIAL, point] = (back - forth) / 2
    for sweep in range(points // 16):
        settled, pulse[DONE] = True, done + _PROOF_SHARE * (0.25 + 12 * sweep / points)
        for k in range(points):
            point = k if sweep % 2 else points - 1 - k
            value = _longest_through(paths, point, lines, _POTENTIAL, points)
            if value > lines[_POTENTIAL, point]:
                lines[_POTENTIAL, point], settled = value, False
        if settled or pulse[STOP]:
            return True
    return False


@routine
def _retreat(g: Array, new: int, normals: Array, paths: Array, lines: Array, slack: float) -> None:
    """If rounding stalls the QP, blend towards the earlier gradient that is known to be feasible."""
    anchor = 0
    for earlier in range(new):
        if paths[0, earlier] + lines[_EDGE_IN, earlier] > paths[0, anchor] + lines[_EDGE_IN, anchor]:
            anchor = earlier
    kept = 1.0
    for earlier in range(new):
        limit, reached = lines[_LIMIT, earlier] + slack, dot(normals, earlier, g, new)
        if reached > limit:
            safe = dot(normals, earlier, g, anchor)
            kept = min(kept, (limit - safe) / (reached - safe) if safe < limit else 0.0)
    combine(g, new, kept, g, anchor, 1 - kept)
    for earlier in range(new):
        lines[_EDGE_OUT, earlier] = dot(normals, earlier, g, new)


@routine
def _levelled(x: Array, g: Array, points: int, rounding: float, most: float) -> bool:
    """Take the first gradient off all, if they are so large that the handicap would exceed `most`."""
    steepest = furthest = 0.0
    for point in range(points):
        steepest, furthest = max(steepest, dot(g, point, g, point)), max(furthest, dot(x, point, x, point))
    if rounding * sqrt(steepest) * sqrt(furthest) <= most:
        return False
    for point in range(points - 1, -1, -1):
        combine(g, point, 1.0, g, 0, -1.0)
    return True


@routine
def _filter(
    x: Array, g: Array, points: int, rounding: float, most: float, paths: Array, lines: Array, normals: Array,
    basis: Array, triangle: Array, numbers: Array, active: Array, pulse: Array,
) -> float:  # fmt: skip
    """Correct `g[:points]` in place, and return the sum of squared corrections."""
    capped, done = most if _levelled(x, g, points, rounding, most) else 0.0, pulse[DONE]
    if points >= _SHORTCUT_FROM and _proves_consistent(x, g, points, rounding, capped, paths, lines, pulse):
        return 0.0
    blocks = x.shape[1] // WIDTH
    edges_out, limits, lengths = lines[_EDGE_OUT], lines[_LIMIT], lines[_LENGTH]
    error = steepest = furthest = 0.0
    for new in range(points):
        pulse[DONE] = done + _PROOF_SHARE + (1 - _PROOF_SHARE) * (new / points) ** 3
        if pulse[STOP]:
            break
        steepest, furthest = max(steepest, dot(g, new, g, new)), max(furthest, dot(x, new, x, new))
        handicap = capped or min(rounding * sqrt(steepest) * sqrt(furthest), most)
        for earlier in range(new):
            forth, edges_out[earlier] = _edges(x, g, earlier, new)
            lines[_EDGE_IN, earlier] = forth - handicap
        violated = False
        for earlier in range(new):
            lines[_PATH_IN, earlier] = _longest_through(paths, earlier, lines, _EDGE_IN, new)
            limits[earlier] = handicap / 4 - lines[_PATH_IN, earlier]
            violated |= edges_out[earlier] - limits[earlier] > handicap / 4
        if violated:
            for earlier in range(new):
                squares = filled(0.0)
                for block in range(blocks):
                    normal = load(x, earlier * blocks + block) - load(x, new * blocks + block)
                    store(normals, earlier * blocks + block, normal)
                    squares += normal * normal
                lengths[earlier] = sqrt(total(squares))
            combine(normals, new, 0.0, g, new, 1.0)
            slack = handicap / 4
            if not move_inside(
                g, new, normals, limits, lengths, edges_out, new, slack, basis, triangle, numbers, active
            ):
                _retreat(g, new, normals, paths, lines, slack)
            combine(normals, new, 1.0, g, new, -1.0)
            error += dot(normals, new, normals, new)
            steepest = max(steepest, dot(g, new, g, new))

        _clear_row(paths, new)
        for earlier in range(new):
            _raise_row(paths, new, paths, earlier, edges_out[earlier] - handicap, new)
        paths[new, new] = 0.0
        for earlier in range(new):
            _raise_row(paths, earlier, paths, new, lines[_PATH_IN, earlier], new + 1)
    return error


@inlined
def _gather(source: Array, index: int, target: Array, row: int) -> None:
    size = source.shape[1]
    if size == target.shape[1]:
        for block in range(size // WIDTH):
            store(target, row * (size // WIDTH) + block, load(source, index * (size // WIDTH) + block))
    else:
        for k in range(size):
            target[row, k] = source[index, k]


@kernel
def filter_series(
    start: int, stop: int, pulse: Array, states: Array, gradients: Array, order: Array, rounding: float,
    allowance: float, errors: Array, filtered: Array,
) -> None:  # fmt: skip
    """Filter series `start:stop`. `order[series]` lists rows of `states[row, n]`; -1 is skipped.

    If `filtered` has rows, the corrected gradients are written to it.
    """
    most, size = order.shape[1], states.shape[1]
    blocks, stride, rank = -(-size // WIDTH), -(-most // WIDTH), min(most, size) + 1
    x, g, normals = scratch(most, blocks), scratch(most, blocks), scratch(most, blocks)
    paths, lines, basis = scratch(most, stride), scratch(6, stride), scratch(rank, blocks)
    triangle, numbers, active = np.zeros((rank, rank)), np.zeros((3, rank)), np.zeros(rank, np.int64)
    for series in range(start, stop):
        points, pulse[DONE] = 0, series - start
        for index in order[series]:
            if index >= 0:
                _gather(states, index, x, points)
                _gather(gradients, index, g, points)
                points += 1
        errors[series] = _filter(
            x, g, points, rounding, allowance, paths, lines, normals, basis, triangle, numbers, active, pulse
        )
        for point in range(len(filtered)):
            for k in range(size):
                filtered[point, k] = g[point, k]
