"""CVXPY expressions evaluated at many points at once. Each atom's own `numeric` does the arithmetic."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from devcg_env.core import Array, InputError

# From the leaves' entries `[point, entry]` to a node's, in row-major order.
_Step = Callable[[Array], Array]


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value, float)


def _columns(chosen: slice, points: Array) -> Array:
    return points[:, chosen]


def _constant(value: Array, points: Array) -> Array:
    return value.repeat(len(points), 0)


def _entry_by_entry(node: Any, steps: list[_Step], spreads: list[Array], points: Array) -> Array:
    """All points in one call. `spreads` broadcasts each argument's entries to the atom's shape."""
    arguments = [step(points).take(spread, 1).ravel() for step, spread in zip(steps, spreads, strict=True)]
    return np.reshape(node.numeric(arguments), (len(points), node.size))


def _linear(matrix: Any, offset: Array, steps: list[_Step], points: Array) -> Array:
    return (matrix @ np.concatenate([step(points) for step in steps], 1).T).T + offset


def _numeric(node: Any, varying: list[int], entries: Sequence[Array]) -> Array:
    """An atom's entries at one point, given the `entries` of the arguments whose indices are `varying`."""
    given = dict(zip(varying, entries, strict=True))
    arguments = [
        given[index].reshape(argument.shape) if index in given else argument.value
        for index, argument in enumerate(node.args)
    ]
    try:
        return _dense(node.numeric(arguments)).ravel()
    except np.linalg.LinAlgError:  # The point is outside its domain.
        return np.full(node.size, np.nan)
    except Exception as error:
        raise InputError(
            f"CVXPY cannot evaluate {type(node).__name__} all over the agents' sets: {error!r}. "
            "Write that term with other atoms."
        ) from error


def _point_by_point(node: Any, varying: list[int], steps: list[_Step], points: Array) -> Array:
    each = zip(*(step(points) for step in steps), strict=True)
    return np.array([_numeric(node, varying, entries) for entries in each]).reshape(len(points), node.size)


def _as_matrix(node: Any, varying: list[int]) -> tuple[Any, Array]:
    """An affine atom's matrix and offset, found by setting one entry of its arguments at a time to 1."""
    entries = [np.zeros(node.args[k].size) for k in varying]
    offset, rows, values = _numeric(node, varying, entries).copy(), [], []
    for part in entries:
        for index in range(len(part)):
            part[index] = 1.0
            column = _numeric(node, varying, entries) - offset
            part[index] = 0.0
            rows.append(np.flatnonzero(column))
            values.append(column[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    stored = (np.concatenate(values), np.concatenate(rows), starts)
    return sparse.csc_array(stored, (node.size, len(rows))).tocsr(), offset


def _step(node: Any, places: dict[int, slice]) -> _Step:
    """The function that evaluates `node`. `places` gives each leaf's columns, by its id."""
    if id(node) in places:
        return partial(_columns, places[id(node)])
    varying = [k for k, argument in enumerate(node.args) if argument.variables() or argument.parameters()]
    if not varying:
        return partial(_constant, _dense(node.value).reshape(1, -1))
    if isinstance(node, Elementwise | AddExpression | NegExpression | multiply | DivExpression):
        spreads = [np.broadcast_to(np.arange(a.size).reshape(a.shape), node.shape).ravel() for a in node.args]
        return partial(_entry_by_entry, node, [_step(argument, places) for argument in node.args], spreads)
    steps = [_step(node.args[k], places) for k in varying]
    # A product of a parameter and a variable is affine to CVXPY, but not in both.
    is_product = len(varying) > 1 and any(node.args[k].parameters() for k in varying)
    if isinstance(node, AffAtom) and node.is_atom_affine() and not is_product:
        return partial(_linear, *_as_matrix(node, varying), steps)
    return partial(_point_by_point, node, varying, steps)


class Formula:
    """The entries of some expressions, as a function of the entries of `leaves`."""

    def __init__(self, expressions: Sequence[Any], leaves: Sequence[Any]) -> None:
        ends = np.cumsum([leaf.size for leaf in leaves], dtype=int).tolist()
        places = {id(leaf): slice(end - leaf.size, end) for leaf, end in zip(leaves, ends, strict=True)}
        self._steps = [_step(expression, places) for expression in expressions]

    def __call__(self, *entries: Array) -> Array:
        """From arrays `[point, entry]`, side by side. Outside an atom's domain a result may be NaN."""
        points = np.concatenate(entries, 1)
        with np.errstate(all="ignore"):
            return np.concatenate([points[:, :0], *(step(points) for step in self._steps)], 1)
