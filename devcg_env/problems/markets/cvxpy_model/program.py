"""Compiled problems joined into one, with a box on its own variables and many rows of data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from devcg_env.core import Array
from devcg_env.problems.markets.cvxpy_model.conic import Conic, Data

# DAQP is dense, and beyond so many variables slower than Clarabel.
_MOST_FOR_DAQP = 150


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


def power_of_two(sizes: Array) -> Array:
    """A factor near each size, by which scaling loses no digit. It is 1 for 0."""
    return 2.0 ** np.frexp(sizes)[1]


def _largest(entries: Array, targets: Array, size: int) -> Array:
    largest = np.zeros((size, len(entries)))
    np.maximum.at(largest, targets, entries.T)
    return largest.T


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
        self.p_row, self.p_column, self._to_p = _merged(np.concatenate(in_p, 1), self.size)
        self.a_row, self.a_column, self._to_a = _merged(np.concatenate(in_a, 1), self.rows)
        self._to_q = _adder(np.concatenate([np.arange(own), *columns]), self.size)
        self._to_slope = _adder(np.concatenate([self.p_row, self.a_column]), self.size)
        self.cones = [cone for conic, _ in parts for cone in conic.cones if cone[1:] != (0,)]
        self.is_equality = np.concatenate([np.arange(conic.rows) < conic.equalities for conic, _ in parts])
        self.is_linear = np.concatenate([np.arange(conic.rows) < conic.linear_rows for conic, _ in parts])
        self.is_quadratic = bool(self.is_linear.all())
        self.is_separable = not self.rows and len(self.p_row) == self.size == own
        self.is_small_qp = self.is_quadratic and self.size <= _MOST_FOR_DAQP

    def joined(self, parts: Sequence[Data], slope: Array, bend: Array) -> Data:
        """The sum of the parts and of `bend / 2 * x^2 + slope * x`, each `[row, own]`."""
        P, q, r, A, b = zip(*parts, strict=True)
        objective = _added(self._to_p, bend, *P), _added(self._to_q, slope, *q), sum(r, 0.0 * r[0])
        return Data(*objective, _added(self._to_a, *A), np.concatenate(b, 1))

    def slope(self, data: Data, z: Array, duals: Array) -> Array:
        """Of the Lagrangian, the box aside."""
        return data.q + _added(self._to_slope, data.P * z[:, self.p_column], data.A * duals[:, self.a_row])

    def floor(self, task: Task, answer: Answer) -> Array:
        """`[row]`: the least of the Lagrangian's tangent plane, which lies below the optimum for any duals.

        CVXPY's variables have no box, so the optimum is taken to lie within their size of the answer.
        """
        data, z, own = task.data, answer.z, self.own
        slope = self.slope(data, z, answer.duals)
        bent = (data.P * z.take(self.p_row, 1) * z.take(self.p_column, 1)).sum(1)
        least = slope * z - np.abs(slope) * (np.abs(z) + self.units(task))
        least[:, :own] = slope[:, :own] * np.where(slope[:, :own] > 0, task.lower, task.upper)
        return data.r[:, 0] - bent / 2 - (data.b * answer.duals).sum(1) + least.sum(1)

    def row_sizes(self, data: Data, units: Array) -> Array:
        return _largest(np.abs(data.A) * units[:, self.a_column], self.a_row, self.rows)

    def units(self, task: Task) -> Array:
        """`[row, size]`: the size of each variable's box. CVXPY's take theirs from the rows they share."""
        sizes, units = np.maximum(np.abs(task.lower), np.abs(task.upper)), np.zeros(task.data.q.shape)
        units[:, : self.own] = np.where(np.isfinite(sizes), sizes, 0.0)
        beside = (self.row_sizes(task.data, units) * self.is_linear)[:, self.a_row]
        implied = np.divide(beside, np.abs(task.data.A), out=np.zeros(beside.shape), where=task.data.A != 0)
        units[:, self.own :] = _largest(implied, self.a_column, self.size)[:, self.own :]
        return power_of_two(units)
