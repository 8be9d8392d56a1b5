"""The cones of a compiled problem, and whether multipliers lie in their duals, as a lower bound needs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array

# Multipliers may lie outside a cone by this share of their size, since they end on its edge.
_EDGE_SHARE = 1e-11


class Cone(NamedTuple):
    name: str  # of Clarabel's class
    size: int  # how many constraints it takes
    arguments: tuple[Any, ...]  # for that class


def cones_of(dims: Any, inequalities: int) -> list[Cone]:
    """From CVXPY's `ConeDims`, in the order of the constraints, of which `inequalities` are linear ones."""
    return [
        Cone("ZeroConeT", dims.zero, (dims.zero,)),
        Cone("NonnegativeConeT", inequalities, (inequalities,)),
        *(Cone("SecondOrderConeT", size, (size,)) for size in dims.soc),
        *(Cone("PSDTriangleConeT", side * (side + 1) // 2, (side,)) for side in dims.psd),
        *[Cone("ExponentialConeT", 3, ())] * dims.exp,
        *(Cone("PowerConeT", 3, (power,)) for power in dims.p3d),
        *(Cone("GenPowerConeT", len(powers) + 1, (powers, 1)) for powers in getattr(dims, "pnd", ())),
    ]


def in_dual_cones(cones: Sequence[Cone], duals: Array) -> Array:
    """`[row]`, for finite `duals[row, constraint]`."""
    holds, start = np.ones(len(duals), bool), 0
    for cone in cones:
        holds &= _in_dual_cone(cone, duals[:, start : start + cone.size])
        start += cone.size
    return holds


def _in_dual_cone(cone: Cone, duals: Array) -> Array:
    if cone.name == "ZeroConeT":
        return np.ones(len(duals), bool)
    if cone.name == "NonnegativeConeT":
        return np.all(duals >= 0, axis=1)
    room = _EDGE_SHARE * np.abs(duals).max(1)
    if cone.name == "SecondOrderConeT":
        return np.linalg.norm(duals[:, 1:], axis=1) <= duals[:, 0] + room
    if cone.name == "PSDTriangleConeT":
        return _least_eigenvalue(duals, *cone.arguments) >= -room
    if cone.name == "ExponentialConeT":
        u, v, w = duals.T
        with np.errstate(all="ignore"):
            least_v = np.where(u == 0, 0.0, u + u * np.log(-w / u))
        return (u <= 0) & (w >= 0) & (v + room >= least_v)
    powers = np.array(cone.arguments[0], float)
    if cone.name == "PowerConeT":
        powers = np.array([powers, 1 - powers])
    bases, last = duals[:, :-1], duals[:, -1]
    mean = np.prod((np.abs(bases) / powers) ** powers, axis=1)
    return (bases >= 0).all(1) & (np.abs(last) <= mean + room)


def _least_eigenvalue(triangles: Array, side: int) -> Array:
    """Clarabel lists a symmetric matrix by its triangle, with the entries off the diagonal times sqrt(2)."""
    rows, columns = np.tril_indices(side)
    matrices = np.zeros((len(triangles), side, side))
    matrices[:, rows, columns] = triangles / np.where(rows == columns, 1.0, np.sqrt(2))
    return np.linalg.eigvalsh(matrices, UPLO="L")[:, 0]
