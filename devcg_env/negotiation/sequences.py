"""What an algorithm is given: the sequences to run, and the steps that an agent can take in them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import Array, Functions, InputError, Market, Problem, finite_array
from devcg_env.negotiation.network import Network

# The kind of problem that an algorithm needs, such as `Sequences[Market]`.
Kind = TypeVar("Kind", bound=Problem, covariant=True)


@dataclass(frozen=True)
class Sequences(Generic[Kind]):
    """A batch of independent runs of one algorithm. Iterates are `x[sequence, agent, width]`.

    Entry `[s, i]` of `value` and `gradient` uses agent i's function alone. An agent who is
    absent from a sequence has no neighbours and the zero function there; its iterate is ignored.
    """

    problem: Kind
    functions: Functions
    members: Array  # [sequence, agent]
    network: Network
    step_scale: float
    recorded: Array | None = None  # the only agents whose iterates are wanted, if not all
    cuts: Array | None = None  # [sequence, agent]: absent agents who do not carry their neighbours' messages

    @cached_property
    def adjacency(self) -> Array:
        """`[sequence, agent, agent]`."""
        if self.cuts is None:
            return self.network.among(self.members)
        return self.network.after_cuts(self.members, self.cuts)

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
        return self.project(np.zeros(self.functions.tilt.shape))

    def value(self, x: Array) -> Array:
        return self.problem.values(self.functions, self._for_each(x, "value"))

    def gradient(self, x: Array) -> Array:
        return self.problem.gradients(self.functions, self._for_each(x, "gradient")[:, :, None])[:, :, 0]

    def project(self, x: Array) -> Array:
        """Each agent's nearest feasible point."""
        return self.problem.feasible(self.functions, np.reshape(x, (-1, self.problem.size))).reshape(
            np.shape(x)
        )

    def prox(self, target: Array, weight: ArrayLike) -> Array:
        """Each agent's feasible x with the least `v(x) + weight / 2 * |x - target|^2`."""
        target, weights = self._like_x(target, "target"), self._positive(weight)
        return self.problem.prox(self.functions, target, weights, guess=self.project(target))

    def descend(self, x: Array, slope: Array, step: ArrayLike = 1.0) -> Array:
        """Each agent's projected step from `x` down `slope`, in the problem's public metric."""
        x, slope = self._like_x(x, "x to descend from"), self._like_x(slope, "slope")
        return self.problem.descend(self.functions, x, slope, self._positive(step, "step of `descend`"))

    def best_reply(self, prices: Array) -> Array:
        """In a market, each agent's feasible x with the least `v(x) - prices . x`."""
        return self._market("best_reply").best_reply(self.functions, self._like_x(prices, "prices"))

    def operator_prox(self, target: Array, weight: ArrayLike) -> Array:
        """In a market, the y, 0 for the absent, with the least `g(y) + weight / 2 * |y - target|^2`."""
        market = self._market("operator_prox")
        return market.operator_prox(self._like_x(target, "target"), self._positive(weight), self.members)

    def _market(self, member: str) -> Market:
        if not isinstance(self.problem, Market):
            raise InputError(f"sequences.{member} needs a market, where agents own their variables.")
        return self.problem

    def _like_x(self, given: ArrayLike, what: str) -> Array:
        array, shape = finite_array(given, f"The algorithm's {what}"), self.functions.tilt.shape
        if array.shape != shape:
            raise InputError(
                f'The algorithm\'s {what} must have the shape of "x", {shape}, not {array.shape}.'
            )
        return array

    def _for_each(self, x: Array, member: str) -> Array:
        """Kernels check no bounds, so a point that stands for several agents or sequences is repeated."""
        if np.shape(x) == (shape := self.functions.tilt.shape):
            return np.asarray(x, float)
        try:
            return np.array(np.broadcast_to(x, shape), float, order="C")
        except ValueError:
            raise InputError(
                f'sequences.{member} needs the shape of "x", {shape}, not {np.shape(x)}.'
            ) from None

    def _positive(self, given: ArrayLike, what: str = "weight of a proximal step") -> Array:
        if isinstance(given, float) and 0 < given < np.inf:  # as in nearly every round
            return np.full(self.members.shape, given)
        numbers, shape = finite_array(given, f"The {what}"), self.members.shape
        if numbers.shape not in ((), shape[1:], (shape[0], 1), shape) or (numbers <= 0).any():
            raise InputError(f"The {what} must be positive: a number, or [sequence, agent].")
        return np.full(shape, numbers)
