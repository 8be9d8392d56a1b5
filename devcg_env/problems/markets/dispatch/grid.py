"""A power system as checked records, and its flows in MATPOWER's DC model."""

from typing import Annotated, NamedTuple, Self

import networkx as nx
import numpy as np
from pydantic import Field, model_validator

from devcg_env.core import Array, InputError, Model, NonNegative, Positive, Real, Whole


class Bus(Model):
    bus: Whole
    demand: Real = 0.0


class Generator(Model):
    name: str | None = None
    bus: Whole | None = None
    linear: Real = 0.0
    quadratic: NonNegative = 0.0
    min_mw: Real = 0.0
    max_mw: Positive

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError("min_mw lies above max_mw")
        return self


class Line(Model):
    buses: Annotated[list[Whole], Field(min_length=2, max_length=2)]
    reactance: Real  # per unit, times any tap ratio
    limit_mw: Positive | None = None
    shift: Real = 0.0  # degrees

    @model_validator(mode="after")
    def _has_reactance(self) -> Self:
        if abs(self.reactance) < 1e-12:
            raise ValueError("a line needs a reactance other than 0")
        return self


class Grid(NamedTuple):
    buses: list[Bus]
    generators: list[Generator]
    lines: list[Line]
    base_mva: float = 100.0

    @property
    def demand(self) -> float:
        return float(sum(bus.demand for bus in self.buses))

    @property
    def limited(self) -> list[Line]:
        return [line for line in self.lines if line.limit_mw is not None]

    def _positions(self) -> dict[int | None, int]:
        """Of each bus, once the grid is known to be one whole."""
        positions: dict[int | None, int] = {bus.bus: index for index, bus in enumerate(self.buses)}
        if len(positions) < len(self.buses):
            raise InputError("Two buses have the same number.")
        ends = [end for line in self.lines for end in line.buses]
        for number in [*ends, *(each.bus for each in self.generators if self.lines or each.bus is not None)]:
            if number not in positions:
                raise InputError(f"A generator or line is at bus {number}, which is not among the buses.")
        graph = nx.Graph(line.buses for line in self.lines)
        graph.add_nodes_from(positions)
        if len(islands := sorted(nx.connected_components(graph), key=len)) > 1:
            raise InputError(
                f"The grid has {len(islands)} islands, which are not supported: no line in service joins bus "
                f"{min(islands[0])} to bus {min(islands[-1])}."
            )
        return positions

    def flows(self) -> tuple[Array, Array]:
        """`matrix` and `fixed`: the limited lines carry `matrix @ output + fixed` MW from their first bus.

        The loads take up any imbalance, each in proportion to its size.
        """
        positions, limited = self._positions(), np.array([line.limit_mw is not None for line in self.lines])
        if not limited.any():
            return np.zeros((0, len(self.generators))), np.zeros(0)
        if self.demand <= 0:
            raise InputError(f"A grid with line limits needs a total demand above 0, not {self.demand:g} MW.")
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        count, ends = len(self.lines), [positions[end] for line in self.lines for end in line.buses]
        places = (np.repeat(np.arange(count), 2), ends)
        incidence = coo_array((np.tile([1.0, -1.0], count), places), (count, len(positions))).tocsc()
        susceptance = np.array([1 / line.reactance for line in self.lines])
        shifted = -self.base_mva * susceptance * np.radians([line.shift for line in self.lines])
        injections = -np.outer(
            [bus.demand / self.demand for bus in self.buses], np.ones(len(self.generators))
        )
        injections[[positions[each.bus] for each in self.generators], range(len(self.generators))] += 1
        # The first bus has angle 0.
        carried = diags_array(susceptance) @ incidence[:, 1:]
        try:
            angles = splu((incidence[:, 1:].T @ carried).tocsc()).solve
        except RuntimeError:
            raise InputError("The lines' reactances cancel, so the flows are not determined.") from None
        flows = carried @ angles(np.column_stack([injections, -incidence.T @ shifted])[1:])
        flows[np.abs(flows) < 1e-13] = 0.0
        return flows[limited, :-1], (flows[:, -1] + shifted)[limited]
