"""A CVXPY problem compiled once, to matrices that are affine in its slots:

    minimise  z . P z / 2 + q . z + r     such that  b - A z  lies in the cones

The first `own` entries of z are the model's variables, and the rest are CVXPY's.
"""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from devcg_env.core import Array, InputError
from devcg_env.problems.markets.cvxpy_model.cones import cones_of
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.lifting import Lifted

NO_LIMIT = 1e30


class Data(NamedTuple):
    """Each `[row, entry]`, with the stored entries of P and A."""

    P: Array
    q: Array
    r: Array
    A: Array
    b: Array

    def take(self, rows: Array) -> "Data":
        return Data._make(part[rows] for part in self)

    def scaled(self, factor: Array) -> "Data":
        """With the objective times `factor[row]`."""
        P, q, r = (part * factor[:, None] for part in self[:3])
        return Data(P, q, r, self.A, self.b)


class _Entries(NamedTuple):
    """The entries that are not 0, of P, q, r, A and b flattened row by row and laid end to end."""

    places: Array
    values: Array

    def at(self, places: Array) -> Array:
        """The values at these sorted places, which include its own."""
        return np.bincount(np.searchsorted(places, self.places), self.values, len(places))


class _Probes(NamedTuple):
    base: _Entries  # with every slot at 0
    moved: list[tuple[float, _Entries]]  # for each entry of a slot: 1 or -1, and the data with it at that
    dims: Any  # CVXPY's sizes of the cones
    rows: int
    size: int


def _entries(data: dict[str, Any], offset: float, order: Array) -> _Entries:
    """From CVXPY's data for Clarabel and its constant, with z in the given order."""
    size = len(order)
    P = sparse.csc_array(data.get("P", (size, size)))[order][:, order]
    A = sparse.csc_array(data["A"])[:, order]
    q, r, b = [data["c"][order]], [[float(offset)]], [np.minimum(data["b"], NO_LIMIT)]
    places, values, start = [], [], 0
    for block in map(sparse.coo_array, (P, q, r, A, b)):
        height, width = block.shape
        places.append(start + block.row.astype(np.int64) * width + block.col)
        values.append(block.data)
        start += height * width
    return _Entries(np.concatenate(places), np.concatenate(values))


def _compiled(problem: Any, where: str) -> tuple[dict[str, Any], float]:
    """CVXPY's data for Clarabel, and the objective's constant."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Its advice on speed is for problems that users solve.
            data, _, inverse = problem.get_problem_data(cp.CLARABEL)
    except Exception as error:
        atoms = ", ".join(sorted(atom.__name__ for atom in problem.atoms()))
        raise InputError(
            f"{where}: CVXPY {cp.__version__} cannot compile this model of {atoms}: {error!r}."
        ) from error
    return data, inverse[-1][cp.settings.OFFSET]


def _probe(lifted: Lifted, constraints: list[Any], variables: Sequence[Any], where: str) -> _Probes:
    """The data with every slot at 0, and then with one entry at a time at 1, or at -1 if it must be."""
    x = cp.hstack([cp.reshape(variable, (variable.size,), order="C") for variable in variables])
    marker = cp.Parameter(x.size, value=np.zeros(x.size))
    problem = cp.Problem(cp.Minimize(lifted.cost + marker @ x), [*constraints, *lifted.constraints])
    if not problem.is_dpp():
        raise InputError(
            f"{where}: CVXPY cannot compile this cost once for all values of its parameters (DPP). "
            "Let them enter through sums, products and quotients, or write them as plain numbers."
        )
    for slot in lifted.slots:
        slot.value = np.zeros(slot.shape)
    base, offset = _compiled(problem, where)

    # CVXPY orders z as it likes: a price of k on the k-th variable shows where that went.
    marker.value = np.arange(1.0, x.size + 1)
    marks = np.rint(_compiled(problem, where)[0]["c"] - base["c"])
    marker.value = np.zeros(x.size)
    order = np.argsort(np.where(marks > 0, marks, np.inf), kind="stable")

    moved = []
    for slot in lifted.slots:
        sign = -1.0 if slot.is_nonpos() else 1.0
        for index in range(slot.size):
            slot.value = sign * (np.arange(slot.size) == index).reshape(slot.shape)
            moved.append((sign, _entries(*_compiled(problem, where), order)))
        slot.value = np.zeros(slot.shape)
    return _Probes(_entries(base, offset, order), moved, base["dims"], *base["A"].shape)


def _affine_map(probes: _Probes, starts: Array) -> tuple[Array, Array, Any]:
    """The places that can hold an entry, and `base` and `slopes` with `entries = base + slopes @ slots`.

    `starts` are the first places of P, q, r, A and b, and the end. Of q, r and b every place is kept.
    """
    _, q_start, _, a_start, b_start, end = starts
    dense = [np.arange(q_start, a_start), np.arange(b_start, end)]
    seen = [probes.base.places, *(entries.places for _, entries in probes.moved)]
    places = np.unique(np.concatenate(dense + seen))
    base = probes.base.at(places)
    changes = [sparse.csr_array([sign * (entries.at(places) - base)]) for sign, entries in probes.moved]
    slopes = sparse.vstack([sparse.csr_array((0, len(places))), *changes]).T.tocsr()
    return places, base, slopes


class Conic:
    """Constant limits on single variables are kept apart, in `lower` and `upper`.

    `places_in_p` and `places_in_a` are `[2, entry]`: the row and the column of each entry that `data` gives.
    """

    def __init__(
        self,
        cost: Any,
        constraints: list[Any],
        variables: Sequence[Any],
        parameters: Sequence[Any],
        where: str,
    ) -> None:
        lifted = Lifted(cost)
        probes = _probe(lifted, constraints, variables, where)
        dims, rows, size = probes.dims, probes.rows, probes.size
        self.own, self.size, self.where = sum(variable.size for variable in variables), size, where
        self._slots = Formula(lifted.formulas, parameters)
        starts = np.cumsum([0, size * size, size, 1, rows * size, rows])
        places, base, slopes = _affine_map(probes, starts)
        in_p, _, _, in_a, in_b = np.split(np.arange(len(places)), np.searchsorted(places, starts[1:-1]))
        row, column = np.divmod(places[in_a] - starts[3], size)

        # An inequality leaves the matrix if it has no limit, or is a constant bound on one own variable.
        is_constant = np.diff(slopes.indptr) == 0
        is_inequality = (np.arange(rows) >= dims.zero) & (np.arange(rows) < dims.zero + dims.nonneg)
        is_idle = is_inequality & (base[in_b] >= NO_LIMIT)
        has_one_entry = np.bincount(row, minlength=rows) == 1
        is_bound = is_inequality & has_one_entry & is_constant[in_b] & ~is_idle
        is_bound[row[(column >= self.own) | ~is_constant[in_a]]] = False
        in_bound = is_bound[row]
        self._set_box(column[in_bound], base[in_a][in_bound], base[in_b][row[in_bound]])

        row_stays = ~(is_bound | is_idle)
        is_kept = np.ones(len(places), bool)
        is_kept[in_a], is_kept[in_b] = row_stays[row], row_stays
        self._base, self._slopes = base[is_kept], slopes[np.flatnonzero(is_kept)]
        ends = np.searchsorted(places[is_kept], starts).tolist()
        self._parts = [slice(*pair) for pair in pairwise(ends)]

        inequalities = int((is_inequality & row_stays).sum())
        self.rows, self.equalities = int(row_stays.sum()), dims.zero
        self.linear_rows = dims.zero + inequalities
        self.cones = cones_of(dims, inequalities)
        self.places_in_p = np.stack(np.divmod(places[in_p], size))
        new_row = row_stays.cumsum() - 1
        self.places_in_a = np.stack([new_row[row], column])[:, row_stays[row]]

    def _set_box(self, columns: Array, factors: Array, limits: Array) -> None:
        """From bounds of the form `factor * z[column] <= limit`."""
        sides = limits / factors + 0.0  # The sum turns -0.0 into 0.0.
        self.lower, self.upper = np.full(self.own, -np.inf), np.full(self.own, np.inf)
        np.maximum.at(self.lower, columns[factors < 0], sides[factors < 0])
        np.minimum.at(self.upper, columns[factors > 0], sides[factors > 0])

    def data(self, types: Array) -> Data:
        """For the parameters' entries `types[row, entry]`."""
        if not types.shape[1]:
            flat = self._base[None].repeat(len(types), 0)
        else:
            flat = self._base + (self._slopes @ self._slots(types).T).T
        if types.shape[1] and not np.isfinite(flat).all():
            faulty = types[np.isfinite(flat).all(1).argmin()]
            raise InputError(f"{self.where}: the cost is not finite with its parameters at {faulty}.")
        return Data._make(flat[:, part] for part in self._parts)
