"""An agent's own set X: the box around it, the part that it offers, and projections."""

import cvxpy as cp
import numpy as np

from devcg_env.core import Array, InputError
from devcg_env.problems.markets.cvxpy_model.conic import Conic
from devcg_env.problems.markets.cvxpy_model.duality import Scale, Standard, floor, neighbourhood
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.program import Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel
from devcg_env.problems.markets.cvxpy_model.solvers import solve, try_to_solve

# A constraint may be missed by as much as a move of this share of the variables' size changes it.
_MISS_SHARE = 1e-8
# A side of the box that a solver found is moved out by this share, so that it never binds.
_BOX_MARGIN = 1e-7
_SAMPLES = 16


class OwnSet:
    def __init__(self, model: AgentModel) -> None:
        self.name, self.where = model.name, f"The agent {model.name}"
        constraints = [limit.constraint for limit in model.limits]
        self._conic = Conic(cp.Constant(0.0), constraints, model.variables, [], self.where)
        self._program = Program.of(self._conic)
        self.is_box = not self._conic.rows
        self.lower, self.upper = self._bounding_box()
        self._require_bounded([each.name() for each in model.variables for _ in range(each.size)])
        self.size = float(np.abs([self.lower, self.upper]).max()) or 1.0
        self._violations = Formula([limit.violation for limit in model.limits], model.variables)
        self._excesses = Formula([limit.excess for limit in model.limits], model.variables)
        self.set_reach(self.size)

    def set_reach(self, reach: float) -> None:
        """Take tolerances from points up to this size, since a bound may lie far beyond every outcome."""
        self.reach = min(reach, self.size)
        self._room = self._allowed_violations()
        origin = np.zeros((1, len(self.lower)))
        self.nearest_zero = self.project(origin, self.lower[None], self.upper[None])[0]

    def _task(self, slope: Array, bend: float, lower: Array, upper: Array) -> Task:
        """To minimise `bend / 2 * |x|^2 + slope . x` over the part of X in a box."""
        constraints = self._conic.data(np.zeros((len(slope), 0)))
        data = self._program.joined([constraints], slope, np.full(slope.shape, bend))
        return Task(data, np.broadcast_to(lower, slope.shape), np.broadcast_to(upper, slope.shape))

    def _bounding_box(self) -> tuple[Array, Array]:
        """The least and the most of each variable on X. A side that is not proven stays as it was stated."""
        lower, upper, own = self._conic.lower, self._conic.upper, self._conic.own
        empty = InputError(f"{self.where}: no point meets all of its constraints. Loosen one.")
        if (lower > upper).any():
            raise empty
        if self.is_box:
            return lower, upper
        task = self._task(np.concatenate([np.eye(own), -np.eye(own)]), 0.0, lower, upper)
        constants = np.abs(np.concatenate([lower, upper, task.data.b[0]]))
        reach = float(constants[np.isfinite(constants)].max()) or 1.0
        answer, is_solved = try_to_solve(self._program, task, Standard(Scale(reach, stake=reach)))
        if not is_solved.any() and any("PrimalInfeasible" in status for status in answer.status):
            raise empty
        task, answer = task.take(is_solved), answer.take(is_solved)
        x = answer.z[:, :own]
        floors = np.full(2 * own, -np.inf)
        floors[is_solved] = floor(self._program, neighbourhood(task, x, reach), answer)
        floors -= _BOX_MARGIN * np.abs(floors[is_solved]).max(initial=0.0)
        return np.maximum(lower, floors[:own]), np.minimum(upper, -floors[own:])

    def _require_bounded(self, labels: list[str]) -> None:
        for side, ends, example in (("lower", self.lower, ">= 0"), ("upper", self.upper, "<= 100")):
            if not np.isfinite(ends).all():
                name = labels[np.isfinite(ends).argmin()]
                raise InputError(
                    f"{self.where}: its set is unbounded, as {name} has no {side} limit. Add one to its own "
                    f"constraints, such as {name} {example}. Shared ones do not count: they can be missed."
                )

    def _box_within(self, reach: float) -> tuple[Array, Array]:
        """The part of the box that lies within `reach` of its point nearest to 0."""
        centre = np.zeros(len(self.lower)).clip(self.lower, self.upper)
        return np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach)

    def _allowed_violations(self) -> Array:
        """Each constraint has units of its own, so its slope along some short chords sets its room."""
        random, shape = np.random.default_rng(0), (_SAMPLES, len(self.lower))
        lower, upper = self._box_within(self.reach)
        points = random.uniform(lower, upper, shape)
        sizes = np.maximum(np.abs(lower), np.abs(upper)) + 1e-3 * self.reach
        length = 1e-6
        chords = length * sizes * random.normal(size=shape)
        with np.errstate(invalid="ignore"):
            rises = np.abs(self._excesses(points + chords) - self._excesses(points))
        return _MISS_SHARE / length * np.median(np.nan_to_num(rises, posinf=0.0), axis=0)

    def inner_point(self, reach: float) -> Array:
        """A point of X that is away from its edges, as a mean of many that lie within about `reach` of 0."""
        shape = (_SAMPLES, len(self.lower))
        points = np.random.default_rng(0).uniform(*self._box_within(reach), shape)
        lower, upper = np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)
        return self.project(points, lower, upper).mean(0)

    def offered(self, capacity: Array) -> tuple[Array, Array]:
        """The box `[row, own]` shrunk towards 0, but never past the point of X that is nearest to 0."""
        lower = np.minimum(capacity[:, None] * self.lower, self.nearest_zero)
        upper = np.maximum(capacity[:, None] * self.upper, self.nearest_zero)
        return np.maximum(lower, self.lower), np.minimum(upper, self.upper)

    def holds(self, x: Array) -> Array:
        """`[row]`: whether each point `x[row, own]` of the box lies in X, but for rounding."""
        if self.is_box:
            return np.ones(len(x), bool)
        growth = np.maximum(np.abs(x).max(1, keepdims=True) / self.reach, 1.0)
        return np.all(self._violations(x) <= growth * self._room, axis=1)

    def project(self, x: Array, lower: Array, upper: Array) -> Array:
        """Onto the part of X in a box. A point that misses it only by rounding stays where it is."""
        nearest = x.clip(lower, upper)
        outside = ~self.holds(nearest)
        if not outside.any():
            return nearest
        targets = x[outside]

        def objective(rows: Array, y: Array) -> Array:
            return np.where(self.holds(y), (y * (y / 2 - targets[rows])).sum(1), np.inf)

        task = self._task(-targets, 1.0, lower[outside], upper[outside])
        standard = Standard(Scale(self.reach, stake=self.reach**2), objective=objective)
        answer = solve(self._program, task, standard, f"a projection onto the set of agent {self.name}")
        nearest[outside] = answer.z[:, : x.shape[1]]
        return nearest
