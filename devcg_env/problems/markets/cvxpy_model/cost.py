"""An agent's true cost and its subgradients, at points `x[row, own]` and with `types[row, entry]`."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from devcg_env.core import Array, InputError
from devcg_env.problems.markets.cvxpy_model.balancing import balanced
from devcg_env.problems.markets.cvxpy_model.conic import Conic
from devcg_env.problems.markets.cvxpy_model.duality import Scale, Standard
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.own_set import OwnSet
from devcg_env.problems.markets.cvxpy_model.program import Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel
from devcg_env.problems.markets.cvxpy_model.solvers import solve

# A point may lie outside the cost's domain by this share of the variables' size.
_DOMAIN_SHARE = 1e-8
# At the edge of its domain a cost may have no subgradient, so one is taken this share of the way inside.
_INWARD_SHARE = 1e-6
# A gradient is tested along so many chords, each both ways, of this share of the variables' size.
_CHORDS, _CHORD_SHARE = 4, 1e-6
# Along a chord, the cost may lie below or above the tangent by these shares of the tangent's rise.
_BELOW_SHARE, _ABOVE_SHARE = 1e-6, 1e-3
_COST_ROUNDING = 64 * np.finfo(float).eps


def _assign(leaves: list[Any], entries: Array) -> None:
    """Give CVXPY's variables or parameters these values, which lie end to end."""
    ends = np.cumsum([leaf.size for leaf in leaves], dtype=int)
    for leaf, part in zip(leaves, np.split(entries, ends), strict=False):
        leaf.value = leaf.project(part.reshape(leaf.shape))


class Cost:
    def __init__(self, model: AgentModel, own_set: OwnSet, size: float) -> None:
        """`size` is how large the variables usually are."""
        self._model, self._set, self._size = model, own_set, size
        self.inner_point = own_set.inner_point(size)
        leaves = [*model.variables, *model.parameters]
        self._formula = Formula([model.cost], leaves)
        self._domain = Formula([limit.excess for limit in model.domain], leaves)

        def at_inner_point(expression: Any) -> Array:
            return Formula([expression], leaves)(self.inner_point[None], model.types[None])[0]

        self._balanced = balanced(model.cost, at_inner_point)

    def __call__(self, types: Array, x: Array) -> Array:
        """`[row]`. It is infinite outside its domain, where CVXPY's atoms may give any number."""
        costs = self._formula(x, types)[:, 0]
        is_outside = (self._domain(x, types) > _DOMAIN_SHARE * self._size).any(1)
        return np.where(np.isfinite(costs) & ~is_outside, costs, np.inf)

    def compiled(self, constraints: list[Any]) -> Conic:
        model = self._model
        return Conic(self._balanced, constraints, model.variables, model.parameters, self._set.where)

    @cached_property
    def _unconstrained(self) -> tuple[Conic, Program]:
        conic = self.compiled([])
        return conic, Program.of(conic)

    def require_faithful_compilation(self) -> None:
        """CVXPY compiles some atoms to other functions than it evaluates. Then no answer can be accepted."""
        types, x = self._model.types[None], self.inner_point[None]
        if not np.isfinite(self(types, x)).all():
            return
        try:
            self._from_multipliers(types, x)
        except InputError as error:
            atoms = ", ".join(sorted(atom.__name__ for atom in self._model.cost.atoms()))
            raise InputError(
                f"{self._set.where}: as CVXPY {cp.__version__} compiles its cost, no solver finds the value "
                f"that its formula gives. Rescale it, or replace one of its atoms: {atoms}."
            ) from error

    def subgradient(self, types: Array, x: Array) -> Array:
        """`[row, own]`. CVXPY's gradients are quick, but for some atoms and versions missing or wrong."""
        conic, program = self._unconstrained
        if conic.size == conic.own:  # The cost is a plain quadratic.
            data = program.joined([conic.data(types)], 0 * x, 0 * x)
            return program.slope(data, x, np.zeros(data.b.shape))

        distinct, back = np.unique(np.column_stack([types, x]), axis=0, return_inverse=True)
        types, x = np.split(distinct, [types.shape[1]], axis=1)
        slopes = np.array([self._gradient_by_cvxpy(*point) for point in zip(types, x, strict=True)])
        doubtful = ~self._is_gradient(types, x, slopes)
        if doubtful.any():
            if not program.is_quadratic:
                x = x + _INWARD_SHARE * (self.inner_point - x)
            slopes[doubtful] = self._from_multipliers(types[doubtful], x[doubtful])
        return slopes[back.ravel()]

    def _is_gradient(self, types: Array, x: Array, slopes: Array) -> Array:
        """`[row]`: whether the cost follows each slope along some chords. At a kink it follows none."""
        chords = _CHORD_SHARE * self._size * np.random.default_rng(0).normal(size=(_CHORDS, x.shape[1]))
        ends = (x[:, None] + np.concatenate([chords, -chords])).clip(self._set.lower, self._set.upper)
        costs = self(types, x)[:, None]
        end_costs = self(types.repeat(2 * _CHORDS, 0), ends.reshape(-1, x.shape[1])).reshape(len(x), -1)
        with np.errstate(invalid="ignore"):
            rises = slopes[:, None] * (ends - x[:, None])
            above_tangent = end_costs - costs - rises.sum(2)
            rise, rounding = np.abs(rises).sum(2), _COST_ROUNDING * np.abs(costs)
            is_near = (above_tangent >= -_BELOW_SHARE * rise - rounding) & (
                above_tangent <= _ABOVE_SHARE * rise + rounding
            )
        return is_near.all(1) & np.isfinite(slopes).all(1)

    def _gradient_by_cvxpy(self, types: Array, x: Array) -> Array:
        """`[own]`, at one point. It is NaN where CVXPY has none."""
        variables, parts = self._model.variables, []
        _assign(variables, x)
        _assign(self._model.parameters, types)
        try:
            with np.errstate(all="ignore"):
                by_variable = self._model.cost.grad
            for variable in variables:
                part = by_variable.get(variable, np.zeros(variable.size))
                dense = part.toarray() if sparse.issparse(part) else np.asarray(part, float)
                parts.append(dense.reshape(variable.shape, order="F").ravel())
        except Exception:  # Atoms without a working gradient raise errors of many kinds.
            return np.full(len(x), np.nan)
        finally:
            # The compiler makes a first guess from values that are set, and fails at that for some atoms.
            for variable in variables:
                variable.value = None
        return np.concatenate(parts)

    def _from_multipliers(self, types: Array, x: Array) -> Array:
        """Minimise the compiled cost with the variables held at x: their multipliers are a subgradient."""
        conic, program = self._unconstrained
        data = program.joined([conic.data(types)], 0 * x, 0 * x)
        points = np.stack([self.inner_point, (self.inner_point + self._set.nearest_zero) / 2])
        inner_cost, nearer_cost = self(self._model.types[None].repeat(2, 0), points)
        variation = float(np.nan_to_num(abs(inner_cost - nearer_cost), posinf=0.0))
        standard = Standard(Scale(self._size, variation), objective=lambda rows, at: self(types[rows], at))
        answer = solve(program, Task(data, x, x), standard, f"a subgradient of the agent {self._model.name}")
        return program.slope(data, answer.z, answer.duals)[:, : conic.own]
