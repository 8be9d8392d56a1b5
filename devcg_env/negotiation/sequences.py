"""What an algorithm is given, and what it must offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import Array, BatchedProblem, Functions
from devcg_env.negotiation.network import Network

State = dict[str, Any]
# How many times longer a round takes in NumPy than compiled.
PLAIN_EFFORT = 30.0


@dataclass(frozen=True)
class Sequences:
    """A batch of independent runs of one algorithm. Iterates are `x[sequence, agent, width]`.

    Entry `[s, i]` of `value` and `gradient` uses agent i's function alone. An agent who is
    absent from a sequence has no neighbours and the zero function there; its iterate is ignored.
    """

    problem: BatchedProblem
    functions: Functions
    members: Array  # [sequence, agent]
    network: Network
    step_scale: float
    recorded: Array | None = None  # the only agents whose iterates are wanted, if not all

    @cached_property
    def adjacency(self) -> Array:
        """`[sequence, agent, agent]`."""
        return self.network.among(self.members)

    @property
    def connectivity(self) -> float:
        return self.network.connectivity

    @cached_property
    def degree(self) -> Array:
        """`[sequence, agent]`."""
        return self.adjacency.sum(-1)

    @cached_property
    def mixing(self) -> Array:
        """Metropolis weights `[sequence, agent, agent]`: `mixing @ x` averages over neighbours."""
        weights = self.adjacency / (1 + np.maximum(self.degree[:, :, None], self.degree[:, None]))
        return weights + np.eye(self.problem.agents) * (1 - weights.sum(-1))[..., None]

    def starting_point(self) -> Array:
        """The public start: the point of X nearest the origin, for everybody."""
        if self.problem.is_market:
            return self.project(np.zeros(self.functions.tilt.shape))
        return np.tile(self.project(np.zeros(self.problem.size)), (*self.members.shape, 1))

    def value(self, x: Array) -> Array:
        return self.problem.values(self.functions, x)

    def gradient(self, x: Array) -> Array:
        return self.problem.gradients(self.functions, x[:, :, None])[:, :, 0]

    def project(self, x: Array) -> Array:
        if self.problem.is_market:
            return self.problem.feasible(self.functions, x.reshape(len(x), -1)).reshape(x.shape)
        return self.problem.project(x)

    def prox(self, target: Array, weight: ArrayLike) -> Array:
        """Each agent's feasible x with the least `v(x) + weight / 2 * |x - target|^2`."""
        weights = np.broadcast_to(np.asarray(weight, float), self.members.shape).copy()
        return self.problem.prox(self.functions, target, weights, self.project(target))


class Algorithm(Protocol):
    """A distributed algorithm. The state is a dict of arrays, with the iterates under `"x"`, inside X.

    Step sizes and the start must not depend on a report, and the same input must give the same run.

    Built-in algorithms may add `advance`, which does many rounds in one call (see `Negotiation`),
    `copies(problem)`, the size of their state in multiples of `x`, `effort(problem)`, and
    `ending(sequences, state)` for outcomes and prices. With `agrees`, each last iterate is its agent's
    view of the outcome. With `records_some`, `advance` writes the iterates of `sequences.recorded` alone.
    """

    def start(self, sequences: Sequences) -> State: ...

    def step(self, sequences: Sequences, state: State) -> State: ...
