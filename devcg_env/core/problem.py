"""The batched form of a problem, which is all that the engine and the algorithms see.

A decision is a flat vector of `size` numbers (n). Arrays lead with `[row, agent]`, one row per
sequence, and every function is `scale * f_agent(x; types) + tilt . x`. An agent's x is its view of the
decision, of `width` numbers: all of it in the paper's form, and its own variables in a market.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.errors import InputError, unknown
from devcg_env.core.reports import Functions
from devcg_env.core.validation import LARGEST

DEFAULT_TYPE_RANGE = 100.0
TOO_EXTREME = "float64 cannot settle reports that differ so much in size: use less extreme ones."


class Problem(ABC):
    names: tuple[str, ...]
    type_names: tuple[str, ...]
    types: Array  # [agent, parameter]: the scenario's private types
    spans: Array  # [parameter]: how far a signed parameter can be misreported; 0 marks a positive one
    shape: tuple[int, ...]  # of a decision, as users see it
    lower: Array  # [n]: the smallest box around X
    upper: Array
    curvature: float  # a public guess at a cost's second derivative, from which step sizes are set

    # Ways to tilt by name, as masks [width] that divide up x. With none, each coordinate tilts alone.
    tilt_directions: dict[str, Array] | None = None
    # X as the box and `matrix @ x <= limits`, or None where only `project` describes X.
    inequalities: tuple[Array, Array] | None = None
    thread_safe = True
    # Its kernels run this many sequences in the time of one.
    lanes = 1
    # Whether agents own their variables, beside an operator who has a cost and sets prices.
    is_market = False
    # What an agent in a market trades is `unit` times the sum of its variables.
    unit, unit_name = 1.0, "amount"
    # The least that a profile may report for a parameter without a span, where that is not "above 0".
    least_types: Mapping[str, float] = MappingProxyType({})
    # The most, where there is a limit.
    most_types: Mapping[str, float] = MappingProxyType({})
    # `[agent, parameter]`, where agents differ in which parameters they have.
    has_types: Array | None = None
    # The agents in a market whose cost at x_i = 0 is not finite.
    cannot_quit: tuple[int, ...] = ()
    # The `file.py:name` that a user's problem was loaded from.
    origin: Any = None
    # The gap within which its exact solves are accepted. Bounds allow for it.
    solver_tolerance = 0.0
    # How far `outside` X an exact solve may end.
    set_tolerance = 1e-9
    # The settings whose defaults differ here, such as the ranges of its legal lies.
    defaults: Mapping[str, Any] = MappingProxyType({})
    # Its own forms of the built-in algorithms, by name.
    algorithms: Mapping[str, Callable[[], Any]] = MappingProxyType({})

    @property
    def agents(self) -> int:
        return len(self.names)

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def width(self) -> int:
        return self.size // self.agents if self.is_market else self.size

    @property
    def lies(self) -> tuple[str, ...]:
        """What an agent can misreport."""
        return (*self.type_names, "scale", "tilt", *["capacity"] * self.is_market, "offset")

    @cached_property
    def tilt_masks(self) -> Array | None:
        return np.stack(list(self.tilt_directions.values())) if self.tilt_directions else None

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {f"agent_{k}": k for k in range(self.agents)} | {name: k for k, name in enumerate(self.names)}

    def agent_index(self, agent: object) -> int:
        """From a name, from `agent_k` (which works beside any names), or from an index."""
        if isinstance(agent, int | np.integer) and not isinstance(agent, bool) and 0 <= agent < self.agents:
            return int(agent)
        if not isinstance(agent, str) or agent not in self._indices:
            raise unknown("agent", agent, self.names)
        return self._indices[agent]

    def least_type(self, name: str) -> float:
        """The least value that a type parameter may have, or be reported to have."""
        return self.least_types.get(
            name, -LARGEST if self.spans[self.type_names.index(name)] else 1 / LARGEST
        )

    def views(self, x: Array) -> Array:
        """From decisions `[row, n]` to `[row, agent, width]`, or to `[row, 1, n]` where all see the whole."""
        return x.reshape(len(x), -1, self.width)

    def costs(self, types: Array, x: Array) -> Array:
        """Every agent's private cost `[row, agent]` at one decision per row, `x[row, n]`."""
        return self.values(Functions.true(types, self.width), self.views(x))

    def public_cost(self, x: Array) -> Array:
        """`[row]`: the operator's cost at `x[row, n]`."""
        return np.zeros(len(x))

    def feasible(self, functions: Functions, x: Array) -> Array:
        """The nearest outcomes to `x[row, n]` that these reports allow."""
        return self.project(x)

    def least_own(self, alone: Functions, agent: int, over_box: bool) -> Array:
        """`[row]`: a number that the agent's function never falls below. It is the only one in `alone`."""
        return self.lower_bound(alone, over_box)

    def can_idle(self, agent: int) -> bool:
        """Whether an agent who takes part may be given what an absent one gets."""
        return False

    def with_penalty(self, factor: float) -> "Problem | None":
        """The same market with the penalty on its shared limits multiplied. None if there is none."""
        return None

    def shown_prices(self, prices: Array) -> Array:
        """`prices[n]` as users read them, by agent."""
        return prices.reshape(self.shape)

    @cached_property
    def dearest(self) -> float:
        """The size of a cost in this scenario: the greatest finite one at the two extreme corners of X."""
        corners = self.project(np.stack([self.lower, self.upper]))
        costs = np.abs(self.costs(np.stack([self.types] * 2), corners))
        return float(costs.max(initial=0.0, where=np.isfinite(costs)))

    def require_finite(self, costs: Array) -> Array:
        """Of `costs[row, agent]` at outcomes. Only a user's market has costs that can be infinite."""
        if self.is_market and np.isinf(costs).any():
            raise InputError(
                f"An outcome gives {self.names[np.isinf(costs).any(0).argmax()]} no finite cost. Keep its "
                "set to where the cost is finite for every type, or use an algorithm that stays there."
            )
        return costs

    def outside(self, functions: Functions, x: Array) -> Array:
        """`[row]`: how far any coordinate of `x[row, n]` is from feasible, in the box's longest sides."""
        return np.abs(self.feasible(functions, x) - x).max(-1) / ((self.upper - self.lower).max() or 1.0)

    def solve(self, functions: Functions) -> tuple[Array, Array | None]:
        """`minimise` and any prices, checked: an answer outside X could pay a liar more than any bound."""
        return self.require_feasible(functions, self.minimise(functions)), None

    def require_feasible(self, functions: Functions, x: Array) -> Array:
        if not np.isfinite(x).all() or (self.outside(functions, x) > self.set_tolerance).any():
            raise InputError(f"The central solve found no feasible answer. {TOO_EXTREME}")
        return x

    def public_features(self) -> Array:
        """`[agent, feature]`, each of order 1, for observations."""
        return np.zeros((self.agents, 0))

    def effort(self, central: bool) -> float:
        """Roughly what one round of one sequence costs, or one `central` solve, in updates of a number."""
        return self.agents * self.width

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        """A picture of `outcome[n]` on a Matplotlib figure or subfigure."""
        axes = panel.subplots()
        axes.bar(np.arange(self.size), np.zeros(self.size) if outcome is None else outcome.ravel())
        axes.set(xlabel="coordinate", ylabel="decision")
        axes.locator_params(axis="x", integer=True)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Each agent's argmin over X of `v(x) + weight / 2 * |x - target|^2`, as `[row, agent, width]`.

        `weight` is `[row, agent]`, and `guess` may warm-start a solver.
        """
        raise NotImplementedError(f"{type(self).__name__} has no proximal step.")

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """`gradients` at `x[row, k, point, width]`, for the agent `agents[k]`."""
        if len(agents) == self.agents:
            return self.gradients(functions, x)
        everybody = np.zeros((len(x), self.agents, *x.shape[2:])) + self.views(self.lower[None])[:, :, None]
        everybody[:, agents] = x
        return self.gradients(functions, everybody).take(agents, 1)

    @abstractmethod
    def values(self, functions: Functions, x: Array) -> Array:
        """`[row, agent]` at `x[row, agent, width]`, or at `views` of a decision."""

    @abstractmethod
    def gradients(self, functions: Functions, x: Array) -> Array:
        """Subgradients at `x[row, agent, point, width]`, in the same shape."""

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest points of X to `x[..., n]`."""

    @abstractmethod
    def minimise(self, functions: Functions) -> Array:
        """`[row, n]`: the minimiser over X of each row's sum of functions, solved centrally."""

    @abstractmethod
    def lower_bound(self, functions: Functions, over_box: bool) -> Array:
        """`[row]`: a number that each row's sum never falls below on X, or on the box around it."""

    @abstractmethod
    def describe(self) -> list[str]:
        """A few lines on what was loaded."""

    @abstractmethod
    def to_scenario(self) -> Any:
        """What `scenario=` takes to build this problem again, with no reference to data files."""
