"""What an algorithm is given, and what it must offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import Array, Functions, InputError, Problem, finite_array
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

    problem: Problem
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
        target, weights = self._like_x(target, "target"), self._weights(weight)
        guess = target if self.problem.is_market else self.project(target)
        return self.problem.prox(self.functions, target, weights, guess)

    def best_reply(self, prices: Array) -> Array:
        """In a market, each agent's feasible x with the least `v(x) - prices . x`."""
        market, prices = self._market("best_reply"), self._like_x(prices, "prices")
        facing = self.functions._replace(tilt=self.functions.tilt - prices * self.members[..., None])
        return market.prox(
            facing, np.zeros(prices.shape), np.zeros(self.members.shape), np.zeros(prices.shape)
        )

    def operator_prox(self, target: Array, weight: ArrayLike) -> Array:
        """In a market, the y, 0 for the absent, with the least `g(y) + weight / 2 * |y - target|^2`."""
        market = self._market("operator_prox")
        return market.operator_prox(self._like_x(target, "target"), self._weights(weight), self.members)

    def _market(self, method: str) -> Any:
        if not self.problem.is_market:
            raise InputError(f"sequences.{method} needs a market, where agents own their variables.")
        return self.problem

    def _like_x(self, given: ArrayLike, what: str) -> Array:
        array, shape = finite_array(given, f"The algorithm's {what}"), self.functions.tilt.shape
        if array.shape != shape:
            raise InputError(
                f'The algorithm\'s {what} must have the shape of "x", {shape}, not {array.shape}.'
            )
        return array

    def _weights(self, weight: ArrayLike) -> Array:
        weights, shape = finite_array(weight, "The weight of a proximal step"), self.members.shape
        if weights.shape not in ((), shape[1:], (shape[0], 1), shape) or (weights <= 0).any():
            raise InputError(
                "The weight of a proximal step must be positive: a number, or [sequence, agent]."
            )
        return np.broadcast_to(weights, shape).copy()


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
