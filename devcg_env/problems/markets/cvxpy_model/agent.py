"""One agent's cost and proximal step. Points are `x[row, own]`, and types its own entries `[row, entry]`."""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Array
from devcg_env.problems.markets.cvxpy_model.cost import Cost
from devcg_env.problems.markets.cvxpy_model.duality import Scale, Standard
from devcg_env.problems.markets.cvxpy_model.own_set import OwnSet
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel
from devcg_env.problems.markets.cvxpy_model.solvers import proven_floor, solve


class Offer(NamedTuple):
    """What one agent reports in some rows: `scale * cost(types, x) + tilt . x`, on a share of its box."""

    types: Array
    scale: Array
    tilt: Array
    capacity: Array

    def take(self, rows: Array) -> "Offer":
        return Offer._make(part[rows] for part in self)


class Agent:
    def __init__(self, model: AgentModel) -> None:
        self.model, self.name, self.set = model, model.name, OwnSet(model)
        self.own = len(self.set.lower)
        self.compile(self.set.size)

    def compile(self, size: float) -> None:
        """Compile the cost for variables of about this size."""
        self.size = min(size, self.set.size)
        self.cost = Cost(self.model, self.set, self.size)
        self.conic = self.cost.compiled([limit.constraint for limit in self.model.limits])
        self.program = Program.of(self.conic)

    def value(self, offer: Offer, x: Array) -> Array:
        """`[row]`: the reported function."""
        return offer.scale * self.cost(offer.types, x) + (offer.tilt * x).sum(1)

    def prox(self, offer: Offer, target: Array, weight: Array, scale: Scale) -> Array:
        """`[row, own]`: the offered x with the least `value(x) + weight / 2 * |x - target|^2`."""
        _, answer = self._minimise(offer, target, weight, scale)
        return answer.z[:, : self.own]

    def minimum(self, offer: Offer, scale: Scale) -> tuple[Array, Array]:
        """Where the reported function is least on the offered set, and a proven floor `[row]` under it."""
        task, answer = self._minimise(offer, 0 * offer.tilt, 0 * offer.scale, scale)
        return answer.z[:, : self.own], proven_floor(self.program, task, answer, scale)

    def _minimise(self, offer: Offer, target: Array, weight: Array, scale: Scale) -> tuple[Task, Answer]:
        bend = weight[:, None].repeat(self.own, 1)
        cost = self.conic.data(offer.types).scaled(offer.scale)
        data = self.program.joined([cost], offer.tilt - bend * target, bend)
        task = Task(data, *self.set.offered(offer.capacity))

        def objective(rows: Array, x: Array) -> Array:
            pull = (bend[rows] * x * (x / 2 - target[rows])).sum(1)
            return np.where(self.set.holds(x), self.value(offer.take(rows), x) + pull, np.inf)

        standard = Standard(scale, objective=objective)
        return task, solve(self.program, task, standard, f"the best reply of the agent {self.name}")
