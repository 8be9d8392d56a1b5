"""Projected gradient descent with spectral (Barzilai-Borwein) steps, on many problems at once.

    x <- project(x - step * gradient(x)),    1 / step = the curvature seen along the last move

It needs no function values, and is quick on smooth problems. It has no line search and jams at a
kink, so it says which problems it settled; the bundle method takes the rest. Each problem stops by
its own figures, so its answer does not depend on the others in the batch.
"""

from collections.abc import Callable

import numpy as np

from devcg_env.core import Array

# Residuals as shares of the size of x: where to stop, and what may be rounding once progress ends.
_EXACT_RESIDUAL, _NOISY_RESIDUAL = 1e-13, 1e-9
_STEP_RANGE = 1e6
_TINY = np.finfo(float).tiny


def dots(a: Array, b: Array) -> Array:
    return np.add.reduce(a * b, -1)


def descend(
    gradient: Callable[[Array, Array], Array],
    project: Callable[[Array], Array],
    start: Array,
    first_step: Array,
    width: float,
    reduction: float,
    patience: int,
) -> tuple[Array, Array]:
    """The best points `[problem, n]`, and whether each cut its residual to `reduction` of the start's.

    `gradient(problems, x)` serves the problems whose indices it is given, and `width` is that of
    the feasible set. A problem is given up when `patience` steps fail to halve its residual.
    """
    best, least = start.copy(), np.full(len(start), np.inf)
    size = np.sqrt(dots(start, start)) + 1e-2 * width
    goal = _EXACT_RESIDUAL * size
    # Each problem's residual when it last halved, and the step by which it must halve again.
    mark, deadline = least.copy(), np.zeros(len(start), int)
    live, x, step = np.arange(len(start)), start, first_step
    slope, count = gradient(live, x), 0
    while True:
        trial = project(x - step[:, None] * slope)
        move = trial - x
        squared = dots(move, move)
        # No less than the length of a move with the first step, so a collapsed step does not pass.
        residual = np.sqrt(squared) * np.maximum(1, first_step[live] / step)
        if not count:
            goal = np.maximum(goal, reduction * residual)
        better = residual < least[live]
        best[live[better]], least[live[better]] = trial[better], residual[better]
        halved = residual < mark[live] / 2
        mark[live[halved]], deadline[live[halved]] = residual[halved], count + patience
        going = (residual > goal[live]) & (count < deadline[live])
        if not going.all():
            if not going.any():
                return best, least <= np.maximum(goal, _NOISY_RESIDUAL * size)
            live, trial, move, squared, slope = (part[going] for part in (live, trial, move, squared, slope))
        x, before = trial, slope
        slope = gradient(live, x)
        count += 1
        step = _spectral_step(move, squared, slope - before, first_step[live])


def _spectral_step(move: Array, squared: Array, change: Array, first_step: Array) -> Array:
    """The long step, or the short one where the two disagree, which damps the long one's overshoots."""
    change = change * (move != 0)  # a coordinate held at a bound says nothing of the curvature
    bend = np.maximum(dots(move, change), squared / (_STEP_RANGE * first_step) + _TINY)
    long = squared / bend
    short = bend / np.maximum(dots(change, change), bend * bend / squared + _TINY)
    return np.maximum(np.where(short < long / 2, short, long), first_step / _STEP_RANGE)
