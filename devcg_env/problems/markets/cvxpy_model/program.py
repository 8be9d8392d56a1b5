"""Compiled problems joined into one, with a box on its own variables and many rows of data.

The first `own` entries of z are the model's variables. The rest are auxiliary: CVXPY adds them for kinks
and cones, and they have no box.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from devcg_env.core import Array
from devcg_env.problems.markets.cvxpy_model.conic import Conic, Data

# DAQP is dense, and beyond so many variables slower than Clarabel.
_MOST_FOR_DAQP = 150


class Task(NamedTuple):
    """The numbers of a program, for each row of a batch."""

    data: Data
    lower: Array  # [row, own]
    upper: Array

    def take(self, rows: Array) -> "Task":
        return Task(self.data.take(rows), self.lower[rows], self.upper[rows])

    def around(self, centre: Array, radius: Array | float) -> "Task":
        """With the box cut down to within `radius` of `centre[row, own]`, which lies in it."""
        lower = np.maximum(self.lower, centre - radius)
        upper = np.minimum(self.upper, centre + radius)
        return Task(self.data, lower, upper)


class Answer(NamedTuple):
    z: Array  # [row, size]
    duals: Array  # [row, constraint]
    status: Array  # [row]: Clarabel's word for how it ended. It is for messages, and proves nothing.

    def take(self, rows: Array) -> "Answer":
        return Answer._make(part[rows] for part in self)


def power_of_two(sizes: Array) -> Array:
    """A factor near each size, by which scaling loses no digit. It is 1 for 0."""
    return 2.0 ** np.frexp(sizes)[1]


def _largest(entries: Array, targets: Array, size: int) -> Array:
    """`[row, size]`: for each target, the largest of the `entries[row, entry]` that lead to it, or 0."""
    largest = np.zeros((size, len(entries)))
    np.maximum.at(largest, targets, entries.T)
    return largest.T


def _adder(targets: Array, size: int) -> Any:
    """The matrix that adds each entry to its target. An entry whose target is -1 is dropped."""
    (kept,) = np.nonzero(targets >= 0)
    return sparse.csr_array((np.ones(len(kept)), (targets[kept], kept)), (size, len(targets)))


def _added(adder: Any, *parts: Array) -> Array:
    """`[row, target]`: the adder applied to the `parts[row, entry]`, side by side."""
    return np.ascontiguousarray((adder @ np.concatenate(parts, 1).T).T)


def _merged(places: Array, height: int) -> tuple[Array, Array, Any]:
    """The distinct rows and columns of `places[2, entry]`, by column, and the adder that leads to them."""
    keys = np.where((places >= 0).all(0), places[1] * height + places[0], -1)
    distinct = np.unique(keys[keys >= 0])
    targets = np.where(keys >= 0, np.searchsorted(distinct, keys), -1)
    columns, rows = np.divmod(distinct, max(height, 1))
    return rows, columns, _adder(targets, len(distinct))


class Program:
    """Where P and A have entries, and which cone each constraint is in. A `Task` brings the numbers."""

    def __init__(self, own: int, parts: Sequence[tuple[Conic, Array]]) -> None:
        """Each part comes with the places of its variables among the `own`; -1 pins one at 0."""
        self.own, self.size, self.rows = own, own, 0
        self.columns = []  # for each part, the places in z of all its variables
        diagonal = np.stack([np.arange(own)] * 2)
        in_p, in_a = [diagonal], []
        for conic, places in parts:
            auxiliary = conic.size - conic.own
            columns = np.concatenate([places, self.size + np.arange(auxiliary)])
            self.columns.append(columns)
            in_p.append(columns[conic.places_in_p])
            in_a.append(np.stack([self.rows + conic.places_in_a[0], columns[conic.places_in_a[1]]]))
            self.size += auxiliary
            self.rows += conic.rows
        self.p_row, self.p_column, self._to_p = _merged(np.concatenate(in_p, 1), self.size)
        self.a_row, self.a_column, self._to_a = _merged(np.concatenate(in_a, 1), self.rows)
        self._to_q = _adder(np.concatenate([np.arange(own), *self.columns]), self.size)
        self._to_slope = _adder(np.concatenate([self.p_row, self.a_column]), self.size)

        self.cones = [cone for conic, _ in parts for cone in conic.cones if cone.size]
        self.is_equality = np.concatenate([np.arange(conic.rows) < conic.equalities for conic, _ in parts])
        self.is_linear = np.concatenate([np.arange(conic.rows) < conic.linear_rows for conic, _ in parts])
        self.is_quadratic = bool(self.is_linear.all())
        self.is_separable = not self.rows and len(self.p_row) == self.size == own
        self.is_small_qp = self.is_quadratic and self.size <= _MOST_FOR_DAQP

    @classmethod
    def of(cls, conic: Conic) -> "Program":
        """One compiled problem alone."""
        return cls(conic.own, [(conic, np.arange(conic.own))])

    def joined(self, parts: Sequence[Data], slope: Array, bend: Array) -> Data:
        """The sum of the parts and of `bend / 2 * x^2 + slope * x`, each `[row, own]`."""
        P, q, r, A, b = zip(*parts, strict=True)
        return Data(
            P=_added(self._to_p, bend, *P),
            q=_added(self._to_q, slope, *q),
            r=sum(r, 0.0 * r[0]),
            A=_added(self._to_a, *A),
            b=np.concatenate(b, 1),
        )

    def quadratic_form(self, data: Data, z: Array) -> Array:
        """`[row]`: z . P z."""
        return (data.P * z.take(self.p_row, 1) * z.take(self.p_column, 1)).sum(1)

    def slope(self, data: Data, z: Array, duals: Array) -> Array:
        """`[row, size]`: q + P z + A' duals, the gradient of the Lagrangian without the box."""
        return data.q + _added(self._to_slope, data.P * z[:, self.p_column], data.A * duals[:, self.a_row])

    def row_sizes(self, data: Data, units: Array) -> Array:
        """`[row, constraint]`: each constraint's largest term, with the variables at `units[row, size]`."""
        return _largest(np.abs(data.A) * units[:, self.a_column], self.a_row, self.rows)

    def units(self, task: Task) -> Array:
        """`[row, size]`: the size of each variable's box, or 1 where nothing tells it.

        An auxiliary variable is as large as it must be to offset the other terms of a linear constraint.
        """
        sizes = np.maximum(np.abs(task.lower), np.abs(task.upper))
        units = np.zeros(task.data.q.shape)
        units[:, : self.own] = np.where(np.isfinite(sizes), sizes, 0.0)
        factors = np.where(task.data.A == 0, np.inf, np.abs(task.data.A))
        auxiliary = units[:, self.own :]
        # In nested kinks, one auxiliary variable takes its size from another.
        while not auxiliary.all():
            to_offset = (self.row_sizes(task.data, units) * self.is_linear)[:, self.a_row]
            implied = _largest(to_offset / factors, self.a_column, self.size)[:, self.own :]
            is_new = (auxiliary == 0) & (implied > 0)
            if not is_new.any():
                break
            auxiliary[is_new] = implied[is_new]
        return power_of_two(units)
