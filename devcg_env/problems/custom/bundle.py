"""A proximal bundle method: the minimum of one convex function, smooth or not, with a proof.

The function is modelled by its tangents (cuts), and X by the box and by half-spaces (walls) that
its projection reveals. Each trial point minimises the model plus `stiffness / 2 * |x - centre|^2`.
The QP's multipliers mix cuts and walls into one plane that lies below the function on X, whatever
the QP's accuracy, and that plane's least value on the box is the lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from devcg_env.core import Array

_NO_LIMIT = 1e30
# How far DAQP's answer may miss the conditions of an optimum, in a QP whose numbers are of order 1.
_KKT_TOLERANCE = 1e-6
_FLOAT_ERROR = 8 * np.finfo(float).eps


class Region(NamedTuple):
    """A convex set: the box around it, and its projection on `[point, n]`."""

    lower: Array
    upper: Array
    project: Callable[[Array], Array]

    @property
    def width(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower))

    def drop(self, x: Array, slope: Array) -> Array:
        """How far a plane with `slope[..., n]` falls from `x` to its lowest corner of the box."""
        return np.maximum(slope * (x - self.lower), slope * (x - self.upper)).sum(-1)


class Descent(NamedTuple):
    x: Array
    value: Array  # one number, or one per problem in a batch
    floor: Array  # the function is nowhere lower on the region


class _Model:
    """Rows `slope . d - error <= is_cut * (f(centre + d) - f(centre))`: cuts, and walls with is_cut = 0."""

    def __init__(self, slope: Array) -> None:
        self.slopes, self.errors, self.is_cut = slope[None], np.zeros(1), np.ones(1)
        self.capacity = 3 * len(slope) + 20

    def add(self, slope: Array, error: float, is_cut: bool) -> None:
        self.slopes = np.concatenate([self.slopes, slope[None]])
        self.errors = np.concatenate([self.errors, [max(error, 0.0)]])
        self.is_cut = np.concatenate([self.is_cut, [is_cut]])

    def recentre(self, move: Array, change: float) -> None:
        """The centre has moved, and the function's value there has changed by `change`."""
        self.errors = np.maximum(self.errors + self.is_cut * change - self.slopes @ move, 0)

    def prune(self, weights: Array) -> None:
        """Once full, keep the rows in use and the latest."""
        if len(weights) > self.capacity:
            kept = (weights > 0) | (np.arange(len(weights)) >= len(weights) - self.capacity // 2)
            self.slopes, self.errors, self.is_cut = self.slopes[kept], self.errors[kept], self.is_cut[kept]

    def solve(self, below: Array, above: Array, steepness: float, reach: float) -> tuple[Array, Array] | None:
        """A move within `[below, above]` and the rows' weights, or None if the QP fails.

        With moves in units of `reach` and values in units of `steepness * reach`, the proximal step
        is the projection of (0, -1) onto the model's epigraph, which is a well-scaled QP.
        """
        size = len(below)
        rows = np.concatenate([self.slopes, -steepness * self.is_cut[:, None]], axis=1)
        norms = np.sqrt((rows * rows).sum(1))
        most = np.concatenate([above / reach, [_NO_LIMIT], self.errors / (norms * reach)])
        least = np.concatenate([below / reach, np.full(len(rows) + 1, -_NO_LIMIT)])
        normals, identity = rows / norms[:, None], np.eye(size + 1)
        for tolerance in (1e-14, 1e-10):
            point, _, status, info = daqp.solve(
                identity, identity[-1], normals, most, least, primal_tol=tolerance
            )
            if status <= 0 or not _is_optimal(
                point, info["lam"], np.vstack([identity, normals]), least, most
            ):
                continue
            weights = np.maximum(info["lam"][size + 1 :], 0) / norms
            if (total := weights @ self.is_cut) > 0:
                return reach * point[:size], weights / total
        return None


def _is_optimal(point: Array, multipliers: Array, normals: Array, least: Array, most: Array) -> bool:
    """The KKT conditions for the projection of (0, ..., 0, -1) onto `least <= normals @ point <= most`.

    A multiplier is positive at an upper limit, and negative at a lower one.
    """
    levels = normals @ point
    violation = np.maximum(levels - most, least - levels).max()
    gradient = point + multipliers @ normals
    gradient[-1] += 1
    slack = np.where(multipliers > 0, most - levels, levels - least)
    errors = np.array([violation, np.abs(gradient).max(), np.abs(multipliers * slack).max()])
    return bool((errors <= _KKT_TOLERANCE).all())


def minimise_by_bundle(
    evaluate: Callable[[Array], tuple[float, Array]],
    region: Region,
    start: Array,
    stiffness: float,
    *,
    tolerance: float,
    limit: int,
    share: float = 0.0,
    modulus: float = 0.0,
) -> Descent:
    """Descend from `start` in the region, for at most `limit` calls of `evaluate(x) = value, subgradient`.

    It stops once the value is provably within `tolerance` of the least, or within `share` of the
    descent so far. `modulus` is a known lower limit on the function's curvature.
    """
    centre, width = start, region.width
    value, slope = evaluate(start)
    model, first_value, floor = _Model(slope), value, -np.inf
    steepness, most_stiffness = float(np.linalg.norm(slope)), np.inf
    for _ in range(limit):
        if steepness == 0:
            floor = value
            break
        least_stiffness = steepness / (1e3 * width)
        stiffness = max(min(stiffness, most_stiffness), least_stiffness)
        solved = model.solve(region.lower - centre, region.upper - centre, steepness, steepness / stiffness)
        if solved is None:
            model, stiffness = _Model(slope), 2 * stiffness
            continue
        move, weights = solved
        plane, error = weights @ model.slopes, float(weights @ model.errors)
        fall = float(region.drop(centre, plane))
        if modulus:
            fall = min(fall, _fall_if_curved(region, centre, plane, error, modulus))
        floor = max(floor, value - error - fall)
        enough = max(tolerance, share * (first_value - value))
        if value - floor <= enough:
            break
        promised = error - plane @ move
        if promised < enough / 100:
            # Nothing is left to gain nearby, and only cuts from further out can prove it.
            if stiffness <= least_stiffness:
                break
            most_stiffness = stiffness / 10
        model.prune(weights)
        trial = _inside(region, model, centre, centre + move, width)
        trial_value, trial_slope = evaluate(trial)
        move, gained = trial - centre, value - trial_value
        trial_error = gained + trial_slope @ move
        model.add(trial_slope, trial_error, True)
        # The centre moves only if the trial keeps a fair share of the model's promise.
        if gained > 0 and gained >= 0.1 * promised:
            model.recentre(move, -gained)
            centre, value, slope = trial, trial_value, trial_slope
            steepness = float(np.linalg.norm(slope))
            stiffness /= 3 if gained > 0.7 * promised else 1
        elif gained < 0 and trial_error > 3 * promised:
            stiffness *= 1.5
    return Descent(centre, np.array(value), np.array(min(floor, value) - _FLOAT_ERROR * abs(value)))


def _fall_if_curved(region: Region, centre: Array, plane: Array, error: float, modulus: float) -> float:
    """The gap is at most `error + |plane| * distance`, and at least `modulus / 2 * distance^2`."""
    blocked = np.where(plane > 0, centre - region.lower, region.upper - centre) <= _FLOAT_ERROR * np.abs(
        centre
    )
    steepness = float(np.linalg.norm(plane[~blocked]))
    return steepness * (steepness + np.sqrt(steepness**2 + 2 * modulus * error)) / modulus


def _inside(region: Region, model: _Model, centre: Array, trial: Array, width: float) -> Array:
    """The projection of `trial`. If that moves it, the model gains the wall between them."""
    trial = np.clip(trial, region.lower, region.upper)
    nearest = region.project(trial[None])[0]
    distance = np.linalg.norm(trial - nearest)
    if distance > _FLOAT_ERROR * np.linalg.norm(nearest):
        # The direction of a short difference is mostly rounding, so ask again from far away.
        far = nearest + (trial - nearest) * (width / distance)
        foot = region.project(far[None])[0]
        if np.linalg.norm(far - foot) > 1e-3 * width:
            normal = (far - foot) / width
            model.add(normal, normal @ (foot - centre), False)
    return nearest
