"""The batched form of a problem, which is all that the engine and the algorithms see.

A decision is a flat vector of `size` numbers (n). Arrays lead with `[row, agent]`, one row per
sequence, and every function is `scale * f_agent(x; types) + tilt . x`.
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

DEFAULT_TYPE_RANGE = 100.0
_FEASIBLE = 1e-9


class BatchedProblem(ABC):
    names: tuple[str, ...]
    type_names: tuple[str, ...]
    types: Array  # [agent, parameter]: the scenario's private types
    spans: Array  # [parameter]: how far a signed parameter can be misreported; 0 marks a positive one
    shape: tuple[int, ...]  # of a decision, as users see it
    lower: Array  # [n]: the smallest box around X
    upper: Array
    curvature: float  # a public guess at a cost's second derivative, from which step sizes are set

    # Ways to tilt by agent's name, as masks [n] that divide up x. With none, each coordinate tilts alone.
    tilt_directions: dict[str, Array] | None = None
    # X as the box and `matrix @ x <= limits`, or None where only `project` describes X.
    inequalities: tuple[Array, Array] | None = None
    thread_safe = True
    # Its own forms of the built-in algorithms, by name.
    algorithms: Mapping[str, Callable[[], Any]] = MappingProxyType({})

    @property
    def agents(self) -> int:
        return len(self.names)

    @property
    def size(self) -> int:
        return len(self.lower)

    def agent_index(self, agent: object) -> int:
        """From a name, from `agent_k` (which works beside any names), or from an index."""
        aliases = {f"agent_{index}": index for index in range(self.agents)}
        known = aliases | {name: index for index, name in enumerate(self.names)}
        if isinstance(agent, int | np.integer) and not isinstance(agent, bool) and 0 <= agent < self.agents:
            return int(agent)
        if not isinstance(agent, str) or agent not in known:
            raise unknown("agent", agent, self.names)
        return known[agent]

    def costs(self, types: Array, x: Array) -> Array:
        """Every agent's private cost `[row, agent]` at one decision per row, `x[row, n]`."""
        return self.values(Functions.true(types, self.size), x[:, None])

    @cached_property
    def dearest(self) -> float:
        """The size of a cost in this scenario: the greatest at the two extreme corners of X."""
        corners = self.project(np.stack([self.lower, self.upper]))
        return float(np.abs(self.costs(np.stack([self.types] * 2), corners)).max())

    def outside(self, x: Array) -> Array:
        """`[row]`: how far any coordinate of `x[row, n]` lies from X, in shares of the box's longest side."""
        return np.abs(self.project(x) - x).max(-1) / ((self.upper - self.lower).max() or 1.0)

    def solve(self, functions: Functions) -> Array:
        """`minimise`, with its answer checked: one outside X could pay a liar more than any bound."""
        x = self.minimise(functions)
        if not np.isfinite(x).all() or (self.outside(x) > _FEASIBLE).any():
            raise InputError(
                "The central solve found no feasible answer, as the reports differ in size by more than "
                "float64 can settle. Use less extreme scales, tilts and types."
            )
        return x

    def public_features(self) -> Array:
        """`[agent, feature]`, each of order 1, for observations."""
        return np.zeros((self.agents, 0))

    def effort(self, central: bool) -> float:
        """Roughly what one round of one sequence costs, or one `central` solve, in updates of a number."""
        return self.agents * self.size

    def draw(self, panel: Any, outcome: Array | None) -> None:
        """A picture of `outcome[n]` on a Matplotlib figure or subfigure."""
        axes = panel.subplots()
        axes.bar(np.arange(self.size), np.zeros(self.size) if outcome is None else outcome.ravel())
        axes.set(xlabel="coordinate", ylabel="decision")
        axes.locator_params(axis="x", integer=True)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Each agent's argmin over X of `v(x) + weight / 2 * |x - target|^2`, as `[row, agent, n]`.

        `weight` is `[row, agent]`, and `guess` may warm-start a solver.
        """
        raise NotImplementedError(f"{type(self).__name__} has no proximal step.")

    @abstractmethod
    def values(self, functions: Functions, x: Array) -> Array:
        """`[row, agent]` at `x[row, agent, n]`, or at `x[row, 1, n]` for all agents alike."""

    @abstractmethod
    def gradients(self, functions: Functions, x: Array) -> Array:
        """Subgradients at `x[row, agent, point, n]`, in the same shape."""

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
