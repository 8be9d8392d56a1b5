"""A market from a CVXPY model. An agent's x is its variables in the order of `problem.variables()`,
each flattened row by row. Prices come from the duals of the operator's part of a solve.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, Functions, InputError, InputWarning
from devcg_env.problems.markets.cvxpy_model.agent import Agent
from devcg_env.problems.markets.cvxpy_model.conic import Conic, Data
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import Model
from devcg_env.problems.markets.cvxpy_model.solvers import has_ended_well, solve
from devcg_env.problems.markets.cvxpy_model.type_table import TypeTable
from devcg_env.problems.markets.market import Clearing, Market

# A central solve is accepted within this share of the money at stake.
_GAP = 1e-7
# The penalty on this share of the box counts as money at stake, since solvers miss constraints by rounding.
_MISSED = 1e-4
_PROGRAMS_KEPT = 256


class _Offer(NamedTuple):
    """What one agent reports in some rows, over its own variables."""

    types: Array
    scale: Array
    tilt: Array
    capacity: Array


def _alike(members: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct row of `members[row, agent]`, with the rows that have it."""
    groups: dict[bytes, list[int]] = {}
    for row, each in enumerate(members):
        groups.setdefault(each.tobytes(), []).append(row)
    return ((members[rows[0]], np.array(rows)) for rows in groups.values())


class CvxpyMarket(Market):
    thread_safe = False

    def __init__(self, model: Model, spans: Mapping[str, float]) -> None:
        self._model, self._given_spans = model, spans
        self._table = table = TypeTable(model.agents, spans)
        self.type_names, self.types, self.spans = table.names, table.values, table.spans
        self.least_types, self.most_types, self.has_types = table.least, table.most, table.has
        self._agents, self.penalty = [Agent(each) for each in model.agents], model.penalty
        counts = np.array([agent.own for agent in self._agents])
        # [agent, width]: which places of a decision hold a variable.
        self._is_real = np.arange(counts.max()) < counts[:, None]
        box = np.zeros((2, *self._is_real.shape))
        box[:, self._is_real] = np.concatenate([[a.set.lower, a.set.upper] for a in self._agents], 1)
        super().__init__(tuple(agent.name for agent in self._agents), *box, type_range=10.0)
        self.shape = self._is_real.shape if self.width > 1 else (self.agents,)

        variables = [variable for agent in model.agents for variable in agent.variables]
        self._operator = Conic(model.operators_cost, [], variables, [], "The operator")
        self._operator_alone = Program(self._operator.own, [(self._operator, np.arange(self._operator.own))])
        self._public_cost = Formula([model.operators_cost], variables)
        self._programs: dict[tuple[bytes, bool], Program] = {}
        self._require_finite_public_cost()
        zeros = np.zeros((1, self.size))
        self.cannot_quit = tuple(np.flatnonzero(np.isinf(self.costs(self.types[None], zeros)[0])).tolist())
        outcome = self._take_measure()
        missed = [
            Formula([each.violation], variables)(self._variables(outcome)).sum() for each in model.shared
        ]
        self._missed = {
            k: by for k, by in enumerate(missed) if by * self.penalty > 10 * self.solver_tolerance
        }
        if self._missed:
            warnings.warn(self.describe()[-1], InputWarning, stacklevel=3)

    def with_penalty(self, factor: float) -> "CvxpyMarket | None":
        if not self._model.shared:
            return None
        with warnings.catch_warnings():
            # What it would say of missed constraints was said of this market.
            warnings.simplefilter("ignore", InputWarning)
            return CvxpyMarket(self._model._replace(penalty=factor * self.penalty), self._given_spans)

    def _require_finite_public_cost(self) -> None:
        corners = np.stack([self.lower, self.upper, 0 * self.lower])
        x, operator = self._variables(corners), self._operator
        if not np.isfinite(self._public_cost(x)).all() or ((x < operator.lower) | (x > operator.upper)).any():
            raise InputError(
                "public_cost and the shared constraints must be finite wherever the agents' variables can "
                "be, and at 0, where an absent agent's are. Move a term such as log(x) to an agent's cost."
            )

    def _take_measure(self) -> Array:
        """Set the tolerance and the step sizes from the scenario's types, which no report can move."""
        truth = Functions.true(self.types[None], self.width)
        sizes = np.array([agent.set.size for agent in self._agents])
        inner = np.zeros(truth.tilt.shape)
        inner[0, self._is_real] = np.concatenate([agent.inner_point for agent in self._agents])
        costs = self.values(truth, inner)[0]
        if np.isinf(costs).any():
            raise InputError(
                f"The agent {self.names[costs.argmax()]}: its cost is not finite all over its set. "
                "Add constraints that keep its variables where the cost is defined."
            )
        nearer = (inner + self.views(self.project(0 * self.lower[None]))) / 2
        variation = 2 * float(np.abs(costs - self.values(truth, nearer)[0]).sum())
        self._stake = variation + _MISSED * self.penalty * sizes.sum() or 1.0
        outcome, prices, _ = self.clear(truth)
        self._stake = float(self._at_stake(truth, outcome, prices)[1][0])
        self.solver_tolerance = _GAP * self._stake
        usual_price = max(np.abs(prices).max(), variation / sizes.sum()) or 1.0
        self.stiffness = usual_price / sizes
        self.curvature = float(self.stiffness.mean())
        tilt_range = min(100 * float(f"{usual_price:.1g}"), self.penalty or np.inf)
        self.defaults = {**self.defaults, "tilt_range": tilt_range}
        return outcome

    def _variables(self, x: Array) -> Array:
        return x.reshape(len(x), -1)[:, self._is_real.ravel()]

    def _offer(self, functions: Functions, rows: Array, index: int) -> _Offer:
        types, scale, tilt, capacity = (part[rows, index] for part in functions)
        return _Offer(
            types[:, self._table.columns[index]], scale, tilt[:, : self._agents[index].own], capacity
        )

    def _present(self, functions: Functions) -> Iterator[tuple[Agent, tuple[Any, ...], _Offer]]:
        """Each agent, its places in `[row, agent, width]` and its offer there. The absent cost nothing."""
        for index, agent in enumerate(self._agents):
            if len(rows := np.flatnonzero(functions.scale[:, index])):
                yield agent, (rows, index, slice(agent.own)), self._offer(functions, rows, index)

    def values(self, functions: Functions, x: Array) -> Array:
        values = np.zeros(functions.scale.shape)
        for agent, places, offer in self._present(functions):
            own = x[places]
            values[places[:2]] = offer.scale * agent.cost(offer.types, own) + (offer.tilt * own).sum(1)
        return values

    def gradients(self, functions: Functions, x: Array) -> Array:
        return self.gradients_of(np.arange(self.agents), functions, x)

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        slopes = np.zeros(x.shape)
        for place, index in enumerate(agents):
            agent, rows = self._agents[index], np.flatnonzero(functions.scale[:, index])
            offer, points = self._offer(functions, rows, index), x[rows, place, :, : agent.own]
            if points.size:
                true = agent.subgradient(offer.types.repeat(x.shape[2], 0), points.reshape(-1, agent.own))
                scaled = offer.scale[:, None, None] * true.reshape(points.shape)
                slopes[rows, place, :, : agent.own] = scaled + offer.tilt[:, None]
        return slopes

    def public_cost(self, x: Array) -> Array:
        return self._public_cost(self._variables(x))[:, 0]

    def feasible(self, functions: Functions, x: Array) -> Array:
        parts, nearest = self.views(x), np.zeros(functions.tilt.shape)
        for agent, places, offer in self._present(functions):
            nearest[places] = agent.set.project(parts[places], *agent.set.offered(offer.capacity))
        return nearest.reshape(x.shape)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        x = np.zeros(functions.tilt.shape)
        for agent, places, offer in self._present(functions):
            x[places] = self._own_step(agent, offer, target[places], weight[places[:2]])[1].z[:, : agent.own]
        return x

    def _own_step(self, agent: Agent, offer: _Offer, target: Array, weight: Array) -> tuple[Task, Answer]:
        def is_good(rows: Array, task: Task, answer: Answer) -> Array:
            x = answer.z[:, : agent.own]
            is_defined = agent.program.is_quadratic or np.isfinite(agent.cost(offer.types[rows], x))
            return has_ended_well(answer) & agent.set.holds(x) & is_defined

        bend, cost = weight[:, None].repeat(agent.own, 1), agent.conic.data(offer.types).scaled(offer.scale)
        data = agent.program.joined([cost], offer.tilt - bend * target, bend)
        task = Task(data, *agent.set.offered(offer.capacity))
        return task, solve(agent.program, task, is_good, f"the best reply of the agent {agent.name}")

    def least_own(self, alone: Functions, agent: int, over_box: bool) -> Array:
        offer, own = self._offer(alone, np.arange(len(alone.scale)), agent), self._agents[agent]
        return own.program.floor(*self._own_step(own, offer, 0 * offer.tilt, 0 * offer.scale))

    def _program(self, members: Array, with_agents: bool) -> tuple[Program, Array]:
        """The operator's problem, or everybody's, and the places in a decision that it has variables for."""
        used, key = self._is_real & members[:, None], (members.tobytes(), with_agents)
        if key not in self._programs:
            places = np.where(used, used.cumsum().reshape(used.shape) - 1, -1)
            agents = [
                (self._agents[k].conic, places[k, used[k]]) for k in np.flatnonzero(members & with_agents)
            ]
            if len(self._programs) == _PROGRAMS_KEPT:
                self._programs.clear()
            self._programs[key] = Program(int(used.sum()), [(self._operator, places[self._is_real]), *agents])
        return self._programs[key], np.flatnonzero(used)

    def _operators_data(self, rows: int) -> Data:
        return self._operator.data(np.zeros((rows, 0)))

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        y = np.zeros((len(target), self.size))
        for pattern, rows in _alike(members):
            program, used = self._program(pattern, with_agents=False)
            bend = weight[rows].repeat(self.width, 1)[:, used]
            slope = -bend * target[rows].reshape(len(rows), -1)[:, used]
            data = program.joined([self._operators_data(len(rows))], slope, bend)
            chosen = np.repeat(pattern, self._is_real.sum(1))
            box = (
                np.tile(side[chosen], (len(rows), 1)) for side in (self._operator.lower, self._operator.upper)
            )
            answer = solve(
                program, Task(data, *box), lambda *tried: has_ended_well(tried[2]), "the operator's step"
            )
            y[rows[:, None], used] = answer.z[:, : program.own]
        return y.reshape(target.shape)

    def clear(self, functions: Functions) -> Clearing:
        count = len(functions.scale)
        whole = Clearing(np.zeros((count, self.size)), np.zeros((count, self.size)), np.zeros(count))
        for pattern, rows in _alike(functions.scale > 0):
            self._clear_alike(functions.take(rows), pattern, whole, rows)
        return whole

    def _clear_alike(self, functions: Functions, members: Array, whole: Clearing, into: Array) -> None:
        (program, used), count = self._program(members, with_agents=True), len(into)
        present = list(self._present(functions))
        parts = [agent.conic.data(offer.types).scaled(offer.scale) for agent, _, offer in present]
        boxes: list[Any] = [
            np.zeros((2, count, 0)),
            *(agent.set.offered(offer.capacity) for agent, _, offer in present),
        ]
        tilt = functions.tilt.reshape(count, -1)[:, used]
        data = program.joined([self._operators_data(count), *parts], tilt, 0 * tilt)

        def is_good(rows: Array, task: Task, answer: Answer) -> Array:
            outcomes = np.zeros((len(rows), self.size))
            outcomes[:, used] = answer.z[:, : program.own]
            prices, floor = self._prices(program, answer), program.floor(task, answer)
            for kept, part in zip(whole, (outcomes, prices, floor), strict=True):
                kept[into[rows]] = part
            total, stake = self._at_stake(functions.take(rows), outcomes, prices)
            inside = [a.set.holds(self.views(outcomes)[:, k, own]) for a, (_, k, own), _ in present]
            return np.isfinite(total) & (np.abs(total - floor) <= _GAP * stake) & np.all(inside, axis=0)

        solve(program, Task(data, *np.concatenate(boxes, 2)), is_good, "the central solve")

    def _prices(self, program: Program, answer: Answer) -> Array:
        """Minus the slope of the operator's Lagrangian, whose rows come first in every program."""
        alone, count = self._operator_alone, len(answer.z)
        z = np.column_stack([answer.z, np.zeros(count)])[:, program.columns[0]]
        data = alone.joined([self._operators_data(count)], *np.zeros((2, count, alone.own)))
        prices = np.zeros((count, self.size))
        prices[:, self._is_real.ravel()] = 0.0 - alone.slope(data, z, answer.duals)[:, : alone.own]
        return prices

    def _at_stake(self, functions: Functions, outcomes: Array, prices: Array) -> tuple[Array, Array]:
        """W, and the size of the sums that make it up; never less than in the truthful game."""
        values, public = self.values(functions, self.views(outcomes)), self.public_cost(outcomes)
        traded = (np.abs(functions.tilt.reshape(prices.shape)) + np.abs(prices)) * np.abs(outcomes)
        size = np.abs(values).sum(1) + np.abs(public) + traded.sum(1)
        return values.sum(1) + public, np.maximum(size, self._stake)

    def solve(self, functions: Functions) -> tuple[Array, Array]:
        """`clear` has checked its answer already."""
        return self.clear(functions)[:2]

    def effort(self, central: bool) -> float:
        everybody = np.ones(self.agents, bool)
        programs = [self._program(everybody, central)[0], *(a.program for a in self._agents if not central)]
        costs = (
            0.1 if p.is_separable else (1 if p.is_small_qp else 15) * (p.size + p.rows) for p in programs
        )
        return sum(costs) * (2000.0 if central else 50.0)

    def public_features(self) -> Array:
        sides = np.column_stack([self.views(side[None])[0].sum(1) for side in (self.lower, self.upper)])
        return sides / (np.abs(sides).max() or 1.0)

    def describe(self) -> list[str]:
        program = self._program(np.ones(self.agents, bool), with_agents=True)[0]
        private = ", ".join(dict.fromkeys(name.partition("[")[0] for name in self.type_names)) or "nothing"
        lines = [
            f"CVXPY market: {self.agents} agents with {program.own} variables; private {private}",
            f"Solved by {'DAQP' if program.is_small_qp else 'Clarabel'} to within {self.solver_tolerance:.2g}"
            + (f", at a penalty of {self.penalty:g} on shared constraints" if self.penalty else ""),
        ]
        if self.cannot_quit:
            names = ", ".join(self.names[agent] for agent in self.cannot_quit)
            lines.append(f"Quitting is no option for {names}: the cost at 0 is not finite")
        if self._missed:
            missed = " and ".join(f"shared[{index}] by {by:.3g}" for index, by in self._missed.items())
            lines.append(f"The truthful optimum misses {missed}. If it can be met, raise `penalty`")
        return lines

    def to_scenario(self) -> Any:
        return self.origin or self
