"""The mathematics that the engine, the algorithms and the bounds ask of every problem.

There are two kinds, and a new problem subclasses one of them. Each lists what is left to write:

    `SharedDecision`, in shared_decision.py: all agents choose one x, as in the paper.
    `Market`, in market.py: each agent owns its variables, beside an operator.

Who the agents are stands in `roster.py`, and what is shown of a problem in `presentation.py`.

A decision is a flat vector of `size` numbers (n). An agent's *view* is the part that its cost depends on,
of `width` numbers: all of a shared decision, or its own variables in a market. Arrays lead with
`[row, agent]`, with one row for each sequence being worked on. Every function that an agent can report is
`scale * f_agent(x; types) + tilt . x`, and `Functions` holds one for each row and agent.
"""

from abc import abstractmethod
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core.arrays import Array, dense
from devcg_env.core.errors import InputError
from devcg_env.core.jit import kernel
from devcg_env.core.presentation import Presentation
from devcg_env.core.reports import Functions
from devcg_env.core.roster import Roster

TOO_EXTREME = "float64 cannot settle reports that differ so much in size: use less extreme ones."


class Solution(NamedTuple):
    """The answer of a central solve, by row. If checking it took the costs, they come too."""

    outcomes: Array  # [row, n]
    prices: Array | None  # [row, n]
    costs: tuple[Array, Array] | None = None  # the functions' values [row, agent], and the operator's [row]


class Minimum(NamedTuple):
    """A solver's claim about the least of some functions, by row. `game/minima.py` checks it."""

    x: Array  # [row, n]: where they are least, to the solver's tolerance
    floor: Array  # [row]: they are nowhere lower
    prices: Array | None = None  # [row, n]: in a market, the prices whose dual value the floor is


@kernel
def all_finite(table: Array) -> bool:
    """Quicker than NumPy for the few numbers of a single game."""
    for value in table.flat:  # noqa: SIM110
        if not np.isfinite(value):
            return False
    return True


@lru_cache(maxsize=4)
def _unchanged(rows: int, agents: int, width: int) -> tuple[Array, ...]:
    """The scale, tilt and capacity of true costs, for callers who only read them."""
    return Functions.true(np.zeros((rows, agents, 0)), width)[1:]


@kernel
def _are_near(one: Array, other: Array, tolerance: float) -> bool:
    for row in range(len(one)):
        for k in range(one.shape[1]):
            if not abs(one[row, k] - other[row, k]) <= tolerance:
                return False
    return True


class Problem(Roster, Presentation):
    shape: tuple[int, ...]  # of a decision, as users see it
    lower: Array  # [n]: the smallest box around the feasible set X
    upper: Array
    curvature: float  # a public guess at a cost's second derivative, from which step sizes are set

    # Whether an operator takes part, who has a cost of its own and never quits.
    has_operator: bool
    # Where the load changes from game to game: its factor in each period, and which period this problem is.
    loads: tuple[float, ...] = ()
    period = 0
    # The gap within which its exact solves are accepted. Bounds allow for it.
    solver_tolerance = 0.0
    # How far outside X an exact solve may end, in the box's longest sides.
    set_tolerance = 1e-9
    # How far off its projections may be, as a share of the box, if a solver makes them or its proximal steps.
    step_tolerance = 0.0
    # Whether a cost may have several slopes at one point. Saying that it has not only saves time.
    has_kinks = True
    # Whether two threads may call it at once.
    thread_safe = True
    # The `file.py:name` that a user's problem was loaded from.
    origin: Any = None

    @abstractmethod
    def values(self, functions: Functions, x: Array) -> Array:
        """`scale * f(x; types) + tilt . x` for each `[row, agent]`. An absent agent's scale and tilt are 0.

        `x` is `[row, agent, width]`, or `[row, 1, width]` where all agents see the same decision.
        """

    @abstractmethod
    def gradients(self, functions: Functions, x: Array) -> Array:
        """Subgradients of the same functions, in the shape of `x[row, agent, point, width]`.

        The extra axis lets the filter ask about many points at once.
        """

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest points of X to `x[..., n]`."""

    @abstractmethod
    def solve(self, functions: Functions) -> Solution:
        """Each row's optimum, solved centrally and checked."""

    @abstractmethod
    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        """The least social cost, with a floor that it provably never falls below. Certificates rest on it.

        It holds on X, or with `over_box` wherever a negotiation can end: a median can leave X, but not the
        box around it.
        """

    @abstractmethod
    def to_scenario(self) -> Any:
        """What `scenario=` takes to build this problem again, with no reference to data files."""

    @abstractmethod
    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Each agent's argmin over X of `v(x) + weight / 2 * |x - target|^2`, as `[row, agent, width]`.

        `weight` is `[row, agent]`, and `guess` may warm-start a solver.
        """

    def descend(self, functions: Functions, x: Array, slope: Array, step: Array) -> Array:
        """Each agent's argmin over X of `step * slope . z + |z - x|_M^2 / 2`, as `[row, agent, width]`.

        `step` is `[row, agent]`. The metric M is public, and so scaled that 1 is the usual step.
        """
        moved = x - step[..., None] / (2 * self.curvature) * slope
        return self.feasible(functions, moved.reshape(-1, self.size)).reshape(x.shape)

    def feasible(self, functions: Functions, x: Array) -> Array:
        """The nearest outcomes to `x[row, n]` that these reports allow."""
        return self.project(x)

    def public_cost(self, x: Array) -> Array:
        """`[row]`: the operator's cost at `x[row, n]`."""
        return np.zeros(len(x))

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        """The least of the agent's function, the only one in `alone`, without any operator's cost."""
        return self.minimum(alone, over_box)

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """`gradients` of some agents alone: `x[row, k, point, width]` belongs to `agents[k]`."""
        if len(agents) == self.agents:
            return self.gradients(functions, x)
        everybody = np.zeros((len(x), self.agents, *x.shape[2:])) + self.views(self.lower[None])[:, :, None]
        everybody[:, agents] = x
        return self.gradients(functions, everybody).take(agents, 1)

    def nearest_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """The nearest points of their own sets to `x[row, k, point, width]`, which belongs to `agents[k]`."""
        rows, _, points, _ = x.shape
        everybody = np.zeros((rows, points, self.agents, self.width))
        everybody[:, :, agents] = x.swapaxes(1, 2)
        for_each_point = functions.take(np.arange(rows).repeat(points))
        nearest = self.feasible(for_each_point, everybody.reshape(rows * points, -1))
        return nearest.reshape(everybody.shape).swapaxes(1, 2).take(agents, 1)

    def in_period(self, period: int) -> "Problem":
        """The same agents under another of its `loads`."""
        raise NotImplementedError(f"{type(self).__name__} has no periods.")

    @cached_property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def view_shape(self) -> tuple[int, ...]:
        """The shape of one agent's view, as users write it."""
        return self.shape

    @cached_property
    def width(self) -> int:
        """How many numbers are in one agent's view."""
        return int(np.prod(self.view_shape))

    def views(self, x: Array) -> Array:
        """From decisions `[row, n]` to `[row, agent, width]`, or to `[row, 1, n]` where all see the whole."""
        return x.reshape(len(x), -1, self.width)

    def in_shares(self, x: Array) -> Array:
        """Decisions `[..., n]` in shares of the box: 0 at `lower`, and 1 at `upper`."""
        return (x - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1.0)

    def costs(self, types: Array, x: Array) -> Array:
        """Every agent's true cost `[row, agent]`, for `types[row, agent, parameter]` at `x[row, n]`."""
        return self.values(
            Functions(dense(types), *_unchanged(len(types), self.agents, self.width)), self.views(x)
        )

    @cached_property
    def dearest(self) -> float:
        """The size of a cost in this scenario: the greatest finite one at the two extreme corners of X."""
        corners = self.project(np.stack([self.lower, self.upper]))
        costs = np.abs(self.costs(np.stack([self.types] * 2), corners))
        return float(costs.max(initial=0.0, where=np.isfinite(costs)))

    def require_finite(self, costs: Array) -> Array:
        """`costs[row, agent]` at outcomes, checked where a problem's costs can be infinite."""
        return costs

    def outside(self, functions: Functions, x: Array) -> Array:
        """`[row]`: how far any coordinate of `x[row, n]` is from feasible, in the box's longest sides."""
        return np.abs(self.feasible(functions, x) - x).max(-1) / self._longest_side

    @cached_property
    def _longest_side(self) -> float:
        return float((self.upper - self.lower).max()) or 1.0

    def require_feasible(self, functions: Functions, x: Array) -> Array:
        """A solver's answer `x[row, n]`, checked: one outside X could pay a liar more than any bound."""
        allowed = self.set_tolerance * self._longest_side
        if not (all_finite(x) and _are_near(self.feasible(functions, x), x, allowed)):
            raise InputError(f"The central solve found no feasible answer. {TOO_EXTREME}")
        return x
