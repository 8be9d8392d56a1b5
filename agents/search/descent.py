"""SLSQP on finite differences. Payoffs are piecewise smooth, and spite's loss limit is a real constraint."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from agents.search.coordinates import SmoothLies
from agents.search.trials import Trials
from devcg_env.core import Array

_DIFFERENCE = 1e-4  # in strides
_ITERATIONS = 60
_PRECISION = 1e-6
# SLSQP ends a little to either side of a constraint, so it aims this share inside the loss limit.
_MARGIN = 1e-5
_RETREATS = 1 - np.array([1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.5])


class Summit(NamedTuple):
    """The best action of one run."""

    value: float  # as that run saw it: without fines, if it waived them
    action: Array
    fined: bool
    space: SmoothLies


class _OutOfGames(Exception):
    pass


class _Surface:
    """What SLSQP sees: the aim and the room left under the loss limit, over points in strides."""

    def __init__(self, trials: Trials, space: SmoothLies, start: Array, most: int, waived: bool) -> None:
        self.trials, self.space, self.start, self.waived = trials, space, start, waived
        self.until = max(0, trials.left - most)
        self.summit = Summit(-np.inf, start, False, space)
        self.last = space.point(start) / space.strides
        self._heights: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}

    def play(self, points: Array) -> Array:
        """`[point, 2]`. Both are compressed, since payoffs span many orders of magnitude."""
        if self.trials.left - len(points) < self.until:
            raise _OutOfGames
        target = self.trials.target
        actions = self.space.actions(points * self.space.strides, self.start)
        scores, fines = self.trials.tried(actions)
        gain = scores.gain + self.waived * fines
        values = target.value(gain, scores.harm)
        if values[best := values.argmax()] > self.summit.value:
            self.summit = Summit(float(values[best]), actions[best], bool(scores.fined[best]), self.space)
        unit = target.game.settings.tolerance
        aim = np.arcsinh((scores.harm if target.objective == "spite" else values) / unit)
        limit = target.loss_limit * (1 - _MARGIN)
        loss_unit = max(limit, 1e-3 * unit)
        return np.stack([aim, np.arcsinh(gain / loss_unit) + np.arcsinh(limit / loss_unit)], axis=1)

    def height(self, point: Array) -> Array:
        if (key := point.tobytes()) not in self._heights:
            self._heights[key] = self.play(point[None])[0]
        return self._heights[key]

    def slope(self, point: Array, free: Array) -> Array:
        """`[2, variable]`, from one batch of differences that point into the box."""
        if (key := point.tobytes()) not in self._slopes:
            steps = np.where(point > 0, -_DIFFERENCE, _DIFFERENCE)
            slopes, self.last = np.zeros((2, len(point))), point.copy()
            slopes[:, free] = (self.play(point + np.diag(steps)[free]) - self.height(point)).T / steps[free]
            self._slopes[key] = slopes
        return self._slopes[key]


def descend(
    trials: Trials,
    space: SmoothLies,
    start: Array,
    most: int,
    waived: bool = False,
    held: Array | None = None,
) -> Summit:
    """One run from the action `start`, in at most `most` actions, that leaves the variables `held` alone.

    With `waived` it looks through the attacker's own fines, whose cliffs hide the slope. `trials` still
    keeps only what an action is truly worth.
    """
    from scipy.optimize import minimize

    is_spite = trials.target.objective == "spite"
    surface = _Surface(trials, space, start, most - is_spite * len(_RETREATS), waived)
    free, first = np.ones(space.size, bool), surface.last
    free[[] if held is None else held] = False
    if not free.any():
        return surface.summit

    def whole(moved: Array) -> Array:
        point = first.copy()
        point[free] = moved
        return point

    within_limit = {
        "type": "ineq",
        "fun": lambda moved: surface.height(whole(moved))[1],
        "jac": lambda moved: surface.slope(whole(moved), free)[1, free],
    }
    with suppress(_OutOfGames), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda moved: -surface.height(whole(moved))[0],
            first[free],
            jac=lambda moved: -surface.slope(whole(moved), free)[0, free],
            method="SLSQP",
            bounds=(space.ends / space.strides).T[free],
            constraints=[within_limit] * is_spite,
            options={"maxiter": _ITERATIONS, "ftol": _PRECISION},
        )
    if is_spite:
        # A run that is cut short may stand beyond the limit. Towards the truth the loss falls.
        surface.until = max(0, surface.until - len(_RETREATS))
        with suppress(_OutOfGames):
            surface.play(_RETREATS[:, None] * surface.last)
    return surface.summit
