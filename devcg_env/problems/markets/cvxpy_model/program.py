"""Compiled problems joined into one, and solved for many rows of data.

A separable QP has a closed form, any other small QP or LP goes to DAQP, and the rest to Clarabel. The caller
judges each answer, whatever the solver says of it, and a refused one is tried again another way.
No row starts from another's answer, so none depends on its batch.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import clarabel
import daqp
import numpy as np
from scipy import sparse

from devcg_env.core import TOO_EXTREME, Array, InputError
from devcg_env.problems.markets.cvxpy_model.conic import NO_LIMIT, Conic, Data

# DAQP is dense, and beyond so many variables slower than Clarabel.
_MOST_FOR_DAQP = 150
_EQUALITY = 5
_TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_CLARABEL_SETTINGS: list[dict[str, Any]] = [
    _TIGHT,
    _TIGHT | {"max_step_fraction": 0.8, "static_regularization_constant": 1e-12},
    _TIGHT | {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.5},
]


class Task(NamedTuple):
    data: Data
    lower: Array  # [row, own]
    upper: Array

    def take(self, rows: Array) -> "Task":
        return Task(self.data.take(rows), self.lower[rows], self.upper[rows])


class Answer(NamedTuple):
    z: Array  # [row, size]
    duals: Array  # [row, constraint]
    status: Array  # [row]: Clarabel's word for how it ended


def _adder(targets: Array, size: int) -> Any:
    """The matrix that adds each entry to its target. An entry whose target is -1 is dropped."""
    (kept,) = np.nonzero(targets >= 0)
    return sparse.csr_array((np.ones(len(kept)), (targets[kept], kept)), (size, len(targets)))


def _added(adder: Any, *parts: Array) -> Array:
    return np.ascontiguousarray((adder @ np.concatenate(parts, 1).T).T)


def _merged(places: Array, height: int) -> tuple[Array, Array, Any]:
    """The distinct rows and columns, in column-major order, and the adder that leads to them."""
    keys = np.where((places >= 0).all(0), places[1] * height + places[0], -1)
    distinct = np.unique(keys[keys >= 0])
    targets = np.where(keys >= 0, np.searchsorted(distinct, keys), -1)
    return distinct % max(height, 1), distinct // max(height, 1), _adder(targets, len(distinct))


class Program:
    def __init__(self, own: int, parts: Sequence[tuple[Conic, Array]]) -> None:
        """Each part comes with the places of its variables among the `own`; -1 pins one at 0."""
        self.own, self.size, self.rows = own, own, 0
        columns, in_p, in_a = [], [np.stack([np.arange(own)] * 2)], []
        for conic, places in parts:
            columns.append(np.concatenate([places, self.size + np.arange(conic.size - conic.own)]))
            in_p.append(columns[-1][conic.places_in_p])
            in_a.append(np.stack([self.rows + conic.places_in_a[0], columns[-1][conic.places_in_a[1]]]))
            self.size, self.rows = self.size + conic.size - conic.own, self.rows + conic.rows
        self.columns = columns
        self._p_row, self._p_column, self._to_p = _merged(np.concatenate(in_p, 1), self.size)
        self._a_row, self._a_column, self._to_a = _merged(np.concatenate(in_a, 1), self.rows)
        self._to_q = _adder(np.concatenate([np.arange(own), *columns]), self.size)
        self._to_slope = _adder(np.concatenate([self._p_row, self._a_column]), self.size)
        self._cones = [cone for conic, _ in parts for cone in conic.cones if cone[1:] != (0,)]
        self.is_quadratic = all(cone[0] in ("ZeroConeT", "NonnegativeConeT") for cone in self._cones)
        self.is_separable = not self.rows and len(self._p_row) == self.size == own
        self.is_small_qp = self.is_quadratic and self.size <= _MOST_FOR_DAQP

    def joined(self, parts: Sequence[Data], slope: Array, bend: Array) -> Data:
        """The sum of the parts and of `bend / 2 * x^2 + slope * x`, each `[row, own]`."""
        P, q, r, A, b = zip(*parts, strict=True)
        objective = _added(self._to_p, bend, *P), _added(self._to_q, slope, *q), sum(r, 0.0 * r[0])
        return Data(*objective, _added(self._to_a, *A), np.concatenate(b, 1))

    def slope(self, data: Data, z: Array, duals: Array) -> Array:
        """Of the Lagrangian, the box aside."""
        return data.q + _added(self._to_slope, data.P * z[:, self._p_column], data.A * duals[:, self._a_row])

    def floor(self, task: Task, answer: Answer) -> Array:
        """`[row]`: the least of the Lagrangian's tangent plane, which lies below the optimum for any duals.

        CVXPY's variables have no box, so they are taken to lie within the answer's own size of it.
        """
        data, z, own = task.data, answer.z, self.own
        slope = self.slope(data, z, answer.duals)
        bent = (data.P * z.take(self._p_row, 1) * z.take(self._p_column, 1)).sum(1)
        reach = np.abs(z).max(1, keepdims=True)
        least = slope * z - np.abs(slope) * reach
        least[:, :own] = slope[:, :own] * np.where(slope[:, :own] > 0, task.lower, task.upper)
        return data.r[:, 0] - bent / 2 - (data.b * answer.duals).sum(1) + least.sum(1)

    def solve(self, task: Task, is_good: Callable[[Array, Task, Answer], Array], what: str) -> Answer:
        """`is_good(rows, their task, their answer)` says which to accept."""
        count = len(task.lower)
        rows, answer = np.arange(count), self._blank(count)
        for attempt in self._attempts():
            part = task.take(rows) if len(rows) < count else task
            tried = self.attempt(attempt, part)
            for whole, piece in zip(answer, tried, strict=True):
                whole[rows] = piece
            with np.errstate(all="ignore"):
                rows = rows[~(np.isfinite(tried.z).all(1) & is_good(rows, part, tried))]
            if not len(rows):
                return answer
        raise InputError(
            f"No solver reached the tolerance for {what}; Clarabel ended with {answer.status[rows[0]]}. "
            f"Rescale the model, or lower `penalty`. If agents lie, {TOO_EXTREME}"
        )

    def attempt(self, solver: Callable[[Task, Answer], None], task: Task) -> Answer:
        """Solvers see an objective of order 1, since some of their tolerances are absolute."""
        size = np.abs(np.concatenate(task.data[:2], 1)).max(1, initial=0.0)
        size = 2.0 ** np.frexp(size)[1]
        answer = self._blank(len(size))
        if self.size:
            solver(task._replace(data=task.data.scaled(1 / size)), answer)
        answer.z[:, : self.own] = answer.z[:, : self.own].clip(task.lower, task.upper)
        return answer._replace(duals=answer.duals * size[:, None])

    def _blank(self, count: int) -> Answer:
        return Answer(np.zeros((count, self.size)), np.zeros((count, self.rows)), np.full(count, "", object))

    def _attempts(self) -> Iterator[Callable[[Task, Answer], None]]:
        if self.is_separable:
            yield self._in_closed_form
        elif self.is_small_qp:
            yield self._by_daqp
        yield from (partial(self.by_clarabel, **settings) for settings in _CLARABEL_SETTINGS)

    def _in_closed_form(self, task: Task, answer: Answer) -> None:
        answer.z[:] = -task.data.q / np.maximum(task.data.P, 1e-200)

    def _by_daqp(self, task: Task, answer: Answer) -> None:
        data, own = task.data, self.own
        is_equality = np.array([name == "ZeroConeT" for name, count in self._cones for _ in range(count)], bool)
        sense = np.concatenate([np.zeros(own), _EQUALITY * is_equality]).astype(np.intc)
        upper = np.concatenate([np.minimum(task.upper, NO_LIMIT), data.b], 1)
        lower = np.concatenate([np.maximum(task.lower, -NO_LIMIT), np.where(is_equality, data.b, -NO_LIMIT)], 1)
        curvature, matrix = np.zeros((self.size, self.size)), np.zeros((self.rows, self.size))
        in_p, in_a = self._p_row * self.size + self._p_column, self._a_row * self.size + self._a_column
        for row, slope in enumerate(np.ascontiguousarray(data.q)):
            curvature.put(in_p, data.P[row])
            matrix.put(in_a, data.A[row])
            z, _, flag, info = daqp.solve(curvature, slope, matrix, upper[row], lower[row], sense.copy(), **DAQP)
            answer.z[row], answer.duals[row] = z if flag > 0 else np.nan, info["lam"][own:]
        np.maximum(answer.duals, np.where(is_equality, -np.inf, 0.0), out=answer.duals)

    def by_clarabel(self, task: Task, answer: Answer, **changes: Any) -> None:
        settings, data = clarabel.DefaultSettings(), task.data
        for key, value in {"verbose": False, "max_threads": 1, **changes}.items():
            setattr(settings, key, value)
        # Which sides of the box are finite is the same in every row.
        limits = np.concatenate([task.upper, -task.lower], 1)
        (sides,) = np.nonzero(np.isfinite(limits[0]))
        cones = [getattr(clarabel, name)(*arguments) for name, *arguments in self._cones]
        cones.append(clarabel.NonnegativeConeT(len(sides)))
        row = np.concatenate([self._a_row, self.rows + np.arange(len(sides))])
        column = np.concatenate([self._a_column, sides % max(self.own, 1)])
        order, upper = np.lexsort((row, column)), self._p_row <= self._p_column
        matrix = self._pattern(row[order], column[order], self.rows + len(sides))
        curvature = self._pattern(self._p_row[upper], self._p_column[upper], self.size)
        signs = np.where(sides < self.own, 1.0, -1.0)
        for k in range(len(limits)):
            curvature.data[:], matrix.data[:] = data.P[k, upper], np.concatenate([data.A[k], signs])[order]
            right = np.concatenate([data.b[k], limits[k, sides]])
            solution = clarabel.DefaultSolver(curvature, data.q[k], matrix, right, cones, settings).solve()
            answer.status[k] = str(solution.status)
            answer.z[k] = np.nan if "Infeasible" in answer.status[k] else solution.x
            answer.duals[k] = solution.z[: self.rows]

    def _pattern(self, rows: Array, columns: Array, height: int) -> Any:
        starts = np.searchsorted(columns, np.arange(self.size + 1))
        return sparse.csc_matrix((np.ones(len(rows)), rows, starts), (height, self.size))


DAQP: dict[str, Any] = {"primal_tol": 1e-10}


def has_ended_well(answer: Answer) -> Array:
    return np.isin(answer.status, ("", "Solved", "AlmostSolved"))
