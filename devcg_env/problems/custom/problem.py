"""Users' own problems in plain NumPy, brought into the batched form. docs/extending.md lists the members.

What a user need not supply is solved numerically: spectral gradient steps for the whole batch,
then the bundle method, one problem at a time, wherever those jam at a kink.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np

from devcg_env.core import Array, ConvergenceWarning, Functions, Minimum, SharedDecision
from devcg_env.problems.custom.bundle import Region, minimise_by_bundle
from devcg_env.problems.custom.spectral import descend, dots
from devcg_env.problems.custom.users_code import PROJECTION_SLACK, UsersCode

# Gaps as shares of how much the cost varies: what a solver aims for, and what it warns of.
_AIMED_GAP, _ACCEPTABLE_GAP = 1e-11, 1e-5
# A cost's level counts for little beside its variation, or a large constant would excuse any gap.
_LEVEL_SHARE = 1e-2
# Each ADMM round starts from the last, so its step need only remove most of the error that is left.
_PROX_LEAVES = 0.03
_SUM_ERROR = 16 * np.finfo(float).eps


class CustomProblem(SharedDecision):
    thread_safe = False
    step_tolerance = 1e-9

    def __init__(self, problem: Any) -> None:
        self.code = code = UsersCode(problem)
        self.origin = problem
        self.names, self.type_names = code.names, code.type_names
        self.types, self.spans = code.types, code.spans
        self.shape, self.lower, self.upper = code.shape, code.lower, code.upper
        self.region = Region(self.lower, self.upper, code.project)
        self.curvature = code.curvature or self._typical_curvature()
        if code.projection_error:
            self.set_tolerance = PROJECTION_SLACK
            self.step_tolerance = max(self.step_tolerance, 10 * code.projection_error / self._longest_side)
            self.solver_tolerance = code.projection_error * self._steepest()

    def _steepest(self) -> float:
        """A bound on the social cost's slope in the box, roughly: what an error in x can be worth."""
        agents, middle = np.arange(self.agents), self.project((self.lower + self.upper)[None] / 2)
        slopes = self.code.subgradient(agents, middle.repeat(self.agents, 0), self.types)
        return float(np.abs(slopes).sum() + self.agents * self.curvature * (self.upper - self.lower).sum())

    def _typical_curvature(self) -> float:
        """Along fixed chords of X at the scenario's types, so that no report can move a step size."""
        agents = np.tile(np.arange(self.agents), 8)
        corners = np.random.default_rng(0).uniform(self.lower, self.upper, (2, len(agents), self.size))
        ends = self.project(corners)
        slopes = [self.code.subgradient(agents, end, self.types[agents]) for end in ends]
        chords = ends[1] - ends[0]
        bend, length = dots(chords, slopes[1] - slopes[0]).sum(), dots(chords, chords).sum()
        if bend > 0:
            return float(bend / length)
        return float(np.linalg.norm(slopes[0], axis=1).mean() / self.region.width) or 1.0

    def values(self, functions: Functions, x: Array) -> Array:
        x = np.broadcast_to(x, functions.tilt.shape)
        present = functions.scale.nonzero()
        costs = np.zeros(functions.scale.shape)
        costs[present] = self.code.cost(present[1], x[present], functions.types[present])
        return functions.scale * costs + dots(functions.tilt, x)

    def gradients(self, functions: Functions, x: Array) -> Array:
        present, points = functions.scale.nonzero(), x.shape[2]
        agents, types = present[1].repeat(points), functions.types[present].repeat(points, axis=0)
        slopes, heard = np.zeros(x.shape), x[present]
        slopes[present] = self.code.subgradient(agents, heard.reshape(-1, self.size), types).reshape(
            heard.shape
        )
        return functions.scale[..., None, None] * slopes + functions.tilt[:, :, None]

    def project(self, x: Array) -> Array:
        return self.code.project(x)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Without the user's own `prox`, it is inexact: `guess`, in X, is moved most of the way there."""
        present = functions.scale.nonzero()
        weight = np.broadcast_to(weight, functions.scale.shape)[present]
        centres = target[present] - functions.tilt[present] / weight[:, None]
        arguments = (present[1], centres, functions.types[present], functions.scale[present] / weight)
        x = guess.copy()
        if self.code.has_prox:
            x[present] = self.code.prox(*arguments)
        else:
            x[present] = self.towards_prox(*arguments, guess[present])
        return x

    def towards_prox(self, agents: Array, centres: Array, types: Array, steps: Array, guess: Array) -> Array:
        """From each `guess[point, n]` towards the argmin of `cost(y) + |y - centre|^2 / (2 * step)`."""

        def gradient(which: Array, x: Array) -> Array:
            pull = (x - centres[which]) / steps[which, None]
            return self.code.subgradient(agents[which], x, types[which]) + pull

        stiffness = self.curvature + 1 / steps
        x, settled = descend(
            gradient, self.project, guess, 1 / stiffness, self.region.width, _PROX_LEAVES, 12
        )

        def evaluate(which: Array, y: Array) -> tuple[float, Array]:
            # The pull is measured from the guess: a distant centre would drown the cost in rounding.
            pull = dots(y - guess[which], y + guess[which] - 2 * centres[which]) / (2 * steps[which])
            value = self.code.cost(agents[which], y[None], types[which]) + pull
            return value[0], gradient(which, y[None])[0]

        for index in np.flatnonzero(~settled):
            at = partial(evaluate, np.array([index]))
            value_at_guess, slope = at(guess[index])
            value_reached, _ = at(x[index])
            x[index] = minimise_by_bundle(
                at,
                self.region,
                x[index] if value_reached < value_at_guess else guess[index],
                stiffness[index],
                tolerance=_AIMED_GAP
                * (_LEVEL_SHARE * abs(value_at_guess) + slope @ slope / stiffness[index]),
                limit=30 + 3 * self.size,
                share=_PROX_LEAVES,
                modulus=1 / steps[index],
            ).x
        return x

    def minimise(self, functions: Functions) -> Array:
        return self._least(functions, self.region).x

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        box = Region(self.lower, self.upper, lambda x: np.clip(x, self.lower, self.upper))
        return self._least(functions, box if over_box else self.region)

    def _least(self, functions: Functions, region: Region) -> Minimum:
        """For each row, the least of its sum of functions on the region, and a proven floor under it."""

        def gradient(rows: Array, x: Array) -> Array:
            copies = np.broadcast_to(x[:, None, None], (len(rows), self.agents, 1, self.size))
            return self.gradients(functions.take(rows), copies)[:, :, 0].sum(1)

        def evaluate(row: Array, y: Array) -> tuple[float, Array]:
            return self.values(functions.take(row), y[None, None]).sum(), gradient(row, y[None])[0]

        rows, total = np.arange(len(functions.scale)), functions.scale.sum(1)
        step = 1 / (self.curvature * np.where(total > 0, total, 1.0))
        start = np.repeat(region.project(np.zeros((1, self.size))), len(rows), axis=0)
        x, _ = descend(gradient, region.project, start, step, region.width, 0.0, 50 + 5 * self.size)
        values, slope = self.values(functions, x[:, None]), gradient(rows, x)
        value = values.sum(1)
        floor = value - _tangent_gap(region, x, slope, step) - _SUM_ERROR * np.abs(values).sum(1)
        # The start may be the minimum, with every cost 0, so the rise over a tiny step counts too.
        descent = np.abs(self.values(functions, start[:, None]).sum(1) - value)
        nudge = 1e-6 * region.width
        rise = nudge * (np.sqrt(dots(slope, slope)) + nudge / step)
        magnitude = descent + rise + _LEVEL_SHARE * np.abs(values).sum(1)
        for row in np.flatnonzero(value - floor > 100 * _AIMED_GAP * magnitude):
            at, tolerance = partial(evaluate, np.array([row])), _AIMED_GAP * magnitude[row]
            found = minimise_by_bundle(
                at, region, x[row], 1 / step[row], tolerance=tolerance, limit=300 + 40 * self.size
            )
            x[row], value[row], floor[row] = found.x, found.value, max(floor[row], found.floor)
        if (unproven := value - floor > _ACCEPTABLE_GAP * magnitude).any():
            warnings.warn(
                f"The central optimum of {self.code.label} is known only to within "
                f"{(value - floor)[unproven].max():.2g}. Gaps and `vcg` outcomes may be off by as much, and "
                "bounds on gains are looser. Run `devcg check`, tighten the box, or rescale the decision.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return Minimum(x, floor)

    def effort(self, central: bool) -> float:
        return self.agents * (4_608_000 if central else 307.2 if self.code.vectorized else 1536)

    def describe(self) -> list[str]:
        return [
            f"{self.code.label}: {self.agents} agents decide {self.size} numbers; "
            f"private {', '.join(self.type_names)}; curvature {self.curvature:.3g}"
        ]

    def to_scenario(self) -> Any:
        return self.origin


def _tangent_gap(region: Region, x: Array, slope: Array, step: Array) -> Array:
    """How far below its value at `x` a convex function can fall on the region.

    With p the projection of z = x - step * slope, (z - p) . (y - p) <= 0 for every y in the region.
    Adding that, over `step`, to the tangent leaves a plane that is flat at a smooth minimum.
    """
    beyond = x - step[:, None] * slope
    nearest = region.project(beyond)
    normal = (beyond - nearest) / step[:, None]
    return np.maximum(region.drop(x, slope + normal) - dots(normal, x - nearest), 0)
