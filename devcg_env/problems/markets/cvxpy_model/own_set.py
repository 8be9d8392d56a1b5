"""An agent's own set X: the box around it, the part that it offers, and projections."""

from functools import partial

import cvxpy as cp
import numpy as np

from devcg_env.core import Array, InputError
from devcg_env.problems.markets.cvxpy_model.conic import Conic
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel
from devcg_env.problems.markets.cvxpy_model.solvers import attempt, by_clarabel, has_ended_well, solve

# A constraint may be missed by as much as this share of the box's size moves it.
_ROUNDING = 1e-8
_MARGIN = 1e-7


class OwnSet:
    def __init__(self, model: AgentModel) -> None:
        self.where = f"The agent {model.name}"
        constraints = [limit.constraint for limit in model.limits]
        self._conic = conic = Conic(cp.Constant(0.0), constraints, model.variables, [], self.where)
        self._program = Program(conic.own, [(conic, np.arange(conic.own))])
        self.is_box = not conic.rows
        self.lower, self.upper = self._box([v.name() for v in model.variables for _ in range(v.size)])
        self.size = float(np.abs([self.lower, self.upper]).max()) or 1.0
        self._violations = Formula([limit.violation for limit in model.limits], model.variables)
        self._room = self._allowed_violations(
            Formula([each.excess for each in model.limits], model.variables)
        )
        self.nearest_zero = self.project(np.zeros((1, conic.own)), self.lower[None], self.upper[None])[0]

    def _task(self, slope: Array, bend: float, lower: Array, upper: Array) -> Task:
        data = self._program.joined([self._conic.data(slope[:, :0])], slope, np.full(slope.shape, bend))
        return Task(data, np.broadcast_to(lower, slope.shape), np.broadcast_to(upper, slope.shape))

    def _box(self, labels: list[str]) -> tuple[Array, Array]:
        lower, upper, own = self._conic.lower, self._conic.upper, self._conic.own
        is_empty = bool((lower > upper).any())
        if not (self.is_box or is_empty):
            task = self._task(np.concatenate([np.eye(own), -np.eye(own)]), 0.0, lower, upper)
            answer = attempt(self._program, partial(by_clarabel, tol_feas=1e-10), task)
            is_empty = any("PrimalInfeasible" in status for status in answer.status)
            reached = answer.z[np.arange(2 * own), np.tile(np.arange(own), 2)].reshape(2, own)
            is_known = has_ended_well(answer).reshape(2, own)
            margin = _MARGIN * np.abs(reached[is_known]).max(initial=0.0)
            lower = np.where(is_known[0], np.maximum(lower, reached[0] - margin), lower)
            upper = np.where(is_known[1], np.minimum(upper, reached[1] + margin), upper)
        if is_empty:
            raise InputError(f"{self.where}: no point meets all of its constraints. Loosen one.")
        for side, ends, example in (("lower", lower, ">= 0"), ("upper", upper, "<= 100")):
            if not np.isfinite(ends).all():
                name = labels[np.isfinite(ends).argmin()]
                raise InputError(
                    f"{self.where}: its set is unbounded, as {name} has no {side} limit. Add one to its own "
                    f"constraints, such as {name} {example}. Shared ones do not count: they can be missed."
                )
        return lower, upper

    def _allowed_violations(self, excesses: Formula) -> Array:
        """Each constraint has units of its own, so its slope along some short chords sets its room."""
        random, shape = np.random.default_rng(0), (16, len(self.lower))
        points = random.uniform(self.lower, self.upper, shape)
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper)) + 1e-3 * self.size
        with np.errstate(invalid="ignore"):
            rises = excesses(points + 1e-6 * sizes * random.normal(size=shape)) - excesses(points)
        return _ROUNDING * 1e6 * np.median(np.nan_to_num(np.abs(rises), posinf=0.0), axis=0)

    def inner_point(self) -> Array:
        """A point of X that is away from its edges, as a mean of many."""
        shape, box = (16, len(self.lower)), (self.lower, self.upper)
        points = np.random.default_rng(0).uniform(*box, shape)
        return self.project(points, *(np.broadcast_to(side, shape) for side in box)).mean(0)

    def offered(self, capacity: Array) -> tuple[Array, Array]:
        """The box `[row, own]` shrunk towards 0, but never past the point of X that is nearest to 0."""
        lower = np.minimum(capacity[:, None] * self.lower, self.nearest_zero)
        upper = np.maximum(capacity[:, None] * self.upper, self.nearest_zero)
        return np.maximum(lower, self.lower), np.minimum(upper, self.upper)

    def holds(self, x: Array) -> Array:
        """`[row]`, for points `x[row, own]` of the box."""
        return np.ones(len(x), bool) if self.is_box else np.all(self._violations(x) <= self._room, axis=1)

    def project(self, x: Array, lower: Array, upper: Array) -> Array:
        """Onto the part of X in a box. A point that misses it only by rounding stays where it is."""
        nearest = x.clip(lower, upper)
        if (outside := ~self.holds(nearest)).any():

            def is_good(rows: Array, task: Task, answer: Answer) -> Array:
                return has_ended_well(answer) & self.holds(answer.z[:, : x.shape[1]])

            task = self._task(-x[outside], 1.0, lower[outside], upper[outside])
            what = f"a projection onto the set of {self.where.removeprefix('The ')}"
            nearest[outside] = solve(self._program, task, is_good, what).z[:, : x.shape[1]]
        return nearest
