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


def _flat(data: dict[str, Any], offset: float, order: Array) -> Any:
    """P, q, r, A and b in one sparse column, with z in the given order."""
    size = len(order)
    curvature = sparse.csc_array(data.get("P", (size, size)))[order][:, order]
    parts = [curvature, [data["c"][order]], [[float(offset)]], sparse.csc_array(data["A"])[:, order]]
    parts.append([np.minimum(data["b"], NO_LIMIT)])
    blocks = [sparse.coo_array(part) for part in parts]
    starts = np.cumsum([0, *(block.shape[0] * block.shape[1] for block in blocks)])
    places = [k + b.row.astype(np.int64) * b.shape[1] + b.col for k, b in zip(starts, blocks, strict=False)]
    return np.concatenate(places), np.concatenate([block.data for block in blocks])


def _probe(lifted: Lifted, constraints: list[Any], variables: Sequence[Any], where: str) -> tuple[Any, ...]:
    """The data with every slot at 0, and then with one entry at a time at 1, or at -1 if it must be."""
    x = cp.hstack([cp.reshape(variable, (variable.size,), order="C") for variable in variables])
    marker = cp.Parameter(x.size, value=np.zeros(x.size))
    problem = cp.Problem(cp.Minimize(lifted.cost + marker @ x), [*constraints, *lifted.constraints])
    if not problem.is_dpp():
        raise InputError(
            f"{where}: CVXPY cannot compile this cost once for all values of its parameters (DPP). "
            "Let them enter through sums, products and quotients, or write them as plain numbers."
        )

    def compiled() -> tuple[dict[str, Any], float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Its advice on speed is for problems that users solve.
            data, _, inverse = problem.get_problem_data(cp.CLARABEL)
        return data, inverse[-1][cp.settings.OFFSET]

    for slot in lifted.slots:
        slot.value = np.zeros(slot.shape)
    base = compiled()
    # CVXPY orders z as it likes: a price of k on the k-th variable shows where that went.
    marker.value = np.arange(1.0, x.size + 1)
    marks = np.rint(compiled()[0]["c"] - base[0]["c"])
    marker.value = np.zeros(x.size)
    order = np.argsort(np.where(marks > 0, marks, np.inf), kind="stable")
    probes, signs = [_flat(*base, order)], []
    for slot in lifted.slots:
        for index in range(slot.size):
            signs.append(-1.0 if slot.is_nonpos() else 1.0)
            slot.value = signs[-1] * (np.arange(slot.size) == index).reshape(slot.shape)
            probes.append(_flat(*compiled(), order))
        slot.value = np.zeros(slot.shape)
    return probes, np.array(signs), base[0]["dims"], base[0]["A"].shape


class Conic:
    """Constant limits on single variables are kept apart, in `lower` and `upper`."""

    def __init__(
        self,
        cost: Any,
        constraints: list[Any],
        variables: Sequence[Any],
        parameters: Sequence[Any],
        where: str,
    ) -> None:
        lifted = Lifted(cost)
        probes, signs, dims, (rows, size) = _probe(lifted, constraints, variables, where)
        self.own, self.size, self.where = sum(variable.size for variable in variables), size, where
        self._slots = Formula(lifted.formulas, parameters)
        starts = np.cumsum([0, size * size, size, 1, rows * size, rows])
        places = np.unique(
            np.concatenate([np.arange(starts[1], starts[3]), np.arange(*starts[4:]), *(p for p, _ in probes)])
        )

        def entries(probe: tuple[Array, Array]) -> Array:
            return np.bincount(np.searchsorted(places, probe[0]), probe[1], len(places))

        base = entries(probes[0])
        changes = [
            sparse.csr_array([(entries(p) - base) * s]) for p, s in zip(probes[1:], signs, strict=True)
        ]
        slopes = sparse.vstack([sparse.csr_array((0, len(places))), *changes]).T.tocsr()
        is_fixed = np.diff(slopes.indptr) == 0
        _, in_p, _, _, in_a, in_b = np.split(np.arange(len(places)), np.searchsorted(places, starts[:-1]))
        row, column = np.divmod(places[in_a] - starts[3], size)
        is_inequality = (np.arange(rows) >= dims.zero) & (np.arange(rows) < dims.zero + dims.nonneg)
        is_idle = is_inequality & (base[in_b] >= NO_LIMIT)
        is_bound = is_inequality & (np.bincount(row, minlength=rows) == 1) & is_fixed[in_b] & ~is_idle
        is_bound[row[(column >= self.own) | ~is_fixed[in_a]]] = False
        self._set_box(column[is_bound[row]], base[in_a][is_bound[row]], base[in_b][row[is_bound[row]]])

        stays, kept = ~(is_bound | is_idle), np.ones(len(places), bool)
        kept[in_a], kept[in_b] = stays[row], stays
        self._base, self._slopes = base[kept], slopes[np.flatnonzero(kept)]
        ends = np.searchsorted(places[kept], starts).tolist()
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self.rows, self.equalities = int(stays.sum()), dims.zero
        self.linear_rows = dims.zero + int((is_inequality & stays).sum())
        self.places_in_p = np.stack(np.divmod(places[in_p], size))
        self.places_in_a = np.stack([stays.cumsum()[row] - 1, column])[:, stays[row]]
        # Each as the name of Clarabel's class, and its arguments.
        self.cones: list[tuple[Any, ...]] = [
            ("ZeroConeT", dims.zero),
            ("NonnegativeConeT", self.linear_rows - dims.zero),
            *(("SecondOrderConeT", each) for each in dims.soc),
            *(("PSDTriangleConeT", each) for each in dims.psd),
            *[("ExponentialConeT",)] * dims.exp,
            *(("PowerConeT", each) for each in dims.p3d),
            *(("GenPowerConeT", each, 1) for each in getattr(dims, "pnd", ())),
        ]

    def _set_box(self, columns: Array, factors: Array, limits: Array) -> None:
        self.lower, self.upper = np.full(self.own, -np.inf), np.full(self.own, np.inf)
        np.maximum.at(self.lower, columns[factors < 0], (limits / factors)[factors < 0] + 0.0)
        np.minimum.at(self.upper, columns[factors > 0], (limits / factors)[factors > 0] + 0.0)

    def data(self, types: Array) -> Data:
        """For the parameters' entries `types[row, entry]`."""
        if not types.shape[1]:
            flat = self._base[None].repeat(len(types), 0)
        elif not np.isfinite(flat := self._base + (self._slopes @ self._slots(types).T).T).all():
            faulty = types[np.isfinite(flat).all(1).argmin()]
            raise InputError(f"{self.where}: the cost is not finite with its parameters at {faulty}.")
        return Data._make(flat[:, part] for part in self._parts)
