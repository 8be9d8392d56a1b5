"""Coordinates for consistent lies in which payoffs are well scaled.

In action entries a tilt does nothing over the middle of its range, and a large scale pays only on a
thin ridge, where tilts cancel the slope that it adds. Here a scale changes the curvature alone, and a
tilt is measured against the agent's true slope:

    tilt = max(scale, 1) * unit * sinh(stretch * variable) - (scale - 1) * slope
"""

from dataclasses import dataclass

import numpy as np

from agents.subspaces import Subspace, entry_mask
from agents.target import Target
from devcg_env.core import Array, Functions
from devcg_env.game import Draws

# A tilt's variable is linear up to about this share of a typical slope.
_LINEAR_SHARE = 0.3
_STRIDE = 0.3


def _true_slopes(target: Target, draws: Draws) -> Array:
    """`[controlled agent, tilt direction]`: the tilt nearest to its gradient at the honest outcome."""
    problem, masks = target.game.problem, target.game.tilt_directions
    outcomes = problem.project(target.baseline(draws, target.agents).outcome)
    functions = Functions.true(draws.types, problem.width)
    points = np.broadcast_to(problem.views(outcomes), functions.tilt.shape)[:, :, None].copy()
    slopes = problem.gradients(functions, points)[:, target.agents, 0].mean(0)
    return slopes if masks is None else slopes @ masks.T / masks.sum(1)


@dataclass(frozen=True)
class SmoothLies(Subspace):
    """The social function, the same in all stages. Each variable lies in [-1, 1], and 0 is the truth."""

    target: Target
    scales: Array  # [controlled agent, 1 or 0]: the variables that are scales
    tilts: Array  # [controlled agent, direction]: and those that are tilts
    slopes: Array  # [controlled agent, direction]
    unit: float

    @classmethod
    def around_truth(cls, target: Target, draws: Draws) -> "SmoothLies":
        fields = np.tile([entry.field for entry in target.codec.entries], len(target.agents))
        chosen = entry_mask(target, social=True, offset=False) & (fields != "quit")
        scales, tilts = (
            np.flatnonzero(fields[chosen] == field).reshape(len(target.agents), -1)
            for field in ("scale", "tilt")
        )
        slopes = _true_slopes(target, draws) if tilts.size else np.zeros(tilts.shape)
        widest = target.game.settings.tilt_range
        typical = np.abs(slopes).mean() if slopes.any() else 0.0
        unit = float(np.clip(_LINEAR_SHARE * typical, 1e-6 * widest, widest))
        return cls(Subspace.of(chosen, target.shape[0]).variable, target, scales, tilts, slopes, unit)

    @property
    def _stretch(self) -> float:
        return float(np.arcsinh(2 * self.target.game.settings.tilt_range / self.unit))

    @property
    def strides(self) -> Array:
        """`[variable]`: moves that matter about equally."""
        strides = np.full(self.size, _STRIDE)
        strides[self.tilts] /= self._stretch
        return strides

    def _scale(self, points: Array) -> Array:
        """`[..., controlled agent, 1]`, which is 1 where no variable sets it."""
        return self.target.codec.scale_of(points[..., self.scales].sum(-1, keepdims=True))

    def actions(self, points: Array, around: Array) -> Array:
        points = np.clip(points, -1, 1)
        scale = self._scale(points)
        free = np.maximum(scale, 1) * self.unit * np.sinh(self._stretch * points[:, self.tilts])
        points[:, self.tilts] = self.target.codec.entry_for_tilt(free - (scale - 1) * self.slopes)
        return super().actions(np.clip(points, -1, 1), around)

    def point(self, action: Array) -> Array:
        point = self.entries(action)
        scale = self._scale(point)
        free = self.target.codec.tilt_of(point[self.tilts]) + (scale - 1) * self.slopes
        point[self.tilts] = np.arcsinh(free / (np.maximum(scale, 1) * self.unit)) / self._stretch
        return np.clip(point, -1, 1)

    def scouts(self, count: int, random: np.random.Generator) -> Array:
        """`[count, variable]`: random points, with many at the ends of ranges and many mild tilts."""
        points = np.clip(random.uniform(-1.5, 1.5, (count, self.size)), -1, 1)
        sizes = random.choice([0.0, 0.01, 0.01, 0.1, 0.3, 1.0], (count, *self.tilts.shape))
        points[:, self.tilts] *= sizes
        points[::3, self.tilts] = points[::3, self.tilts[:, :1]]
        return points
