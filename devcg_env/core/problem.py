"""What the engine knows of a problem.

There are two kinds, and a new problem subclasses one of them. Each lists what is left to write:

    `SharedDecision`, in problems/shared_decision.py: all agents choose one x, as in the paper.
    `Market`, in problems/markets/market.py: each agent owns its variables, beside an operator.

A decision is a flat vector of `size` numbers (n). An agent's *view* is the part that its cost depends on,
of `width` numbers: all of a shared decision, or its own variables in a market. Arrays lead with
`[row, agent]`, with one row for each sequence being worked on. Every function that an agent can report is
`scale * f_agent(x; types) + tilt . x`, and `Functions` holds one for each row and agent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core.arrays import Array, dense
from devcg_env.core.errors import InputError, unknown
from devcg_env.core.jit import kernel
from devcg_env.core.reports import Functions
from devcg_env.core.validation import LARGEST

DEFAULT_TYPE_RANGE = 100.0
TOO_EXTREME = "float64 cannot settle reports that differ so much in size: use less extreme ones."


class Solution(NamedTuple):
    """Of a central solve, by row. If checking it took the costs, they come too."""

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


class Problem(ABC):
    # 1. What every problem supplies.

    names: tuple[str, ...]  # of the agents
    type_names: tuple[str, ...]  # of the private parameters of a cost
    types: Array  # [agent, parameter]: their true values in the scenario
    # [parameter]: 0 for a positive one, such as a weight, which actions multiply. For one of either sign,
    # such as an ideal point, the most that an action may add to it: say, the width of the box.
    spans: Array
    shape: tuple[int, ...]  # of a decision, as users see it
    lower: Array  # [n]: the smallest box around the feasible set X
    upper: Array
    curvature: float  # a public guess at a cost's second derivative, from which step sizes are set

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
    def describe(self) -> list[str]:
        """A few lines on what was loaded."""

    @abstractmethod
    def to_scenario(self) -> Any:
        """What `scenario=` takes to build this problem again, with no reference to data files."""

    # 2. What a problem may change.

    # The settings whose defaults differ here, such as the ranges of its legal lies.
    defaults: Mapping[str, Any] = MappingProxyType({})
    # The algorithms that can run on it, by name. A problem may bring compiled forms of its kind's.
    algorithms: Mapping[str, Callable[[], Any]]
    # Ways to tilt by name, as masks [width] that divide up a view. With none, each coordinate tilts alone.
    tilt_directions: dict[str, Array] | None = None
    # X as the box and `matrix @ x <= limits`, or None where only `project` describes X.
    inequalities: tuple[Array, Array] | None = None
    # The least that may be reported for a parameter without a span, where that is not "above 0".
    least_types: Mapping[str, float] = MappingProxyType({})
    # The most, where there is a limit.
    most_types: Mapping[str, float] = MappingProxyType({})
    # `[agent, parameter]`, where agents differ in which parameters they have.
    has_types: Array | None = None
    # Where each variable is a unit with its own types, tilt and capacity, as in a firm: by agent and unit,
    # what the names of those lies begin with. `type_names` are then like "unit_1.linear".
    unit_prefixes: tuple[tuple[str, ...], ...] | None = None
    # Where the load changes from game to game: its factor in each period, and which period this problem is.
    loads: tuple[float, ...] = ()
    period = 0
    # The agents whose cost is not finite if they stay out.
    cannot_quit: tuple[int, ...] = ()
    # The gap within which its exact solves are accepted. Bounds allow for it.
    solver_tolerance = 0.0
    # How far outside X an exact solve may end, in the box's longest sides.
    set_tolerance = 1e-9
    # Whether two threads may call it at once.
    thread_safe = True
    # Its kernels run this many sequences in the time of one.
    lanes = 1
    # The `file.py:name` that a user's problem was loaded from.
    origin: Any = None

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        """Each agent's argmin over X of `v(x) + weight / 2 * |x - target|^2`, as `[row, agent, width]`.

        ADMM needs it. `weight` is `[row, agent]`, and `guess` may warm-start a solver.
        """
        raise NotImplementedError(f"{type(self).__name__} has no proximal step.")

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """`gradients` of some agents alone: `x[row, k, point, width]` belongs to `agents[k]`."""
        if len(agents) == self.agents:
            return self.gradients(functions, x)
        everybody = np.zeros((len(x), self.agents, *x.shape[2:])) + self.views(self.lower[None])[:, :, None]
        everybody[:, agents] = x
        return self.gradients(functions, everybody).take(agents, 1)

    def public_features(self) -> Array:
        """`[agent, feature]`: what an agent observes of the public data, each of order 1."""
        return np.zeros((self.agents, 0))

    def effort(self, central: bool) -> float:
        """Roughly what one round of one sequence costs, or one `central` solve, in updates of a number."""
        return self.agents * self.width

    def with_penalty(self, factor: float) -> "Problem | None":
        """The same problem with the penalty on its shared limits multiplied. None if it has none."""
        return None

    def in_period(self, period: int) -> "Problem":
        """The same agents under another of its `loads`."""
        raise NotImplementedError(f"{type(self).__name__} has no periods.")

    # 3. What its kind answers.

    is_market: bool
    # The parts of an evaluation function that an agent sets, beside its type parameters.
    function_fields: tuple[str, ...]
    # Whether every negotiation ends inside X. The median of a shared decision's copies need not.
    outcomes_are_feasible: bool

    @property
    @abstractmethod
    def width(self) -> int:
        """How many numbers are in one agent's view."""

    @property
    @abstractmethod
    def view_shape(self) -> tuple[int, ...]:
        """Of one agent's view, as users write it."""

    @abstractmethod
    def parties(self, members: Array) -> Array:
        """How many take part, any operator included, given `members[..., agent]`.

        With none there is no outcome, and with one there is no game to manipulate.
        """

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest points of X to `x[..., n]`."""

    @abstractmethod
    def feasible(self, functions: Functions, x: Array) -> Array:
        """The nearest outcomes to `x[row, n]` that these reports allow."""

    @abstractmethod
    def project_views(self, functions: Functions, x: Array) -> Array:
        """Each agent's nearest feasible view to `x[row, agent, width]`."""

    @abstractmethod
    def outcome_of(self, functions: Functions, iterates: Array, members: Array) -> Array:
        """The outcomes `[row, n]` that the last of `iterates[row, agent, step, width]` stand for."""

    @abstractmethod
    def messages(self, iterates: Array, adjacency: Array, prices: Array | None) -> tuple[Array, Array]:
        """What each agent hears in a negotiation, and how far that is from agreement.

        Both are `[row, agent, width]`, like `iterates`, which are in shares of the box.
        """

    @abstractmethod
    def solve(self, functions: Functions) -> Solution:
        """Each row's optimum, solved centrally and checked."""

    @abstractmethod
    def minimum(self, functions: Functions, over_box: bool) -> Minimum:
        """The least social cost on X, or with `over_box` wherever a negotiation can end."""

    @abstractmethod
    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        """The least of the agent's function, the only one in `alone`, without any operator's cost."""

    @abstractmethod
    def public_cost(self, x: Array) -> Array:
        """`[row]`: the operator's cost at `x[row, n]`."""

    @abstractmethod
    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        """The y `[row, agent, width]`, 0 for the absent, with the least `g(y) + weight/2 |y - target|^2`."""

    @abstractmethod
    def best_reply(self, functions: Functions, prices: Array) -> Array:
        """Each agent's feasible view with the least `v(x) - prices . x`, as `[row, agent, width]`."""

    @abstractmethod
    def values_if_idle(self, functions: Functions) -> Array | None:
        """Each function's value `[row, agent]` if its owner trades nothing. None if nobody trades."""

    @abstractmethod
    def can_idle(self, agent: int) -> bool:
        """Whether an agent who takes part may be given what an absent one gets."""

    @abstractmethod
    def operators_figures(self, public_cost: float, prices: Array) -> tuple[float | None, Array | None]:
        """One game's public cost and `prices[n]` as users read them. None where there is no operator."""

    @abstractmethod
    def own_parts(self, outcomes: Array) -> Array:
        """`[game, agent, feature]`: each agent's own part of `outcomes[game, n]`, in shares of the box."""

    @abstractmethod
    def published(self, outcomes: Array, prices: Array) -> Array:
        """`[game, feature]`: what all may be told of `outcomes[game, n]` and their `prices[game, n]`."""

    @abstractmethod
    def sequences_per_try(self, is_random: bool) -> int:
        """Roughly how many sequences a search runs for each lie that it tries, if no check needs more."""

    @abstractmethod
    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        """A picture of `outcome[n]` on a Matplotlib figure or subfigure."""

    # 4. What follows from those.

    @cached_property
    def agents(self) -> int:
        return len(self.names)

    @cached_property
    def size(self) -> int:
        return len(self.lower)

    @property
    def lies(self) -> tuple[str, ...]:
        """The kinds of thing that agents can misreport."""
        return (*dict.fromkeys(map(self.kind_of_type, self.type_names)), *self.function_fields)

    def kind_of_type(self, name: str) -> str:
        """A type parameter's name, less its unit."""
        return name if self.unit_prefixes is None else name.partition(".")[2]

    def type_names_of(self, agent: int) -> tuple[str, ...]:
        """As that agent's profiles and actions name its parameters. Empty for a unit that it lacks."""
        if self.unit_prefixes is None:
            return self.type_names
        kinds = self.lies[: -len(self.function_fields)]
        names = [prefix + kind for prefix in self.unit_prefixes[agent] for kind in kinds]
        return (*names, *[""] * (len(self.type_names) - len(names)))

    @cached_property
    def tilt_masks(self) -> Array | None:
        """`[direction, width]`."""
        return np.stack(list(self.tilt_directions.values())) if self.tilt_directions else None

    @cached_property
    def _indices(self) -> dict[str, int]:
        # Beside firms, a lone unit keeps the name agent_k though it is no longer the k-th agent.
        numbered = {} if self.unit_prefixes else {f"agent_{k}": k for k in range(self.agents)}
        return numbered | {name: k for k, name in enumerate(self.names)}

    def agent_index(self, agent: object) -> int:
        """From a name, from `agent_k` (which works beside any names but firms'), or from an index."""
        if isinstance(agent, int | np.integer) and not isinstance(agent, bool) and 0 <= agent < self.agents:
            return int(agent)
        if not isinstance(agent, str) or agent not in self._indices:
            raise unknown("agent", agent, self.names)
        return self._indices[agent]

    def least_type(self, name: str) -> float:
        """The least value that a type parameter may have, or be reported to have."""
        is_signed = self.spans[self.type_names.index(name)] > 0
        return self.least_types.get(name, -LARGEST if is_signed else 1 / LARGEST)

    def unit_labels(self, agent: int) -> list[str]:
        """The names of an agent's units, if it is a firm."""
        prefixes = self.unit_prefixes[agent] if self.unit_prefixes else ()
        return [prefix.removesuffix(".") for prefix in prefixes if prefix]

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
