"""Generators serve a fixed demand over lines with limits. `x[agent]` is output in MW.

    c_i(p) = quadratic_i p^2 + linear_i p,     min_mw_i <= p <= max_mw_i
    g(p)   = penalty (|sum p - demand| + sum over lines of the MW by which the flow passes a limit)

A line is limited by its rating and by its angle limits.
A price is the locational marginal price at the generator's bus.
"""

from types import MappingProxyType
from typing import Any

import numpy as np

from devcg_env.core import LARGEST, Array, Functions, agent_names, counted, run_split
from devcg_env.negotiation import Sequences, State
from devcg_env.problems.markets.dispatch import solvers
from devcg_env.problems.markets.dispatch.grid import Grid
from devcg_env.problems.markets.dispatch.picture import draw_dispatch
from devcg_env.problems.markets.dispatch.soft_limits import Limits
from devcg_env.problems.markets.exchange import Exchange
from devcg_env.problems.markets.market import Clearing, Market
from devcg_env.problems.markets.shared_limits import LimitedMarket

# A public guess at a price, as a share of the penalty.
_USUAL_PRICE = 0.02
# In an exact solve, bids that differ by less than this share of the usual price count as tied.
_TIE = 1e-9
# A limit counts as kept if it is passed by less than this share of the power in the system.
_NEGLIGIBLE_EXCESS = 1e-9


class DispatchExchange(Exchange):
    def effort(self, problem: Any) -> float:
        return 1.0

    def advance(
        self, sequences: Sequences, state: State | None, first: int, last: int, iterates: Array, resumed: bool
    ) -> State:
        problem: Any = sequences.problem
        rows, limits, offers = len(iterates), problem.limits, problem.offers(sequences.functions)
        if state is None:
            x = np.clip(0.0, offers.lower, offers.upper)
            memory = solvers.ExchangeState(
                x=x,
                y=x.copy(),
                prices=np.zeros(x.shape),
                multipliers=np.zeros((rows, len(limits.low))),
                tuning=np.tile([1.0, 0.0, 0.0], (rows, 1)),
            )
            state = {"x": memory.x, "prices": memory.prices, "memory": memory}
        public = (sequences.members, problem.stiffness / sequences.step_scale, first, last)
        operations = 10.0 * rows * problem.effort(central=False) * (last - first)
        run_split(solvers.run_rounds, rows, operations, limits, offers, *public, state["memory"], iterates)
        return state


class Dispatch(LimitedMarket):
    type_names = ("linear", "quadratic")
    spans = np.zeros(2)
    least_types = MappingProxyType({"linear": -LARGEST, "quadratic": 0.0})
    algorithms = MappingProxyType({**Market.algorithms, "exchange": DispatchExchange})
    unit_name = "MW"

    def __init__(self, grid: Grid, penalty: float, source: str | None = None) -> None:
        self.grid, self.source = grid, source
        names = tuple(agent_names([each.name for each in grid.generators], "generators"))
        lower, upper = np.array([[each.min_mw, each.max_mw] for each in grid.generators]).T.copy()
        super().__init__(names, lower, upper, type_range=10.0, tilt_range=penalty)
        self.shape = (self.agents,)
        self.types = np.array([[each.linear, each.quadratic] for each in grid.generators])
        matrix, self.fixed_flows = grid.flows()
        low, high = (np.append(grid.demand, limit - self.fixed_flows) for limit in grid.flow_limits())
        self.limits = Limits(
            np.ascontiguousarray(np.vstack([np.ones(self.agents), matrix])), low, high, penalty
        )
        sizes = np.maximum(np.abs(lower), upper)
        self.stiffness = _USUAL_PRICE * penalty / sizes
        self.curvature = float(self.stiffness.mean())
        self.solver_tolerance = 2 * _TIE * _USUAL_PRICE * penalty * float(sizes.sum() + abs(grid.demand))

    def offers(self, functions: Functions) -> solvers.Offers:
        types, scale, tilt, capacity = functions
        lower, upper = self.lower * (scale > 0), np.maximum(capacity * self.upper, self.lower) * (scale > 0)
        return solvers.Offers(2 * scale * types[..., 1], scale * types[..., 0] + tilt[..., 0], lower, upper)

    def values(self, functions: Functions, x: Array) -> Array:
        types, output = functions.types, x[..., 0]
        return (functions.scale * (types[..., 1] * output + types[..., 0]) + functions.tilt[..., 0]) * output

    def gradients(self, functions: Functions, x: Array) -> Array:
        offers = self.offers(functions)
        return offers.bend[..., None, None] * x + offers.slope[..., None, None]

    def public_cost(self, x: Array) -> Array:
        excess = np.empty(len(x))
        solvers.excesses(self.limits, np.ascontiguousarray(x), excess)
        return self.limits.penalty * excess

    def feasible(self, functions: Functions, x: Array) -> Array:
        offers = self.offers(functions)
        return np.minimum(np.maximum(x, offers.lower), offers.upper)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        offers = self.offers(functions)
        best = (weight * target[..., 0] - offers.slope) / np.maximum(weight + offers.bend, 1e-200)
        return np.clip(best, offers.lower, offers.upper)[..., None]

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        y = np.empty(members.shape)
        solvers.operator_steps(self.limits, target[..., 0].copy(), np.ascontiguousarray(weight), members, y)
        return y[..., None]

    def clear(self, functions: Functions) -> Clearing:
        rows = len(functions.scale)
        answer = Clearing(np.empty((rows, self.agents)), np.empty((rows, self.agents)), np.empty(rows))
        arguments = (self.limits, self.offers(functions), _TIE * self.stiffness, *answer)
        run_split(solvers.clear, rows, 10.0 * rows * self.effort(central=True), *arguments)
        return answer

    def flows(self, outcome: Array) -> Array:
        """The MW that each limited line carries from its first bus."""
        return self.limits.matrix[1:] @ outcome + self.fixed_flows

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
        return found

    def why_infeasible(self) -> str | None:
        # If power costs nothing, the solve minimises the excess alone.
        free_power = Functions.true(np.zeros((1, *self.types.shape)), self.width)
        outcome = self.clear(free_power).outcomes[0]
        if not self.breaches(outcome):
            return None
        least_excess = self.public_cost(outcome[None])[0] / self.limits.penalty
        return f"The case is infeasible: every dispatch misses the limits by {least_excess:,.6g} MW or more."

    def price_range(self) -> Array:
        steepest = self.limits.penalty * np.abs(self.limits.matrix).sum(0)
        return np.stack([-steepest, steepest])

    def with_penalty(self, factor: float) -> "Dispatch":
        return Dispatch(self.grid, factor * self.limits.penalty)

    def effort(self, central: bool) -> float:
        return (self.limits.matrix.size + 30 * self.agents) * (20 if central else 1)

    def public_features(self) -> Array:
        return np.column_stack([self.lower, self.upper]) / (abs(self.grid.demand) or 1.0)

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        outcome = np.zeros(self.agents) if outcome is None else outcome
        draw_dispatch(panel, self.grid, self.names, outcome, prices, self.flows(outcome))

    def describe(self) -> list[str]:
        grid, penalty = self.grid, self.limits.penalty
        network = f"{counted(len(grid.buses), 'bus')} and {counted(len(grid.lines), 'line')}"
        return [
            f"Dispatch: {counted(self.agents, 'generator')} with {self.upper.sum():,.1f} MW "
            f"{'serves' if self.agents == 1 else 'serve'} {grid.demand:,.1f} MW "
            f"on {network if grid.lines else 'one bus'}, "
            f"at a penalty of {penalty:,g} a MW of imbalance or overload",
            *filter(None, [self.source, self.penalty_note]),
        ]

    def to_scenario(self) -> dict[str, Any]:
        records = {key: getattr(self.grid, key) for key in ("buses", "generators", "lines")}
        tables = {
            key: [each.model_dump(exclude_none=True) for each in value]
            for key, value in records.items()
            if value
        }
        return {
            "problem": "dispatch",
            "penalty": self.limits.penalty,
            "base_mva": self.grid.base_mva,
            **tables,
        }
