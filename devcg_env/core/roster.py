"""Who the agents of a problem are, and what each can lie about. `Problem` adds the mathematics."""

import re
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.errors import unknown
from devcg_env.core.validation import LARGEST

DEFAULT_TYPE_RANGE = 100.0


class Roster:
    """A problem sets the first four attributes. The others have defaults, or come from its kind."""

    names: tuple[str, ...]  # of the agents
    type_names: tuple[str, ...]  # of the private parameters of a cost
    types: Array  # [agent, parameter]: their true values in the scenario
    # [parameter]: 0 for a positive one, such as a weight, which actions multiply. For one of either sign,
    # such as an ideal point, the most that an action may add to it: say, the width of the box.
    spans: Array

    # The parts of an evaluation function that an agent sets, beside its type parameters.
    function_fields: tuple[str, ...]
    # The settings whose defaults differ here, such as the ranges of its legal lies.
    defaults: Mapping[str, Any] = MappingProxyType({})
    # Ways to tilt by name, as masks [width] that divide up a view. With none, each coordinate tilts alone.
    tilt_directions: dict[str, Array] | None = None
    # The least that may be reported for a parameter without a span, where that is not "above 0".
    least_types: Mapping[str, float] = MappingProxyType({})
    # The most, where there is a limit.
    most_types: Mapping[str, float] = MappingProxyType({})
    # `[agent, parameter]`, where agents differ in which parameters they have.
    has_types: Array | None = None
    # Where each variable is a unit with its own types, tilt and capacity, as in a firm: by agent and unit,
    # what the names of those lies begin with. `type_names` are then like "unit_1.linear".
    unit_prefixes: tuple[tuple[str, ...], ...] | None = None
    # The agents whose cost is not finite if they stay out.
    cannot_quit: tuple[int, ...] = ()

    @cached_property
    def agents(self) -> int:
        return len(self.names)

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
        if isinstance(agent, str) and agent not in self._indices and re.fullmatch(r"[0-9]{1,9}", agent):
            agent = int(agent)  # as a flag gives it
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
