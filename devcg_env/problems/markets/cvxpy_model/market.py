"""A market from a CVXPY model. An agent's x is its variables in the order of `problem.variables()`,
each flattened row by row. Prices come from the duals of the operator's part of a solve.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from devcg_env.core import Array, Functions, InputError, InputWarning, Market, Minimum, Solution
from devcg_env.problems.markets.cvxpy_model.agent import Agent, Offer
from devcg_env.problems.markets.cvxpy_model.conic import Conic, Data
from devcg_env.problems.markets.cvxpy_model.duality import (
    CENTRAL_GAP,
    REACH_FACTOR,
    Scale,
    Standard,
    at_stake,
)
from devcg_env.problems.markets.cvxpy_model.formula import Formula
from devcg_env.problems.markets.cvxpy_model.picture import draw_bars
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task
from devcg_env.problems.markets.cvxpy_model.reading import Model
from devcg_env.problems.markets.cvxpy_model.solvers import proven_floor, solve
from devcg_env.problems.markets.cvxpy_model.type_table import TypeTable

# A box that is so many times as large as the truthful outcome says nothing of the market's scale.
_LOOSE_FACTOR = 1000.0
_MOST_RESCALINGS = 4
_PROGRAMS_KEPT = 256


def _alike(members: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct row of `members[row, agent]`, with the rows that have it."""
    groups: dict[bytes, list[int]] = {}
    for row, each in enumerate(members):
        groups.setdefault(each.tobytes(), []).append(row)
    return ((members[rows[0]], np.array(rows)) for rows in groups.values())


def _relative_effort(program: Program) -> float:
    if program.is_separable:
        return 0.1
    return (1 if program.is_small_qp else 15) * (program.size + program.rows)


class CvxpyMarket(Market):
    thread_safe = False
    step_tolerance = 1e-9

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
        self._operator_alone = Program.of(self._operator)
        self._public_cost = Formula([model.operators_cost], variables)
        self._programs: dict[tuple[bytes, bool], Program] = {}
        self._require_finite_public_cost()
        zeros = np.zeros((1, self.size))
        self.cannot_quit = tuple(np.flatnonzero(np.isinf(self.costs(self.types[None], zeros)[0])).tolist())
        outcome, prices = self._find_scale()
        self._set_step_sizes(prices)
        misses = [
            Formula([limit.violation], variables)(self._variables(outcome)).sum() for limit in model.shared
        ]
        self._missed = {
            index: miss
            for index, miss in enumerate(misses)
            if miss * self.penalty > 10 * self.solver_tolerance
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

    @property
    def _truth(self) -> Functions:
        return Functions.true(self.types[None], self.width)

    def _find_scale(self) -> tuple[Array, Array]:
        """Set the tolerances, and return the truthful outcome and prices, `[1, n]`, that they come from.

        No report moves them, and nor does a constant in a cost or a bound that lies far out. The boxes are
        a first guess at the variables' size. If the outcome belies it, the costs are compiled for another.
        """
        size = max(agent.size for agent in self._agents)
        for _ in range(_MOST_RESCALINGS):
            try:
                outcome, prices = self._solve_truth(size)
            except InputError:
                if size <= REACH_FACTOR:
                    for agent in self._agents:
                        agent.cost.require_faithful_compilation()
                    raise
                quantity = 1.0  # A cost may overflow at a far bound, and nothing else tells the size.
            else:
                quantity = self._quantity(outcome, size)
                if size / _LOOSE_FACTOR <= quantity <= size:
                    return outcome, prices
            size = REACH_FACTOR * quantity
            for agent in self._agents:
                agent.set.set_reach(size)
                agent.compile(size)
            self._programs.clear()
        return self._solve_truth(size)

    def _solve_truth(self, size: float) -> tuple[Array, Array]:
        """First to a tolerance that suits variables of this size, then to one that suits that outcome."""
        inner = self._inner_point()
        costs = self.costs(self.types[None], inner)[0]
        if np.isinf(costs).any():
            raise InputError(
                f"The agent {self.names[costs.argmax()]}: its cost is not finite all over its set. "
                "Add constraints that keep its variables where the cost is defined."
            )
        self._set_scale(size, self._variation(inner))
        outcome, prices, _ = self.solve(self._truth)
        assert prices is not None

        quantity = self._quantity(outcome, size)
        for agent in self._agents:
            agent.set.set_reach(REACH_FACTOR * quantity)
        # The outcome may be 0, or lie where every cost is flat, so a point of its size counts too.
        variation = self._variation(outcome) + self._variation(self._inner_point(quantity))
        self._set_scale(REACH_FACTOR * quantity, variation + float(np.abs(prices * outcome).sum()))
        outcome, prices, _ = self.solve(self._truth)
        assert prices is not None
        return outcome, prices

    def _quantity(self, outcome: Array, size: float) -> float:
        """The outcome's largest entry. If no trade is as good, that is a solver's noise, and 1 stands in."""
        idle = self.project(0 * outcome)
        is_trade = idle.any() or self._total(self._truth, outcome)[0] < self._total(self._truth, idle)[0]
        return float(np.abs(outcome).max()) if is_trade else min(size, 1.0)

    def _set_step_sizes(self, prices: Array) -> None:
        sizes = np.array([agent.size for agent in self._agents])
        usual_price = max(np.abs(prices).max(), self._variation(self._inner_point()) / sizes.sum()) or 1.0
        self.stiffness = usual_price / sizes
        self.curvature = float(self.stiffness.mean())
        tilt_range = min(100 * float(f"{usual_price:.1g}"), self.penalty or np.inf)
        self.defaults = {**self.defaults, "tilt_range": tilt_range}

    def _set_scale(self, reach: float, money: float) -> None:
        """To `money` comes the penalty on what a solver may miss, in each shared constraint's own units."""
        program = self._operator_alone
        sizes = self._variables(np.maximum(np.abs(self.lower), np.abs(self.upper))[None]).clip(max=reach)
        data = program.joined([self._operators_data(1)], 0 * sizes, 0 * sizes)
        units = program.units(Task(data, -sizes, sizes))
        missed = float(at_stake(program, data, 0 * units, units)[0])
        self._scale = Scale(reach, money + missed or 1.0)
        self.solver_tolerance = CENTRAL_GAP * self._scale.stake

    def _inner_point(self, size: float | None = None) -> Array:
        """`[1, n]`: a decision inside every set, of this size or of that which the costs are compiled for."""
        parts = [agent.set.inner_point(size) if size else agent.cost.inner_point for agent in self._agents]
        point = np.zeros((1, self.size))
        point[0, self._is_real.ravel()] = np.concatenate(parts)
        return point

    def _variation(self, x: Array) -> float:
        """How much the true costs change between idling and `x[1, n]`, where they are finite.

        It is twice the change over the second half of the way, since a cost may be infinite at 0.
        """
        halfway = (x + self.project(0 * x)) / 2
        with np.errstate(invalid="ignore"):
            changes = np.abs(self.costs(self.types[None], x) - self.costs(self.types[None], halfway))
        return 2 * float(changes[np.isfinite(changes)].sum())

    def _total(self, functions: Functions, x: Array) -> Array:
        """`[row]`: W at the decisions `x[row, n]`."""
        return self.values(functions, self.views(x)).sum(1) + self.public_cost(x)

    def _variables(self, x: Array) -> Array:
        """Decisions without the zeros that pad them: the entries of the model's variables."""
        return x.reshape(len(x), -1)[:, self._is_real.ravel()]

    def _offer(self, functions: Functions, rows: Array, index: int) -> Offer:
        types, scale, tilt, capacity = (part[rows, index] for part in functions)
        own_types, own_tilt = types[:, self._table.columns[index]], tilt[:, : self._agents[index].own]
        return Offer(own_types, scale, own_tilt, capacity)

    def _present(self, functions: Functions) -> Iterator[tuple[Agent, tuple[Any, ...], Offer]]:
        """Each agent, its places in `[row, agent, width]` and its offer there. The absent cost nothing."""
        for index, agent in enumerate(self._agents):
            if len(rows := np.flatnonzero(functions.scale[:, index])):
                yield agent, (rows, index, slice(agent.own)), self._offer(functions, rows, index)

    def values(self, functions: Functions, x: Array) -> Array:
        values = np.zeros(functions.scale.shape)
        for agent, places, offer in self._present(functions):
            values[places[:2]] = agent.value(offer, x[places])
        return values

    def gradients(self, functions: Functions, x: Array) -> Array:
        return self.gradients_of(np.arange(self.agents), functions, x)

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        slopes = np.zeros(x.shape)
        for place, index in enumerate(agents):
            agent, rows = self._agents[index], np.flatnonzero(functions.scale[:, index])
            offer, points = self._offer(functions, rows, index), x[rows, place, :, : agent.own]
            if points.size:
                types = offer.types.repeat(x.shape[2], 0)
                true = agent.cost.subgradient(types, points.reshape(-1, agent.own))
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
            x[places] = agent.prox(offer, target[places], weight[places[:2]], self._scale)
        return x

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        own, x = self._agents[agent], np.zeros(alone.tilt.shape)
        offer = self._offer(alone, np.arange(len(x)), agent)
        x[:, agent, : own.own], floor = own.minimum(offer, self._scale)
        return Minimum(self.feasible(alone, x.reshape(len(x), -1)), floor)

    def _program(self, members: Array, with_agents: bool) -> tuple[Program, Array]:
        """The operator's problem, or everybody's, and the places in a decision that it has variables for."""
        used, key = self._is_real & members[:, None], (members.tobytes(), with_agents)
        if key not in self._programs:
            places = np.where(used, used.cumsum().reshape(used.shape) - 1, -1)
            parts = [(self._operator, places[self._is_real])]
            for index in np.flatnonzero(members & with_agents):
                parts.append((self._agents[index].conic, places[index, used[index]]))
            if len(self._programs) == _PROGRAMS_KEPT:
                self._programs.clear()
            self._programs[key] = Program(int(used.sum()), parts)
        return self._programs[key], np.flatnonzero(used)

    def _decisions(self, z: Array, used: Array) -> Array:
        """`[row, n]`, from a program's variables and their places. The rest is 0."""
        x = np.zeros((len(z), self.size))
        x[:, used] = z[:, : len(used)]
        return x

    def _operators_data(self, rows: int) -> Data:
        return self._operator.data(np.zeros((rows, 0)))

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        y = np.zeros((len(target), self.size))
        for pattern, rows in _alike(members):
            y[rows] = self._operator_prox_alike(target[rows], weight[rows], pattern)
        return y.reshape(target.shape)

    def _operator_prox_alike(self, target: Array, weight: Array, members: Array) -> Array:
        """`[row, n]`, for rows that all have the same `members[agent]`."""
        program, used = self._program(members, with_agents=False)
        count = len(target)
        bend = weight.repeat(self.width, 1)[:, used]
        slope = -bend * target.reshape(count, -1)[:, used]
        data = program.joined([self._operators_data(count)], slope, bend)
        is_present = np.repeat(members, self._is_real.sum(1))
        lower = np.tile(self._operator.lower[is_present], (count, 1))
        upper = np.tile(self._operator.upper[is_present], (count, 1))

        def objective(rows: Array, y: Array) -> Array:
            pull = (y * (bend[rows] * y / 2 + slope[rows])).sum(1)
            return self.public_cost(self._decisions(y, used)) + pull

        standard = Standard(self._scale, objective=objective)
        answer = solve(program, Task(data, lower, upper), standard, "the operator's step")
        return self._decisions(answer.z, used)

    def solve(self, functions: Functions) -> Solution:
        """Its answers are checked as they are found, so it needs no floor over the whole box."""
        outcomes, _, prices = self._clear(functions, with_floor=False)
        return Solution(outcomes, prices)

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        return self._clear(functions, with_floor=True)

    def _clear(self, functions: Functions, with_floor: bool) -> Minimum:
        count = len(functions.scale)
        outcomes, prices = np.zeros((2, count, self.size))
        floors = np.full(count, -np.inf)
        for members, rows in _alike(functions.scale > 0):
            program, used = self._program(members, with_agents=True)
            task, answer = self._solve_alike(functions.take(rows), program, used)
            outcomes[rows] = self._decisions(answer.z, used)
            prices[rows] = self._prices(program, answer)
            if with_floor:
                floors[rows] = proven_floor(program, task, answer, self._scale)
        return Minimum(outcomes, floors, prices)

    def _solve_alike(self, functions: Functions, program: Program, used: Array) -> tuple[Task, Answer]:
        """The central solve, for rows that all have the program's members."""
        count, present = len(functions.scale), list(self._present(functions))
        parts, boxes = [self._operators_data(count)], [np.zeros((2, count, 0))]
        for agent, _, offer in present:
            parts.append(agent.conic.data(offer.types).scaled(offer.scale))
            boxes.append(np.stack(agent.set.offered(offer.capacity)))
        tilt = functions.tilt.reshape(count, -1)[:, used]
        task = Task(program.joined(parts, tilt, 0 * tilt), *np.concatenate(boxes, 2))

        def objective(rows: Array, x: Array) -> Array:
            outcomes = self._decisions(x, used)
            is_feasible = np.ones(len(rows), bool)
            for agent, (_, index, own), _ in present:
                is_feasible &= agent.set.holds(self.views(outcomes)[:, index, own])
            return np.where(is_feasible, self._total(functions.take(rows), outcomes), np.inf)

        return task, solve(program, task, Standard(self._scale, CENTRAL_GAP, objective), "the central solve")

    def _prices(self, program: Program, answer: Answer) -> Array:
        """Minus the slope of the operator's Lagrangian, whose rows come first in every program."""
        alone, count = self._operator_alone, len(answer.z)
        # An absent agent's variables have the column -1, which is this added 0.
        z = np.column_stack([answer.z, np.zeros(count)])[:, program.columns[0]]
        data = alone.joined([self._operators_data(count)], *np.zeros((2, count, alone.own)))
        prices = np.zeros((count, self.size))
        prices[:, self._is_real.ravel()] = 0.0 - alone.slope(data, z, answer.duals)[:, : alone.own]
        return prices

    def effort(self, central: bool) -> float:
        programs = [self._program(np.ones(self.agents, bool), with_agents=central)[0]]
        if not central:
            programs += [agent.program for agent in self._agents]
        return sum(map(_relative_effort, programs)) * (2000.0 if central else 50.0)

    def public_features(self) -> Array:
        sides = np.column_stack([self.views(side[None])[0].sum(1) for side in (self.lower, self.upper)])
        return sides / (np.abs(sides).max() or 1.0)

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        draw_bars(panel, self, outcome, prices)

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
