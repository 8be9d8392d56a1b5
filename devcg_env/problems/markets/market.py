"""The form of a market. Agent i owns x_i in a public set X_i, and the operator has a public cost g:

    W(x) = sum_i c_i(x_i) + g(x)

Shared limits are penalties inside g, so any stack of own parts is an outcome. An absent agent has
x_i = 0. A decision is `[agent, width]`, flattened; an agent with fewer variables has the rest pinned at 0.

A subclass calls `__init__`, supplies part 1 of `Problem` and `stiffness`, and writes the five abstract
methods below. `dispatch/problem.py` is an example.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import (
    RELATIVE_ROUNDING,
    TOO_EXTREME,
    Array,
    Functions,
    InputError,
    Minimum,
    Problem,
    Solution,
    all_finite,
    kernel,
    plain_text,
)
from devcg_env.negotiation import Algorithm
from devcg_env.problems.markets.copies import CopyingADMM
from devcg_env.problems.markets.exchange import Exchange

_MOST_NAMES = 8


class Clearing(NamedTuple):
    outcomes: Array  # [row, n]
    prices: Array  # [row, n]: minus a subgradient of g, to which each agent's part is a best reply
    floor: Array  # [row]: the dual value of those prices, which no outcome's W lies below


@kernel
def _gaps_within(values: Array, public: Array, floor: Array, tolerance: float, gaps: Array) -> bool:
    """Fill `gaps[row]` with the social cost less its floor, and say whether all are within the tolerance."""
    are_within = True
    for row in range(len(gaps)):
        gaps[row] = values[row].sum() + public[row] - floor[row]
        are_within &= gaps[row] <= tolerance
    return are_within


class Market(Problem):
    is_market = True
    function_fields = ("scale", "tilt", "capacity", "offset")
    outcomes_are_feasible = True
    # What an agent trades is `unit` times the sum of its variables.
    unit, unit_name = 1.0, "amount"
    algorithms: Mapping[str, Callable[[], Algorithm]] = MappingProxyType(
        {"exchange": Exchange, "admm": CopyingADMM}
    )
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
    def clear(self, functions: Functions) -> Clearing:
        """The exact solve. `solve` checks its answer against its floor."""

    @cached_property
    def width(self) -> int:
        return self.size // self.agents

    @property
    def view_shape(self) -> tuple[int, ...]:
        return (self.width,)

    def parties(self, members: Array) -> Array:
        """The operator is there even if nobody else is."""
        return members.sum(-1) + 1

    def project_views(self, functions: Functions, x: Array) -> Array:
        return self.feasible(functions, x.reshape(len(x), -1)).reshape(x.shape)

    def outcome_of(self, functions: Functions, iterates: Array, members: Array) -> Array:
        return self.feasible(functions, iterates[:, :, -1].reshape(len(iterates), -1))

    def messages(self, iterates: Array, adjacency: Array, prices: Array | None) -> tuple[Array, Array]:
        """An agent's only neighbour is the operator, whose message is the price."""
        heard = np.zeros(iterates.shape) if prices is None else np.arcsinh(self.views(prices))
        return heard, heard - heard.mean(-1, keepdims=True)

    def best_reply(self, functions: Functions, prices: Array) -> Array:
        is_present = functions.scale[..., None] > 0
        facing = functions._replace(tilt=functions.tilt - prices * is_present)
        nowhere = np.zeros(prices.shape)
        return self.prox(facing, nowhere, np.zeros(functions.scale.shape), nowhere)

    def values_if_idle(self, functions: Functions) -> Array:
        return self.values(functions, np.zeros(functions.tilt.shape))

    def operators_figures(self, public_cost: float, prices: Array) -> tuple[float, Array | None]:
        return public_cost, self.shown_prices(prices) if prices.size else None

    def shown_prices(self, prices: Array) -> Array:
        """`prices[n]` as users read them, by agent."""
        return prices.reshape(self.shape)

    def own_parts(self, outcomes: Array) -> Array:
        return self.views(self.in_shares(outcomes))

    def published(self, outcomes: Array, prices: Array) -> Array:
        return np.arcsinh(prices)

    def sequences_per_try(self, is_random: bool) -> int:
        """The sequence without the attacker is the same in every game, unless types are drawn."""
        return 2 if is_random else 1

    def require_finite(self, costs: Array) -> Array:
        if not all_finite(costs) and np.isinf(costs).any():
            raise InputError(
                f"An outcome gives {self.names[np.isinf(costs).any(0).argmax()]} no finite cost. Keep its "
                "set to where the cost is finite for every type, or use an algorithm that stays there."
            )
        return costs

    def solve(self, functions: Functions) -> Solution:
        outcomes, prices, floor = self.clear(functions)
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

    def minimum(self, functions: Functions, over_box: bool) -> Minimum:
        """Every outcome is feasible here, so the box does not matter."""
        outcomes, prices, floor = self.clear(functions)
        return Minimum(outcomes, floor, prices)

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        """The value of the best reply is a floor only if that reply is exact. Otherwise override this."""
        reply = self.best_reply(alone, np.zeros(alone.tilt.shape))
        return Minimum(reply.reshape(len(reply), -1), self.values(alone, reply)[:, agent])

    def project(self, x: Array) -> Array:
        rows = x.reshape(-1, self.size)
        everybody = Functions.true(np.tile(self.types, (len(rows), 1, 1)), self.width)
        return self.feasible(everybody, rows).reshape(x.shape)

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        """A group of bars for each agent, with one for each of its variables."""
        above, below = panel.subplots(2, sharex=True)
        places = np.arange(self.agents)[:, None] + 0.8 * ((np.arange(self.width) + 0.5) / self.width - 0.5)
        colours = [f"C{agent}" for agent in range(self.agents) for _ in range(self.width)]
        for axes, name, values in ((above, self.unit_name, outcome), (below, "price earned", prices)):
            if values is not None and len(values):
                axes.bar(places.ravel(), values.ravel(), 0.7 / self.width, color=colours)
            axes.set_ylabel(name)
        if self.agents <= _MOST_NAMES:
            below.set_xticks(range(self.agents), map(plain_text, self.names))

    def price_range(self) -> Array | None:
        """`[2, n]`: the least and the greatest that minus a slope of g can be at any outcome.

        A market that knows them gets a bound on coalitions under `devcg-floor`.
        """
        return None

    def can_idle(self, agent: int) -> bool:
        return not self.views(self.project(np.zeros((1, self.size))))[0, agent].any()
