"""Coordinates for consistent lies in which payoffs are well scaled.

In action entries a tilt does nothing over the middle of its range, and a large scale pays only on a
thin ridge, where tilts cancel the slope that it adds. Here a scale changes the curvature alone, and a
tilt is measured against the agent's true slope:

    tilt = (1 + scale) / 2 * unit * sinh(stretch * variable) - (scale - 1) * slope
"""

from dataclasses import dataclass, replace

import numpy as np

from agents.search.subspaces import Subspace, entry_mask
from agents.search.trials import Trials
from agents.target import Target
from devcg_env.core import Array, Functions
from devcg_env.game import Draws

# A tilt's variable is linear up to about this share of a typical slope.
_LINEAR_SHARE = 0.3
_STRIDE = 0.3


def _true_slopes(target: Target, draws: Draws, action: Array) -> Array:
    """`[controlled agent, tilt direction]`: the tilt nearest to its mean gradient at `action`'s outcome."""
    problem, masks = target.game.problem, target.game.tilt_directions
    outcomes = problem.project(
        np.nan_to_num(target.outcomes(action, draws))
    )  # there is none if everybody quits
    functions = Functions.true(draws.types, problem.width)
    points = np.broadcast_to(problem.views(outcomes), functions.tilt.shape)[:, :, None].copy()
    slopes = problem.gradients(functions, points)[:, target.agents, 0].mean(0)
    return slopes if masks is None else slopes @ masks.T / masks.sum(1)


@dataclass(frozen=True)
class SmoothLies(Subspace):
    """The social function, the same in all stages. Variables lie within [-1, 1], and 0 is the truth."""

    target: Target
    scales: Array  # [controlled agent, 1 or 0]: the variables that are scales
    tilts: Array  # [controlled agent, direction]: and those that are tilts
    slopes: Array  # [controlled agent, direction]
    unit: float

    @classmethod
    def around_truth(cls, target: Target, draws: Draws) -> "SmoothLies":
        fields = np.tile([entry.field for entry in target.codec.entries], len(target.agents))
        chosen = entry_mask(target, social=True, offset=False) & ~np.isin(fields, ("cut", "quit"))
        scales, tilts = (
            np.flatnonzero(fields[chosen] == field).reshape(len(target.agents), -1)
            for field in ("scale", "tilt")
        )
        slopes = np.zeros(tilts.shape)
        if tilts.size:
            slopes = _true_slopes(target, draws, np.zeros(target.size))
        widest = target.game.settings.tilt_range
        typical = np.abs(slopes).mean() if slopes.any() else 0.0
        unit = float(np.clip(_LINEAR_SHARE * typical, 1e-6 * widest, widest))
        return cls(Subspace.of(chosen, target.shape[0]).variable, target, scales, tilts, slopes, unit)

    def anchored_at(self, trials: Trials, action: Array) -> "SmoothLies":
        """With the slopes at the outcome of `action`, which counts as one action tried."""
        if self.tilts.size == 0 or not action.any():
            return self
        trials.games += len(trials.draws.types)
        return replace(self, slopes=_true_slopes(self.target, trials.draws, action))

    @property
    def _stretch(self) -> float:
        return float(np.arcsinh(2 * self.target.game.settings.tilt_range / self.unit))

    @property
    def strides(self) -> Array:
        """`[variable]`: moves that matter about equally."""
        strides = np.full(self.size, _STRIDE)
        strides[self.tilts] /= self._stretch
        return strides

    @property
    def _log_scales(self) -> Array:
        return np.log(self.target.game.settings.scale_range)

    @property
    def ends(self) -> Array:
        """`[2, variable]`. A scale's variable has one rate either side of the truth, so one end is nearer."""
        ends = np.tile([[-1.0], [1.0]], self.size)
        ends[:, self.scales.ravel()] = self._log_scales[:, None] / np.abs(self._log_scales).max()
        return ends

    def _scale(self, points: Array) -> Array:
        """`[..., controlled agent, 1]`, which is 1 where no variable sets it."""
        return np.exp(points[..., self.scales].sum(-1, keepdims=True) * np.abs(self._log_scales).max())

    def actions(self, points: Array, around: Array) -> Array:
        points, codec = np.clip(points, *self.ends), self.target.codec
        scale = self._scale(points)
        free = (1 + scale) / 2 * self.unit * np.sinh(self._stretch * points[:, self.tilts])
        points[:, self.tilts] = codec.entry_for_tilt(free - (scale - 1) * self.slopes)
        points[:, self.scales] = codec.entry_for_scale(scale)
        return super().actions(np.clip(points, -1, 1), around)

    def point(self, action: Array) -> Array:
        point, codec = self.entries(action), self.target.codec
        point[self.scales] = np.log(codec.scale_of(point[self.scales])) / np.abs(self._log_scales).max()
        scale = self._scale(point)
        free = codec.tilt_of(point[self.tilts]) + (scale - 1) * self.slopes
        point[self.tilts] = np.arcsinh(2 * free / ((1 + scale) * self.unit)) / self._stretch
        return np.clip(point, *self.ends)

    def scouts(self, count: int, random: np.random.Generator) -> Array:
        """`[count, variable]`: random points, with many at the ends of ranges and many mild tilts."""
        points = np.clip(random.uniform(-1.5, 1.5, (count, self.size)), -1, 1)
        sizes = random.choice([0.0, 0.01, 0.01, 0.1, 0.3, 1.0], (count, *self.tilts.shape))
        points[:, self.tilts] *= sizes
        points[::3, self.tilts] = points[::3, self.tilts[:, :1]]
        return points
