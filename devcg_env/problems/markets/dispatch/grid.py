"""A power system as checked records, and its flows in MATPOWER's DC model."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import inf, radians
from typing import Annotated, Any, NamedTuple, Self

import networkx as nx
import numpy as np
from pydantic import Field, model_validator

from devcg_env.core import Array, InputError, NonNegative, Positive, Real, Schema, Whole

MAX_BLOCKS = 100
_LEAST_REACTANCE = 1e-12


class Bus(Schema):
    bus: Whole
    demand: Real = 0.0
    shunt_mw: Real | None = None  # drawn like demand, but the same in every period

    def load(self, factor: float) -> float:
        return factor * self.demand + (self.shunt_mw or 0.0)


class Generator(Schema):
    """One unit. Its output is negative while it buys."""

    name: str | None = None
    firm: Annotated[str, Field(min_length=1)] | None = None
    bus: Whole | None = None
    linear: Real = 0.0
    quadratic: NonNegative = 0.0
    # MW and price, from 0 upwards, or from `min_mw` if that is negative.
    blocks: Annotated[list[tuple[Positive, Real]], Field(min_length=1, max_length=MAX_BLOCKS)] | None = None
    min_mw: Real = 0.0
    max_mw: Real

    @model_validator(mode="before")
    @classmethod
    def _ends_with_its_blocks(cls, given: Any) -> Any:
        if "max_mw" in given or given.get("blocks") is None:
            return given
        try:
            return {**given, "max_mw": min(given.get("min_mw", 0), 0) + sum(mw for mw, _ in given["blocks"])}
        except (TypeError, ValueError):
            return {**given, "max_mw": 1.0}  # The faulty key then gets its own error.

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError("min_mw lies above max_mw")
        if self.min_mw == self.max_mw == 0:
            raise ValueError("max_mw must be above 0, or min_mw below")
        if self.blocks is None:
            return self
        if self.linear or self.quadratic:
            raise ValueError("give blocks, or linear and quadratic, but not both")
        for (_, price), (_, following) in pairwise(self.blocks):
            if following < price:
                raise ValueError(f"blocks are not convex: the price falls from {price:g} to {following:g}")
        if (end := self.block_ends[-1]) < self.max_mw - 1e-9 * (abs(self.max_mw) + abs(self.min_mw)):
            raise ValueError(f"blocks end at {end:g} MW, short of max_mw = {self.max_mw:g}")
        return self

    @property
    def block_ends(self) -> list[float]:
        return list(accumulate((mw for mw, _ in self.blocks or ()), initial=min(self.min_mw, 0.0)))[1:]

    def marginal_cost(self, mw: float) -> float:
        """The cost of the last MW when the unit comes as near to `mw` as its limits allow."""
        mw = min(max(mw, self.min_mw), self.max_mw)
        if self.blocks:
            return self.blocks[bisect_left(self.block_ends[:-1], mw)][1]
        return self.linear + 2 * self.quadratic * mw


class DCLine(Schema):
    """The operator chooses its flow, which is positive from the first bus to the second."""

    buses: Annotated[list[Whole], Field(min_length=2, max_length=2)]
    min_mw: Real
    max_mw: Real

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError("min_mw lies above max_mw")
        return self


class Line(Schema):
    """An AC line. Without reactance it is a tie, which holds its buses' angles `shift` apart."""

    buses: Annotated[list[Whole], Field(min_length=2, max_length=2)]
    reactance: Real  # per unit, times any tap ratio
    limit_mw: Positive | None = None
    shift: Real = 0.0  # degrees
    # Limits on the first bus's voltage angle less the second's, in degrees.
    min_angle: Real | None = None
    max_angle: Real | None = None

    @model_validator(mode="after")
    def _keeps_its_angle(self) -> Self:
        least, most = self._angles
        if self.is_tie and not least <= self.shift <= most:
            raise ValueError("a line without reactance needs angle limits that allow its shift")
        return self

    @property
    def _angles(self) -> tuple[float, float]:
        least = -inf if self.min_angle is None else self.min_angle
        return least, inf if self.max_angle is None else self.max_angle

    @property
    def is_tie(self) -> bool:
        return abs(self.reactance) < _LEAST_REACTANCE

    @property
    def is_limited(self) -> bool:
        return self.limit_mw is not None or (not self.is_tie and self._angles != (-inf, inf))

    @property
    def rating(self) -> float:
        return inf if self.limit_mw is None else self.limit_mw

    def flow_at(self, angle: float, base_mva: float) -> float:
        """The MW that leave the first bus when its angle leads the second's by `angle` degrees."""
        return base_mva * radians(angle - self.shift) / self.reactance

    def flow_limits(self, base_mva: float) -> tuple[float, float]:
        """The least and the greatest flow that both the rating and the angle limits allow."""
        if self.is_tie:
            return -self.rating, self.rating
        least, most = (self.flow_at(angle, base_mva) for angle in self._angles)
        if self.reactance < 0:
            least, most = most, least
        return max(least, -self.rating), min(most, self.rating)


class Flows(NamedTuple):
    """The limited lines carry `matrix @ columns + fixed` MW from their first bus.

    The columns are the units, and then the flows that the operator chooses, between `lower` and `upper`.
    Those are the flows on DC lines, and then on rated ties that close a loop of ties.
    """

    matrix: Array
    fixed: Array
    lower: Array
    upper: Array


class Grid(NamedTuple):
    buses: list[Bus]
    generators: list[Generator]
    lines: list[Line]
    base_mva: float = 100.0
    dc_lines: Sequence[DCLine] = ()
    load_factor: float = 1.0  # on every bus's demand

    @property
    def demand(self) -> float:
        return float(sum(bus.load(self.load_factor) for bus in self.buses))

    @property
    def adjustable(self) -> list[Generator | DCLine]:
        """The units and then the DC lines, each of which has a `min_mw` and a `max_mw`."""
        return [*self.generators, *self.dc_lines]

    @property
    def limited(self) -> list[Line]:
        return [line for line in self.lines if line.is_limited]

    def limited_names(self) -> list[str]:
        """Of each limited line: its buses, as in "4-5", and its circuit if others join the same two."""
        circuits = Counter(frozenset(line.buses) for line in self.lines)
        seen: Counter[frozenset[int]] = Counter()
        names = []
        for line in self.lines:
            ends = frozenset(line.buses)
            seen[ends] += 1
            circuit = f" (circuit {seen[ends]})" if circuits[ends] > 1 else ""
            if line.is_limited:
                names.append(f"{line.buses[0]}-{line.buses[1]}{circuit}")
        return names

    def flow_limits(self) -> tuple[Array, Array]:
        """The least and the greatest MW that each limited line may carry from its first bus."""
        least, most = np.reshape([line.flow_limits(self.base_mva) for line in self.limited], (-1, 2)).T
        if (least > most).any():
            name = self.limited_names()[np.argmax(least > most)]
            raise InputError(f"Line {name} allows no flow at all. Check its angle limits, shift and rating.")
        return least, most

    def _islands(self) -> list[set[int]]:
        """The sets of buses that AC lines join, the smallest first. Refuses unknown buses."""
        numbers = {bus.bus for bus in self.buses}
        if len(numbers) < len(self.buses):
            raise InputError("Two buses have the same number.")
        joined = [line.buses for line in self.lines] + [line.buses for line in self.dc_lines]
        ends = [end for pair in joined for end in pair]
        for number in [*ends, *(each.bus for each in self.generators if self.lines or each.bus is not None)]:
            if number not in numbers:
                raise InputError(f"A generator or line is at bus {number}, which is not among the buses.")
        graph = nx.Graph(line.buses for line in self.lines)
        graph.add_nodes_from(bus.bus for bus in self.buses)
        return sorted(nx.connected_components(graph), key=len)

    def connected(self) -> "Grid":
        """The grid without the islands that have no load, unit or DC line. Refuses any other island."""
        used = {each.bus for each in self.generators} | {end for line in self.dc_lines for end in line.buses}
        used |= {bus.bus for bus in self.buses if bus.demand or bus.shunt_mw}
        islands = self._islands()
        *others, kept = [island for island in islands if island & used] or islands
        if others:
            raise InputError(
                f"The grid has {len(others) + 1} islands, which are not supported: no AC line joins bus "
                f"{min(others[0])} to bus {min(kept)}. Remove an island, or in a case give its buses type 4."
            )
        return self._replace(
            buses=[bus for bus in self.buses if bus.bus in kept],
            lines=[line for line in self.lines if line.buses[0] in kept],
        )

    def _injections(self, positions: dict[int | None, int]) -> tuple[Array, Array]:
        """The MW that enter each bus are `matrix @ columns + fixed`. Columns are units, then DC lines.

        The loads take up any imbalance, each in proportion to its size. Without loads, the buyers do.
        """
        loads = np.array([bus.load(self.load_factor) for bus in self.buses])
        at_bus = [positions[each.bus] for each in self.generators]
        if self.demand > 0:
            shares, fixed = loads / self.demand, np.zeros(len(loads))
        else:
            purchases = np.bincount(at_bus, [max(-each.min_mw, 0) for each in self.generators], len(loads))
            if not purchases.any():
                raise InputError(
                    f"A grid with line limits needs a buyer, or a demand above 0, not {self.demand:g} MW."
                )
            shares = purchases / purchases.sum()
            fixed = self.demand * shares - loads
        matrix = np.zeros((len(loads), len(at_bus) + len(self.dc_lines)))
        matrix[:, : len(at_bus)] = -shares[:, None]
        matrix[at_bus, range(len(at_bus))] += 1
        for column, line in enumerate(self.dc_lines, len(at_bus)):
            np.add.at(matrix[:, column], [positions[end] for end in line.buses], [-1, 1])
        return matrix, fixed

    def _loop_closers(self) -> tuple[Array, Array]:
        """By line: whether it is a tie that closes a loop of ties, and a number that joined ties share.

        Unrated ties are laid first, so one of those closes only a loop in which no flow matters.
        """
        closes, joined = np.zeros(len(self.lines), bool), nx.utils.UnionFind()
        for k, line in sorted(enumerate(self.lines), key=lambda each: each[1].is_limited):
            if line.is_tie:
                closes[k] = joined[line.buses[0]] == joined[line.buses[1]]
                joined.union(*line.buses)
        return closes, np.array([joined[line.buses[0]] for line in self.lines])

    def _carried(self, incidence: Any, injections: Array, closes: Array) -> Array:
        """`[line, column]`: the flows that `injections[bus, column]` cause. The last column has the shifts.

        A line carries (the angle across it - shift) / reactance. A tie fixes that angle instead, and its
        flow is one more unknown. A tie that `closes` a loop carries nothing here.
        """
        from scipy.sparse import block_array, diags_array
        from scipy.sparse.linalg import splu

        susceptance = np.array([0.0 if line.is_tie else 1 / line.reactance for line in self.lines])
        shifts = np.radians([line.shift for line in self.lines])
        shifted, ties = -self.base_mva * susceptance * shifts, np.flatnonzero((susceptance == 0) & ~closes)
        across = incidence[:, 1:]  # The first bus has angle 0.
        carried, buses = diags_array(susceptance) @ across, across.shape[1]
        known = np.vstack([injections[1:], np.zeros((len(ties), injections.shape[1]))])
        known[:, -1] += np.append(-across.T @ shifted, self.base_mva * shifts[ties])
        equations = block_array([[across.T @ carried, across[ties].T], [across[ties], None]], format="csc")
        try:
            angles, tie_flows = np.split(splu(equations).solve(known), [buses])
        except RuntimeError:
            raise InputError("The lines' reactances cancel, so the flows are not determined.") from None
        for k in np.flatnonzero(closes & (np.abs(across @ angles[:, -1] / self.base_mva - shifts) > 1e-9)):
            first, second = self.lines[k].buses
            raise InputError(
                f"Line {first}-{second} closes a loop with no reactance, whose shifts must cancel."
            )
        flows = carried @ angles
        flows[ties] = tie_flows
        flows[np.abs(flows) < 1e-13] = 0.0
        flows[:, -1] += shifted
        return flows

    def flows(self) -> Flows:
        """How the flows on the limited lines of a `connected` grid follow from outputs and chosen flows."""
        lower, upper = np.reshape([[each.min_mw, each.max_mw] for each in self.dc_lines], (-1, 2)).T.copy()
        limited = np.array([line.is_limited for line in self.lines])
        if not limited.any():
            return Flows(np.zeros((0, len(self.generators) + len(lower))), np.zeros(0), lower, upper)
        from scipy.sparse import coo_array

        positions: dict[int | None, int] = {bus.bus: index for index, bus in enumerate(self.buses)}
        count, ends = len(self.lines), [positions[end] for line in self.lines for end in line.buses]
        places = (np.repeat(np.arange(count), 2), ends)
        incidence = coo_array((np.tile([1.0, -1.0], count), places), (count, len(positions))).tocsc()
        (injections, fixed), (closes, group) = self._injections(positions), self._loop_closers()
        chosen = np.flatnonzero(closes & limited)
        columns = np.column_stack([injections, -incidence[chosen].T.toarray(), fixed])
        direct, loops, constant = np.split(
            self._carried(incidence, columns, closes), [injections.shape[1], -1], axis=1
        )
        loops[chosen, range(len(chosen))] = 1.0
        loops = loops.round()  # What goes round a loop passes each of its ties whole, and no other line.

        # Power is sent round only to relieve ties, so never more than all that they could be overloaded by.
        sizes = [max(-each.min_mw, each.max_mw) for each in self.adjustable]
        heaviest = np.abs(direct) @ sizes + np.abs(constant[:, 0])
        overloads = np.maximum(heaviest - [line.rating for line in self.lines], 0) * loops.any(1)
        most = np.array([overloads[group == group[k]].sum() for k in chosen])
        matrix = np.hstack([direct, loops])[limited]
        return Flows(matrix, constant[limited, 0], np.append(lower, -most), np.append(upper, most))
