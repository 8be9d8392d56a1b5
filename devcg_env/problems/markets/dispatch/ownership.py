"""Which agent owns which units, and where each unit's output and parameters stand in that agent's arrays.

A firm is one agent with a *slot* for each of its units. A unit outside any firm is an agent by itself.
All agents have as many slots as the largest firm, and those that they do not use are pinned at 0.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from devcg_env.core import Array, InputError, agent_names, check_name, unknown
from devcg_env.problems.markets.dispatch.grid import Generator
from devcg_env.problems.markets.dispatch.offers import Units

_POLYNOMIAL = ("linear", "quadratic")
_RESERVED = ("scale", "tilt", "capacity", "offset")


def unit_names(generators: Sequence[Generator]) -> list[str]:
    return agent_names([each.name for each in generators], "generators")


def with_firms(generators: Sequence[Generator], firms: Mapping[str, Sequence[str]]) -> list[Generator]:
    """The generators, with `firm` set from a scenario's table of each firm's units."""
    places, owned = {name: place for place, name in enumerate(unit_names(generators))}, list(generators)
    for firm, units in firms.items():
        if not firm or not units:
            raise InputError(f"firms.{firm}: a firm needs a name, and at least one unit.")
        for unit in units:
            if unit not in places:
                raise InputError(f"firms.{firm}: {unknown('unit', unit, places)}")
            if (owner := owned[places[unit]].firm) not in (None, firm):
                raise InputError(f"firms.{firm}: the unit {unit} is in the firm {owner} too.")
            owned[places[unit]] = owned[places[unit]].model_copy(update={"firm": firm})
    return owned


class Ownership:
    """Agents come in the order of their first units. A lone unit keeps its name, whoever else merges."""

    def __init__(self, generators: Sequence[Generator]) -> None:
        self.generators, self.unit_names = generators, unit_names(generators)
        self._check_firms()
        self.members: dict[str, list[int]] = {}  # by agent: its units
        for unit, (generator, name) in enumerate(zip(generators, self.unit_names, strict=True)):
            self.members.setdefault(generator.firm or name, []).append(unit)
        self.width = max(map(len, self.members.values()))

        most_blocks = max(len(each.blocks or ()) for each in generators)
        polynomial = _POLYNOMIAL if any(each.blocks is None for each in generators) else ()
        self.parameters = (*polynomial, *(f"block_{number + 1}" for number in range(most_blocks)))
        agent, slot = np.zeros((2, len(generators)), np.int64)
        for number, units in enumerate(self.members.values()):
            agent[units], slot[units] = number, range(len(units))
        ends = np.full((len(generators), max(most_blocks, 1)), np.inf)
        for unit, generator in enumerate(generators):
            inner_ends = generator.block_ends[:-1]
            ends[unit, : len(inner_ends)] = inner_ends
        lower, upper = np.array([[each.min_mw, each.max_mw] for each in generators], float).T.copy()
        blocks = np.array([len(each.blocks or ()) for each in generators], np.int64)
        self.units = Units(agent, slot, lower, upper, blocks, ends, len(self.parameters), len(polynomial))
        self.places = agent * self.width + slot  # [unit]: in a flat decision

    def _check_firms(self) -> None:
        firms = list(dict.fromkeys(each.firm for each in self.generators if each.firm))
        for name, generator in zip(self.unit_names, self.generators, strict=True):
            if name in firms:
                raise InputError(f"The firm {name} has the name of a unit. Choose another.")
            if generator.firm and name in _RESERVED:
                raise InputError(f"A firm's unit cannot be called {name}, since a lie has that name.")
        for firm in firms:
            check_name(firm, "firm")

    def spread(self, by_unit: Array) -> Array:
        """From `[row, unit]` to decisions `[row, n]`."""
        decisions = np.zeros((len(by_unit), len(self.members) * self.width), by_unit.dtype)
        decisions[:, self.places] = by_unit
        return decisions

    def type_table(self) -> tuple[Array, Array]:
        """The true types `[agent, parameter]`, and the mask of those that the agent has."""
        table = np.full((len(self.members) * self.width, len(self.parameters)), np.nan)
        for place, generator in zip(self.places, self.generators, strict=True):
            if generator.blocks is None:
                table[place, :2] = generator.linear, generator.quadratic
            else:
                first = self.units.first_block
                table[place, first : first + len(generator.blocks)] = [price for _, price in generator.blocks]
        table = table.reshape(len(self.members), -1)
        return np.nan_to_num(table), ~np.isnan(table)

    def prefixes(self) -> tuple[tuple[str, ...], ...]:
        """By agent and slot: what the names of the unit's lies begin with. For a lone unit, nothing."""
        return tuple(
            tuple(f"{self.unit_names[unit]}." if self.generators[unit].firm else "" for unit in units)
            for units in self.members.values()
        )
