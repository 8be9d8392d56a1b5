"""The form of a market. Agent i owns x_i in a public set X_i, and the operator has a public cost g:

    W(x) = sum_i c_i(x_i) + g(x)

Shared limits are penalties inside g, so any stack of own parts is an outcome. An absent agent has
x_i = 0. A decision is `[agent, width]`, flattened; an agent with fewer variables has the rest pinned at 0.

A subclass calls `__init__`, sets `stiffness`, and writes `values`, `gradients`, `describe`, `to_scenario`
and the five abstract methods below. `problems/markets/dispatch/problem.py` is an example.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.errors import InputError
from devcg_env.core.jit import kernel
from devcg_env.core.problem import TOO_EXTREME, Minimum, Problem, Solution, all_finite
from devcg_env.core.reports import Functions
from devcg_env.core.transcript import RELATIVE_ROUNDING


@kernel
def _gaps_within(values: Array, public: Array, floor: Array, tolerance: float, gaps: Array) -> bool:
    """Fill `gaps[row]` with the social cost less its floor, and say whether all are within the tolerance."""
    are_within = True
    for row in range(len(gaps)):
        gaps[row] = values[row].sum() + public[row] - floor[row]
        are_within &= gaps[row] <= tolerance
    return are_within


class Market(Problem):
    has_operator = has_own_parts = True
    function_fields = ("scale", "tilt", "capacity", "offset")
    # What an agent trades is `unit` times the sum of its variables.
    unit, unit_name = 1.0, "amount"
    # Whether all agents face the same prices, so that one agent's stand for all.
    has_one_price = False
    stiffness: Array  # [agent]: a public first guess at rho, in price per unit

    def __init__(self, names: tuple[str, ...], lower: Array, upper: Array, **ranges: Any) -> None:
        """`lower` and `upper` are `[agent, width]`, and `ranges` the default settings of its legal lies."""
        self.names, self.lower, self.upper = names, lower.ravel(), upper.ravel()
        self.tilt_directions = {"": np.ones(self.width)}
        self.defaults = {
            "algorithm": "exchange",
            "side_blocks": "one",
            "scale_range": (0.01, 100.0),
            **ranges,
        }

    @abstractmethod
    def public_cost(self, x: Array) -> Array:
        """`[row]`: the operator's cost g at `x[row, n]`, penalties included."""

    @abstractmethod
    def feasible(self, functions: Functions, x: Array) -> Array:
        """Each agent's part of `x[row, n]` projected onto the set that it offers; 0 where its scale is 0."""

    @abstractmethod
    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Over the offered sets. `best_reply` calls it with weight 0, where any minimiser will do."""

    @abstractmethod
    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        """The y `[row, agent, width]`, 0 for the absent, with the least `g(y) + weight/2 |y - target|^2`."""

    @abstractmethod
    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        """The exact solve, whose floor is the dual value of its prices. `solve` checks one against the other.

        The prices are minus a subgradient of g, and each agent's part is a best reply to them. Every
        negotiation ends on a feasible outcome here, so the box does not matter.
        """

    @cached_property
    def view_shape(self) -> tuple[int, ...]:
        return (self.size // self.agents,)

    def best_reply(self, functions: Functions, prices: Array) -> Array:
        """Each agent's feasible view with the least `v(x) - prices . x`, as `[row, agent, width]`."""
        is_present = functions.scale[..., None] > 0
        facing = functions._replace(tilt=functions.tilt - prices * is_present)
        nowhere = np.zeros(prices.shape)
        return self.prox(facing, nowhere, np.zeros(functions.scale.shape), nowhere)

    def values_if_idle(self, functions: Functions) -> Array:
        """Each function's value `[row, agent]` if its owner trades nothing."""
        return self.values(functions, np.zeros(functions.tilt.shape))

    def shown_prices(self, prices: Array) -> Array:
        """`prices[n]` as users read them, by agent."""
        return prices.reshape(self.shape)

    def require_finite(self, costs: Array) -> Array:
        if not all_finite(costs) and np.isinf(costs).any():
            raise InputError(
                f"An outcome gives {self.names[np.isinf(costs).any(0).argmax()]} no finite cost. Keep its "
                "set to where the cost is finite for every type, or use an algorithm that stays there."
            )
        return costs

    def solve(self, functions: Functions) -> Solution:
        outcomes, floor, prices = self.minimum(functions)
        assert prices is not None
        views = self.views(self.require_feasible(functions, outcomes))
        values, public = self.values(functions, views), self.public_cost(outcomes)
        gap = np.empty(len(floor))
        if not _gaps_within(values, public, floor, self.solver_tolerance, gap):
            traded = np.einsum(
                "raw,raw->r", np.abs(functions.tilt) + np.abs(self.views(prices)), np.abs(views)
            )
            rounding = 16 * RELATIVE_ROUNDING * (np.abs(values).sum(1) + np.abs(public) + traded)
            if not (gap <= self.solver_tolerance + rounding).all():
                raise InputError(
                    f"The central solve stopped {gap.max():.3g} above its optimum. {TOO_EXTREME}"
                )
        return Solution(outcomes, prices, (values, public))

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        """The value of the best reply is a floor only if that reply is exact. Otherwise override this."""
        reply = self.best_reply(alone, np.zeros(alone.tilt.shape))
        return Minimum(reply.reshape(len(reply), -1), self.values(alone, reply)[:, agent])

    def project(self, x: Array) -> Array:
        rows = x.reshape(-1, self.size)
        everybody = Functions.true(np.tile(self.types, (len(rows), 1, 1)), self.width)
        return self.feasible(everybody, rows).reshape(x.shape)

    def with_penalty(self, factor: float) -> "Market | None":
        """The same market with the penalty on its shared limits multiplied. None if it has none."""
        return None

    def price_range(self) -> Array | None:
        """`[2, n]`: the least and the greatest that minus a slope of g can be at any outcome.

        A market that knows them gets a bound on coalitions under `devcg-floor`.
        """
        return None

    def can_idle(self, agent: int) -> bool:
        """Whether an agent who takes part may be given what an absent one gets."""
        return not self.views(self.project(np.zeros((1, self.size))))[0, agent].any()
