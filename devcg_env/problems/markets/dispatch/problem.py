"""Units serve a load over lines with limits. `x[agent]` is the output of the agent's units, in MW.

    c(p) = quadratic p^2 + linear p, or a price for each block of MW,     min_mw <= p <= max_mw
    g(p) = penalty (|sum p - demand| + sum over lines of the MW by which the flow passes a limit)

A line is limited by its rating and by its angle limits. The flows on DC lines, and round loops of lines
without reactance, are those that make g least.
A price is the locational marginal price at the unit's bus.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from devcg_env.core import LARGEST, Array, Functions, Minimum, counted, dense, run_split
from devcg_env.problems.markets.dispatch import offers, solvers
from devcg_env.problems.markets.dispatch.grid import Bus, Grid
from devcg_env.problems.markets.dispatch.offers import for_kernels
from devcg_env.problems.markets.dispatch.ownership import Ownership
from devcg_env.problems.markets.dispatch.picture import draw_dispatch
from devcg_env.problems.markets.dispatch.soft_limits import Limits
from devcg_env.problems.markets.shared_limits import LimitedMarket

# A public guess at a price, as a share of the penalty.
_USUAL_PRICE = 0.02
# In an exact solve, bids that differ by less than this share of the usual price count as tied.
_TIE = 1e-9
# A limit counts as kept if it is passed by less than this share of the power in the system.
_NEGLIGIBLE_EXCESS = 1e-9


class Dispatch(LimitedMarket):
    unit_name = "MW"

    def __init__(
        self,
        grid: Grid,
        penalty: float,
        source: str | None = None,
        loads: Sequence[float] = (),
        period: int = 0,
    ) -> None:
        """`loads` are a load profile's factors on demand, of which this problem has the one at `period`."""
        self.grid = grid._replace(load_factor=loads[period]) if loads else grid
        self.source, self.loads, self.period = source, tuple(loads), period
        self.owners = Ownership(grid.generators)
        self.units = self.owners.units
        lower, upper = self.owners.spread(np.stack([self.units.lower, self.units.upper]))
        super().__init__(tuple(self.owners.members), lower, upper, type_range=10.0, tilt_range=penalty)
        self.shape = (self.agents,) if self.width == 1 else (self.agents, self.width)
        self.has_kinks = bool(self.units.blocks.any())
        self._set_types()
        self._set_system(penalty)

    def _set_types(self) -> None:
        names, slots = self.owners.parameters, range(1, self.width + 1)
        if any(each.firm for each in self.grid.generators):
            self.unit_prefixes, self.tilt_directions = self.owners.prefixes(), None
            names = tuple(f"unit_{slot}.{name}" for slot in slots for name in names)
        self.type_names, self.spans = names, np.zeros(len(names))
        self.least_types = {name: 0.0 if name.endswith("quadratic") else -LARGEST for name in names}
        self.types, has_types = self.owners.type_table()
        self.has_types = None if has_types.all() else has_types

    def _set_system(self, penalty: float) -> None:
        grid, units = self.grid, self.units
        by_line, self.fixed_flows, dc_lower, dc_upper = grid.flows()
        low, high = (np.append(grid.demand, limit - self.fixed_flows) for limit in grid.flow_limits())
        balance = np.arange(by_line.shape[1]) < len(units.agent)
        matrix = np.ascontiguousarray(np.vstack([balance, by_line]))
        self.limits = Limits(matrix, low, high, float(penalty), matrix.T.copy())

        sizes = np.abs([np.append(units.lower, dc_lower), np.append(units.upper, dc_upper)]).max(0)
        stiffness = _USUAL_PRICE * penalty / np.where(sizes > 0, sizes, 1.0)
        self.system = solvers.System(self.limits, units, dc_lower, dc_upper, _TIE * stiffness)
        self.unit_stiffness = stiffness[: len(units.agent)]
        self.stiffness = np.bincount(units.agent, self.unit_stiffness) / np.bincount(units.agent)
        self.curvature = float(self.stiffness.mean())
        self.solver_tolerance = 2 * _TIE * _USUAL_PRICE * penalty * float(sizes.sum() + abs(grid.demand))
        pieces = np.append(np.maximum(units.blocks, 1), np.ones(len(dc_lower), np.int64))
        self._column_of_piece = np.repeat(np.arange(len(pieces)), pieces)

    def in_period(self, period: int) -> "Dispatch":
        other = Dispatch(self.grid, self.limits.penalty, self.source, self.loads, period)
        other.penalty_note, other.origin = self.penalty_note, self.origin
        return other

    def values(self, functions: Functions, x: Array) -> Array:
        functions, x = _row_for_row(functions, x)
        values = np.zeros(functions.scale.shape)
        offers.add_values(self.units, functions, x, values)
        return values

    def gradients(self, functions: Functions, x: Array) -> Array:
        functions, x = _row_for_row(functions, x, points=x.shape[2:3])
        slopes = np.zeros(x.shape)
        offers.fill_gradients(self.units, functions, x, slopes)
        return slopes

    def feasible(self, functions: Functions, x: Array) -> Array:
        functions, x = _row_for_row(functions, self.views(x))
        nearest = np.zeros(x.shape)
        offers.fill_nearest(self.units, functions, x, nearest)
        return nearest.reshape(len(x), -1)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        functions, target = _row_for_row(functions, target)
        replies, weight = np.zeros(target.shape), np.zeros(functions.scale.shape) + weight
        offers.fill_replies(self.units, functions, target, weight, replies)
        return replies

    def _columns(self, x: Array) -> Array:
        """`[row, column]`: the units' outputs in `x[row, n]`, and the flows that the operator chooses."""
        if not len(self.system.dc_lower):
            return x.take(self.owners.places, 1)
        columns = np.zeros((len(x), self.limits.matrix.shape[1]))
        columns[:, : len(self.units.agent)] = x.take(self.owners.places, 1)
        solvers.choose_dc_flows(self.system, columns)
        return columns

    def public_cost(self, x: Array) -> Array:
        costs = np.empty(len(x))
        solvers.fill_public_costs(self.limits, self._columns(x), costs)
        return costs

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        y = np.zeros(target.shape)
        solvers.operator_steps(self.system, dense(target), dense(weight), members, y)
        return y

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        rows = len(functions.scale)
        x, prices, floor = np.zeros(functions.tilt.shape), np.zeros(functions.tilt.shape), np.empty(rows)
        arguments = (self.system, self._column_of_piece, for_kernels(functions), x, prices, floor)
        run_split(solvers.clear, rows, 10.0 * rows * self.effort(central=True), *arguments)
        return Minimum(x.reshape(rows, -1), floor, prices.reshape(rows, -1))

    def flows(self, outcome: Array) -> Array:
        """The MW that each limited line carries from its first bus."""
        return self.limits.matrix[1:] @ self._columns(outcome.reshape(1, -1))[0] + self.fixed_flows

    def breaches(self, outcome: Array) -> list[str]:
        negligible = _NEGLIGIBLE_EXCESS * (abs(self.grid.demand) + np.abs(outcome).sum())
        found = []
        if (shortfall := self.grid.demand - outcome.sum()) > negligible:
            found.append(f"sheds {shortfall:,.6g} MW of load")
        elif -shortfall > negligible:
            found.append(f"makes {-shortfall:,.6g} MW more than the load")

        flows, (least, most) = self.flows(outcome), self.grid.flow_limits()
        allowed = np.clip(flows, least, most)
        excess = np.abs(flows - allowed)
        lines, names = self.grid.limited, self.grid.limited_names()
        for k in sorted(np.flatnonzero(excess > negligible), key=lambda k: -excess[k]):
            limit = "rating" if abs(allowed[k]) == lines[k].rating else "angle limit"
            found.append(f"takes line {names[k]} past its {limit} by {excess[k]:,.6g} MW")
        return [f"{each} in period {self.period}" for each in found] if self.loads else found

    def truthful_sizes(self) -> Array:
        """The most MW, either way, that each unit and then each DC line has in a period's truthful game."""
        truth = Functions.true(self.types[None], self.width)
        columns = [each._columns(each.solve(truth)[0])[0] for each in self._in_distinct_periods()]
        return np.abs(columns).max(0)[: len(self.grid.adjustable)]

    def _in_distinct_periods(self) -> list["Dispatch"]:
        """One for each load, the heaviest first."""
        first_with = {load: self.loads.index(load) for load in sorted(set(self.loads), reverse=True)}
        return [self.in_period(period) for period in first_with.values()] or [self]

    def truthful_breaches(self) -> list[str]:
        """In the heaviest period that has any."""
        by_period = map(LimitedMarket.truthful_breaches, self._in_distinct_periods())
        return next(filter(None, by_period), [])

    def why_infeasible(self) -> str | None:
        # If power costs nothing, the solve minimises the excess alone.
        free_power = Functions.true(np.zeros((1, *self.types.shape)), self.width)
        for market in self._in_distinct_periods():
            outcome = market.minimum(free_power).x[0]
            if market.breaches(outcome):
                least = market.public_cost(outcome[None])[0] / self.limits.penalty
                case = f"Period {market.period}" if self.loads else "The case"
                return f"{case} is infeasible: every dispatch misses the limits by {least:,.6g} MW or more."
        return None

    def price_range(self) -> Array:
        steepest = self.limits.penalty * np.abs(self.limits.matrix[:, : len(self.units.agent)]).sum(0)
        return self.owners.spread(np.stack([-steepest, steepest]))

    def with_penalty(self, factor: float) -> "Dispatch":
        return Dispatch(self.grid, factor * self.limits.penalty, None, self.loads, self.period)

    def effort(self, central: bool) -> float:
        return self._effort * (20 if central else 1)

    @cached_property
    def _effort(self) -> float:
        return self.limits.matrix.size + 30 * len(self._column_of_piece)

    def public_features(self) -> Array:
        """Each unit's limits, as shares of the demand before any load profile."""
        limits = np.concatenate(self.views(np.stack([self.lower, self.upper])), 1)
        return limits / (abs(self.grid._replace(load_factor=1.0).demand) or 1.0)

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        outcome, places = np.zeros(self.size) if outcome is None else outcome, self.owners.places
        prices = prices[places] if prices is not None and len(prices) else None
        draw_dispatch(panel, self.grid, self.owners.unit_names, outcome[places], prices, self.flows(outcome))

    def describe(self) -> list[str]:
        grid, penalty, count = self.grid, self.limits.penalty, len(self.grid.generators)
        network = f"{counted(len(grid.buses), 'bus')} and {counted(len(grid.lines), 'line')}"
        network += f", with {counted(len(grid.dc_lines), 'DC line')}" if grid.dc_lines else ""
        lines = [
            f"Dispatch: {counted(count, 'generator')} with {np.maximum(self.upper, 0).sum():,.1f} MW "
            f"{'serves' if count == 1 else 'serve'} {grid.demand:,.1f} MW "
            f"on {network if grid.lines else 'one bus'}, "
            f"at a penalty of {penalty:,g} a MW of imbalance or overload"
        ]
        if buyers := int((self.lower < 0).sum()):
            lines.append(
                f"Of those, {buyers:,} can buy, up to {-np.minimum(self.lower, 0).sum():,.1f} MW in all"
            )
        for name, units in self.owners.members.items():
            if grid.generators[units[0]].firm:
                lines.append(f"The firm {name} owns {', '.join(self.owners.unit_names[k] for k in units)}")
        if self.loads:
            lines.append(
                f"The load profile has {counted(len(self.loads), 'period')}, with factors from "
                f"{min(self.loads):.3g} to {max(self.loads):.3g}. "
                f"This is period {self.period}, at {grid.load_factor:.3g}"
            )
        return [*lines, *filter(None, [self.source, self.penalty_note])]

    def to_scenario(self) -> dict[str, Any]:
        records = {key: getattr(self.grid, key) for key in ("buses", "generators", "lines", "dc_lines")}
        if not self.loads:  # A shunt is then just demand, as stored runs have it.
            records["buses"] = [Bus(bus=each.bus, demand=each.load(1.0)) for each in self.grid.buses]
        tables = {
            key: [each.model_dump(mode="json", exclude_none=True) for each in value]
            for key, value in records.items()
            if value
        }
        return {
            "problem": "dispatch",
            "penalty": self.limits.penalty,
            "base_mva": self.grid.base_mva,
            **({"load_profile": list(self.loads)} if self.loads else {}),
            **tables,
        }


def _row_for_row(functions: Functions, x: Array, points: tuple[int, ...] = ()) -> tuple[Functions, Array]:
    """Kernels do not broadcast, so a single row is repeated. `x` is `[row, agent, *points, slot]`."""
    rows, agents, width = functions.tilt.shape
    if x.shape == (rows, agents, *points, width):
        return for_kernels(functions), dense(x)
    if rows == 1:
        rows, functions = len(x), functions.take(np.zeros(len(x), int))
    return for_kernels(functions), dense(np.broadcast_to(x, (rows, agents, *points, width)))
