"""How far reported gradients are from explaining their sender's messages.

A step to x implies a slope. The gradient g explains it if `r = slope - g` lies in the normal cone of the
agent's set at x. The distance of r from that cone is how much of a short step along r the set lets through:

    distance = |r| * |project(x + length * r / |r|) - x| / length

That holds exactly on a polyhedron, once the step is short enough, and any longer step gives less. The
step's length does not grow with r, so the distance does not saturate as a forgery grows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from devcg_env.core import RELATIVE_ROUNDING, Array, Functions, Problem, Transcript, dense, kernel
from devcg_env.negotiation import Steps

# A point this near an edge, as a share of its set's size, is on it. Projecting from afar loses so much.
_ON_THE_EDGE = 1e-12


class _Scales(NamedTuple):
    """Public sizes of some agents' sets, each `[k]`."""

    size: Array  # the length of the box's diagonal, or of its furthest corner if that is more
    slope: Array  # a usual one

    @classmethod
    def of(cls, problem: Problem, agents: Array) -> "_Scales":
        lower, upper = problem.views(np.stack([problem.lower, problem.upper]))
        reach = np.maximum(upper - lower, np.maximum(np.abs(lower), np.abs(upper)))
        size = np.broadcast_to(np.linalg.norm(reach, axis=-1), problem.agents)[agents]
        size = np.where(size > 0, size, 1.0)
        return cls(size, problem.curvature * size)


class Check(NamedTuple):
    """What the authority knows of the sequences, and how much it takes for rounding."""

    problem: Problem
    offers: Functions  # Only their capacities are read, and who takes part.
    agents: Array  # those whose steps are checked
    allowance: float
    rounding: float = RELATIVE_ROUNDING

    def unexplained(self, steps: Steps, gradients: Array) -> Array:
        """`[row, k, step]`: the squared distances, or 0 where one is rounding.

        No more passes for rounding than could move a budget by the allowance.
        """
        scales, noise = _Scales.of(self.problem, self.agents), 4 * self.rounding
        most_forgiven = (self.allowance / scales.size)[:, None]
        x, (sizes, lengths) = dense(steps.iterates), np.empty((2, *gradients.shape[:3]))
        directions = np.empty(x.shape)
        is_present = self.offers.scale[:, self.agents] > 0
        _fill_residuals(dense(steps.slopes), dense(gradients), is_present, directions, lengths, sizes)

        blur = max(noise, _ON_THE_EDGE, self.problem.step_tolerance)
        distances = lengths * self._let_through(x, directions, scales.size, np.sqrt(blur), blur)
        # Beside a huge normal part, a short step rounds the rest away. A long one shows it.
        if len(rows := np.flatnonzero((np.sqrt(blur) * lengths > most_forgiven).any((1, 2)))):
            some = self._replace(offers=self.offers.take(rows))
            far = lengths[rows] * some._let_through(x[rows], directions[rows], scales.size, 1.0, blur)
            # What even that may hide counts against the agent, as in the budget check.
            distances[rows] = np.maximum(np.maximum(distances[rows], far), noise * lengths[rows])
        forgiven = np.minimum(most_forgiven, np.sqrt(noise) * (scales.slope[:, None] + sizes + lengths))
        return np.where(distances > forgiven, distances**2, 0.0)

    def _let_through(self, x: Array, directions: Array, size: Array, length: float, blur: float) -> Array:
        """`[row, k, step]`: the share of a step that is left after projecting. Lengths are in `size`s."""
        ends, shares = np.empty(x.shape), np.empty(x.shape[:3])
        _fill_steps(x, directions, length * size, ends)
        nearest = dense(self.problem.nearest_of(self.agents, self.offers, ends))
        _fill_shares(x, nearest, length * size, blur * size, shares)
        return shares


@kernel
def _fill_residuals(
    slopes: Array, gradients: Array, is_present: Array, directions: Array, lengths: Array, sizes: Array
) -> None:
    """Each `slope - gradient` as a direction and a length, and the gradient's own length."""
    rows, agents, steps, width = slopes.shape
    for row in range(rows):
        for agent in range(agents):
            for step in range(steps):
                slope, gradient = slopes[row, agent, step], gradients[row, agent, step]
                residual, length, size = directions[row, agent, step], 0.0, 0.0
                for k in range(width):
                    residual[k] = slope[k] - gradient[k] if is_present[row, agent] else 0.0
                    length += residual[k] ** 2
                    size += gradient[k] ** 2
                lengths[row, agent, step], sizes[row, agent, step] = length**0.5, size**0.5
                shrink = length**-0.5 if length > 0 else 0.0
                for k in range(width):
                    residual[k] *= shrink


@kernel
def _fill_steps(x: Array, directions: Array, length: Array, ends: Array) -> None:
    for row in range(len(x)):
        for agent in range(x.shape[1]):
            for step in range(x.shape[2]):
                for k in range(x.shape[3]):
                    along = length[agent] * directions[row, agent, step, k]
                    ends[row, agent, step, k] = x[row, agent, step, k] + along


@kernel
def _fill_shares(x: Array, nearest: Array, length: Array, blur: Array, shares: Array) -> None:
    for row in range(len(x)):
        for agent in range(x.shape[1]):
            for step in range(x.shape[2]):
                moved = 0.0
                for k in range(x.shape[3]):
                    moved += (nearest[row, agent, step, k] - x[row, agent, step, k]) ** 2
                # It passes 1 from outside the set, where the cone holds nothing but 0.
                share = min(moved**0.5 / length[agent], 1.0)
                shares[row, agent, step] = share if moved**0.5 > blur[agent] else 0.0


def gradients_used(problem: Problem, functions: Functions, agents: Array, steps: Steps, until: int) -> Array:
    """What faithful agents report under `verify`: the gradient that each step, up to round `until`, used.

    At a kink that is one of many, and seldom the one that `problem.gradients` picks. There the step's own
    slope serves, which is a subgradient on the agent's set.
    """
    gradients = problem.gradients_of(agents, functions, steps.points)
    # A step that takes its gradient before it moves has used the very one that was picked.
    if not problem.has_kinks or steps.points is not steps.iterates:
        return gradients
    scales = _Scales.of(problem, agents)
    size, usual = scales.size[:, None, None], scales.slope[:, None, None]
    blur, residuals = max(RELATIVE_ROUNDING, problem.step_tolerance), steps.slopes - gradients
    rounding = 1e4 * blur * (usual + np.abs(gradients))
    is_off = np.abs(residuals) > rounding
    is_off[:, :, : -until or None] = False  # No step led to round 0.
    nudged = steps.points + blur * size * np.sign(residuals) * is_off
    beyond = problem.gradients_of(agents, functions, dense(problem.nearest_of(agents, functions, nudged)))
    jumps = is_off & ((beyond - gradients) * np.sign(residuals) > np.abs(residuals) / 2)
    # A slope that is the next piece's but for rounding must not pass it, or the filter would fire.
    used = np.where(np.abs(steps.slopes - beyond) > rounding, steps.slopes, beyond)
    return np.where(is_off & jumps.any(-1, keepdims=True), used, gradients)


def forgiving_solvers(transcript: Transcript, problem: Problem) -> Transcript:
    """A solver's step ends a little beside a kink, where the slope that it used would trip the filter."""
    return replace(transcript, relative_rounding=max(transcript.relative_rounding, problem.step_tolerance))
