"""One agent's cost and proximal step. Points are `x[row, own]`, and types its own entries `[row, entry]`."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from devcg_env.core import Array
from devcg_env.problems.markets.cvxpy_model.balancing import balanced
from devcg_env.problems.markets.cvxpy_model.conic import Conic
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.own_set import OwnSet
from devcg_env.problems.markets.cvxpy_model.program import Program
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel

_NUDGE = 1e-8


def _assign(leaves: list[Any], entries: Array) -> None:
    for leaf, part in zip(leaves, np.split(entries, np.cumsum([leaf.size for leaf in leaves])), strict=False):
        leaf.value = leaf.project(part.reshape(leaf.shape))


class Agent:
    def __init__(self, model: AgentModel) -> None:
        self.model, self.name, self.set = model, model.name, OwnSet(model)
        constraints, leaves = (
            [each.constraint for each in model.limits],
            [*model.variables, *model.parameters],
        )
        self.inner_point = inner = self.set.inner_point()
        cost = balanced(model.cost, lambda node: Formula([node], leaves)(inner[None], model.types[None])[0])
        self.conic = Conic(cost, constraints, model.variables, model.parameters, self.set.where)
        self.own = self.conic.own
        self.program = Program(self.own, [(self.conic, np.arange(self.own))])
        self._cost = Formula([model.cost], leaves)
        self._domain = Formula([limit.excess for limit in model.domain], leaves)

    def cost(self, types: Array, x: Array) -> Array:
        """`[row]`. It is infinite outside its domain, where CVXPY's atoms may give any number."""
        costs = self._cost(x, types)[:, 0]
        is_outside = (self._domain(x, types) > _NUDGE * self.set.size).any(1)
        return np.where(np.isfinite(costs) & ~is_outside, costs, np.inf)

    def subgradient(self, types: Array, x: Array) -> Array:
        if self.conic.size == self.own:
            data = self.program.joined([self.conic.data(types)], 0 * x, 0 * x)
            return self.program.slope(data, x, np.zeros(data.b.shape))
        distinct, back = np.unique(np.column_stack([types, x]), axis=0, return_inverse=True)
        slopes = [self._subgradient_at(*np.split(point, [types.shape[1]])) for point in distinct]
        return np.array(slopes)[back.ravel()]

    def _subgradient_at(self, types: Array, x: Array) -> Array:
        """CVXPY's. Where it has none, as at the edge of a domain, differences just inside stand in."""
        variables = self.model.variables
        _assign(variables, x)
        _assign(self.model.parameters, types)
        with suppress(NotImplementedError), np.errstate(all="ignore"):
            table = self.model.cost.grad
            parts = [table.get(each, np.zeros(each.size)) for each in variables]
            if all(part is not None for part in parts):
                dense = (part.toarray() if sparse.issparse(part) else part for part in parts)
                shaped = (np.reshape(d, v.shape, order="F") for d, v in zip(dense, variables, strict=True))
                return np.concatenate([part.ravel() for part in shaped])
        step = _NUDGE * self.set.size
        points = x + 100 * _NUDGE * (self.inner_point - x) + step * np.kron([[1], [-1]], np.eye(self.own))
        ahead, behind = self.cost(np.tile(types, (len(points), 1)), points).reshape(2, -1)
        return (ahead - behind) / (2 * step)
