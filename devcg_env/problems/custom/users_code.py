"""A user's problem object: its members read and checked, and its methods called on stacks of points.

Points are flat here, `[point, n]`. The user's methods see copies in the shape of `lower`, and
whatever they raise or wrongly return becomes an `InputError` that names the method.
"""

import reprlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from devcg_env.core import (
    Array,
    InputError,
    agent_names,
    check_agent_count,
    finite_array,
    refuse_unknown,
)

REQUIRED = ("types", "lower", "upper", "cost", "subgradient", "project")
SIGNATURES = {
    "cost": "cost(agent, x, types)",
    "subgradient": "subgradient(agent, x, types)",
    "project": "project(x)",
    "prox": "prox(agent, x, types, step)",
}
_RESERVED = ("scale", "tilt", "offset")
# A projection may come from a numerical solver. So much of the box's longest side passes for its rounding.
PROJECTION_SLACK = 1e-3


def _positive_number(value: object, what: str) -> float:
    number = finite_array(value, what)
    if number.shape or number <= 0:
        raise InputError(f"{what} must be one positive number, not {reprlib.repr(value)}.")
    return float(number)


class UsersCode:
    def __init__(self, problem: Any) -> None:
        self.problem, self.label = problem, type(problem).__name__
        if missing := [member for member in REQUIRED if not hasattr(problem, member)]:
            raise InputError(
                f"The scenario, of type {self.label}, lacks {', '.join(missing)}. Give a built-in name, a "
                f"TOML file, or a problem object with {', '.join(REQUIRED)}."
            )
        self.has_prox = getattr(problem, "prox", None) is not None
        for method, signature in SIGNATURES.items():
            if (method != "prox" or self.has_prox) and not callable(getattr(problem, method)):
                raise InputError(f"{self.label}.{method} must be a method: {signature}.")
        self.vectorized = bool(getattr(problem, "vectorized", False))
        self.type_names, self.types = self._read_types()
        self.spans = self._read_spans()
        self.names = self._read_names()
        self.shape, self.lower, self.upper = self._read_box()
        given = getattr(problem, "curvature", None)
        self.curvature = None if given is None else _positive_number(given, f"{self.label}.curvature")
        self.side = float((self.upper - self.lower).max())
        self._room = max(PROJECTION_SLACK * self.side, 1e-9 * (np.abs(self.lower) + np.abs(self.upper)).max())

    def _read_types(self) -> tuple[tuple[str, ...], Array]:
        table, where = self.problem.types, f"{self.label}.types"
        if not isinstance(table, Mapping) or not table:
            raise InputError(f'{where} must be a dict with a value per agent, such as {{"weight": [1, 2]}}.')
        columns = []
        for name, values in table.items():
            if not isinstance(name, str) or not name or not name.isprintable():
                raise InputError(f"{where}: a parameter's name must be printable text, not {name!r}.")
            if name in _RESERVED:
                raise InputError(f"{where}: profiles already use the name {name!r}. Choose another.")
            columns.append(finite_array(values, f"{where}[{name!r}]"))
            if columns[-1].ndim != 1 or columns[-1].shape != columns[0].shape:
                raise InputError(
                    f"{where}[{name!r}] must list one number per agent, as many as every other parameter, "
                    f"but has shape {columns[-1].shape}. Give each coordinate of a vector its own name."
                )
        check_agent_count(len(columns[0]), where)
        return tuple(table), np.column_stack(columns)

    def _read_spans(self) -> Array:
        table, where = getattr(self.problem, "spans", {}), f"{self.label}.spans"
        if not isinstance(table, Mapping):
            raise InputError(f"{where} must be a dict from a signed parameter's name to how far it can move.")
        spans = np.zeros(len(self.type_names))
        refuse_unknown("type parameter", table, self.type_names, where)
        for name, span in table.items():
            spans[self.type_names.index(name)] = _positive_number(span, f"{where}[{name!r}]")
        for name, values, span in zip(self.type_names, self.types.T, spans, strict=True):
            if not span and values.min() <= 0:
                raise InputError(
                    f"{self.label}.types[{name!r}] must be positive, but holds {values.min():g}. "
                    f"If it is signed, say how far it can be misreported: spans = {{{name!r}: 1.0}}."
                )
        return spans

    def _read_names(self) -> tuple[str, ...]:
        given, where, agents = getattr(self.problem, "names", None), f"{self.label}.names", len(self.types)
        if given is None:
            return tuple(agent_names([None] * agents, where))
        names = list(given) if np.iterable(given) and not isinstance(given, str) else []
        if len(names) != agents or not all(isinstance(name, str) for name in names):
            raise InputError(f"{where} must list {agents} strings, one per agent, not {reprlib.repr(given)}.")
        return tuple(agent_names([str(name) for name in names], where))

    def _read_box(self) -> tuple[tuple[int, ...], Array, Array]:
        lower = finite_array(self.problem.lower, f"{self.label}.lower")
        upper = finite_array(self.problem.upper, f"{self.label}.upper")
        if lower.shape != upper.shape or not lower.ndim or not lower.size:
            raise InputError(
                f"{self.label}.lower and .upper must both be arrays in the shape of a decision, such as "
                f"np.zeros(3) and np.ones(3), but have shapes {lower.shape} and {upper.shape}."
            )
        if (lower > upper).any() or (lower == upper).all():
            raise InputError(f"{self.label}.lower must lie below .upper, or there is nothing to decide.")
        return lower.shape, lower.flatten(), upper.flatten()

    def cost(self, agents: Array, x: Array, types: Array) -> Array:
        """`[point]`, from `agents[point]`, `x[point, n]` and `types[point, parameter]`."""
        return self._for_agents("cost", (), agents, x, types)

    def subgradient(self, agents: Array, x: Array, types: Array) -> Array:
        return self._for_agents("subgradient", self.shape, agents, x, types).reshape(x.shape)

    def prox(self, agents: Array, x: Array, types: Array, steps: Array) -> Array:
        nearest = self._for_agents("prox", self.shape, agents, x, types, steps)
        return self._in_box("prox", nearest.reshape(x.shape), x)

    def project(self, x: Array) -> Array:
        points = x.reshape(-1, *self.shape).astype(float)
        if not len(points):
            return x.copy()
        if self.vectorized:
            nearest = self._call("project", points.shape, [(points,)])
        else:
            nearest = self._call("project", self.shape, list(zip(points)))
        return self._in_box("project", nearest.reshape(x.shape), x)

    @cached_property
    def projection_error(self) -> float:
        """How far `project` moves its own results: 0 if float64 explains that, or if no solver would."""
        shape = (16, len(self.lower))
        points = (self.lower + self.upper) / 2 + self.side * np.random.default_rng(0).uniform(-1, 1, shape)
        nearest = self.project(points)
        error = float(np.abs(self.project(nearest) - nearest).max())
        return error if 1e-12 * np.abs(points).max() < error <= PROJECTION_SLACK * self.side else 0.0

    def _for_agents(
        self, method: str, shape: tuple[int, ...], agents: Array, x: Array, types: Array, *steps: Array
    ) -> Array:
        points = x.reshape(-1, *self.shape)
        if not len(points):
            return np.empty((0, *shape))
        if not self.vectorized:
            tables = [dict(zip(self.type_names, row, strict=False)) for row in types.tolist()]
            columns = (agents.tolist(), points.copy(), tables, *(step.tolist() for step in steps))
            return self._call(method, shape, list(zip(*columns, strict=True)))
        results = np.empty((len(points), *shape))
        for agent in range(len(self.types)):
            if len(own := (agents == agent).nonzero()[0]):
                table = dict(zip(self.type_names, types.take(own, 0).T, strict=False))
                arguments = (agent, points.take(own, 0), table, *(step[own] for step in steps))
                results[own] = self._call(method, (len(own), *shape), [arguments])[0]
        return results

    def _call(self, method: str, shape: tuple[int, ...], calls: list[Any]) -> Array:
        """The results of one call per tuple of arguments, each of which must have `shape`."""
        function, results = getattr(self.problem, method), []
        try:
            for arguments in calls:
                results.append(np.array(function(*arguments)))  # a copy, as the user may reuse a buffer
        except Exception as error:
            raise InputError(
                f"{self._named(method, calls[len(results)])} raised {type(error).__name__}: {error}"
            ) from error
        try:
            stack = np.array(results)
            if stack.shape[1:] == shape and stack.dtype.kind in "fiu" and np.isfinite(stack).all():
                return stack.astype(float, copy=False)
        except (ValueError, TypeError):
            pass  # the results differ in shape or kind
        for arguments, result in zip(calls, results, strict=True):
            what = f"The result of {self._named(method, arguments)}"
            if method == "cost" and result.dtype.kind == "f" and np.isposinf(result).any():
                raise InputError(
                    f"{what} must be finite. A floor would change the payments: for a cost such as -log(x), "
                    "where an absent agent gets nothing, use devcg_env.cvxpy_market."
                )
            if finite_array(result, what).shape != shape:
                wanted = f"have shape {shape}" if shape else "be one number"
                raise InputError(f"{what} must {wanted}, but has shape {result.shape}.")
        return np.array(results, float)

    def _named(self, method: str, arguments: tuple[Any, ...]) -> str:
        names = SIGNATURES[method][len(method) + 1 : -1].split(", ")
        with np.printoptions(precision=4, threshold=8, edgeitems=2):
            shown = ", ".join(f"{name}={value}" for name, value in zip(names, arguments, strict=True))
        return f"{self.label}.{method}({' '.join(shown.split())})"

    def _in_box(self, method: str, x: Array, source: Array) -> Array:
        """`x` without its rounding, which grows with the `source` that it was computed from."""
        clipped = np.minimum(np.maximum(x, self.lower), self.upper)
        if (clipped == x).all():
            return x
        room = self._room + 1e-13 * np.abs(source).max(-1, keepdims=True)
        if (outside := np.abs(x - clipped) > room).any():
            place = tuple(np.argwhere(outside)[0])
            axis = place[-1]
            raise InputError(
                f"{self.label}.{method} leaves the box: it gave {x[place]:.6g} in coordinate {axis}, where "
                f"lower is {self.lower[axis]:g} and upper is {self.upper[axis]:g}. That is "
                f"{abs(x - clipped)[place]:.3g} outside, more than a solver's rounding. The box must hold X."
            )
        return clipped
