"""`exchange` on a grid, compiled. `negotiation/exchange.py` has its formulas.

On a large grid most units sit at a limit, and a few set the prices. The first kind needs a large rho and
the second a small one, so no common rho suits both. From round 100, each unit's rho therefore follows
its own residuals too. Like the common factor, those are the sequence's own.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Problem
from devcg_env.core.arrays import Array
from devcg_env.core.jit import kernel, routine
from devcg_env.core.reports import Functions
from devcg_env.core.threads import DONE, STOP, run_split
from devcg_env.negotiation.algorithm import State
from devcg_env.negotiation.exchange import ROUNDS_TO_RETUNE, Exchange, retuned
from devcg_env.negotiation.sequences import Sequences
from devcg_env.problems.markets.dispatch.offers import for_kernels, new_offers, read_offers, reply_of
from devcg_env.problems.markets.dispatch.problem import Dispatch
from devcg_env.problems.markets.dispatch.soft_limits import all_prices
from devcg_env.problems.markets.dispatch.solvers import (
    ExchangeState,
    System,
    operator_step,
    operators_projection,
)

_OWN_RHO_FROM_ROUND = 100
_UNBALANCED, _WIDEST_OWN_FACTOR = 4.0, 32.0


class OwnTuning(NamedTuple):
    """Each `[row, unit]`: its own factor on rho, and recent sums of (y - x)^2 and (y - y before)^2."""

    factor: Array
    apart: Array
    moved: Array

    @classmethod
    def at_first(cls, shape: tuple[int, ...]) -> "OwnTuning":
        return cls(np.ones(shape), np.zeros(shape), np.zeros(shape))


class DispatchExchange(Exchange[Dispatch]):
    def effort(self, problem: Problem) -> float:
        return 1.0

    def advance(
        self,
        sequences: Sequences[Dispatch],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        problem = sequences.problem
        rows, system, functions = len(iterates), problem.system, for_kernels(sequences.functions)
        if state is None:
            x = sequences.starting_point().reshape(rows, -1).take(problem.owners.places, 1)
            multipliers, tuning = (
                np.zeros((rows, len(system.limits.low))),
                np.tile([1.0, 0.0, 0.0], (rows, 1)),
            )
            state = {
                "memory": ExchangeState(x, x.copy(), np.zeros(x.shape), multipliers, tuning),
                "own": OwnTuning.at_first(x.shape),
                "dc_flows": np.zeros((rows, len(system.dc_lower))),
            }
        if problem.width > 1:
            iterates[:] = 0.0  # for the slots that no unit has
        public = (sequences.members, problem.unit_stiffness / sequences.step_scale, first, last)
        changing = (state["memory"], state["dc_flows"], state["own"], iterates)
        operations = 10.0 * rows * problem.effort(central=False) * (last - first)
        run_split(_run_rounds, rows, operations, system, functions, *public, *changing)
        return state

    def pull(self, sequences: Sequences[Dispatch], state: State) -> tuple[Array, Array]:
        problem, memory = sequences.problem, state["memory"]
        rho = memory.tuning[:, :1] * (problem.unit_stiffness / sequences.step_scale) * state["own"].factor
        target, weight = (problem.owners.spread(each) for each in (memory.y + memory.prices / rho, rho))
        return problem.views(target), problem.views(weight)

    def ending(self, sequences: Sequences[Dispatch], state: State, iterates: Array) -> tuple[Array, Array]:
        problem = sequences.problem
        return problem.owners.spread(state["memory"].x), problem.owners.spread(state["memory"].prices)


@routine
def _retune_units(own: OwnTuning, row: int, step: int) -> None:
    for unit in range(own.factor.shape[1]):
        factor, apart, moved = own.factor[row, unit], own.apart[row, unit], own.moved[row, unit]
        if step >= _OWN_RHO_FROM_ROUND:
            if apart > _UNBALANCED * moved:
                own.factor[row, unit] = min(2 * factor, _WIDEST_OWN_FACTOR)
            elif moved > _UNBALANCED * apart:
                own.factor[row, unit] = max(factor / 2, 1 / _WIDEST_OWN_FACTOR)
        own.apart[row, unit] = own.moved[row, unit] = 0.0


@routine
def _copy(source: Array, target: Array) -> None:
    """Numba takes seconds to compile an assignment of one array to another."""
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def _run_rounds(
    start: int, stop: int, pulse: Array, system: System, functions: Functions, members: Array,
    stiffness: Array, first: int, last: int, memory: ExchangeState, dc_flows: Array, own: OwnTuning,
    iterates: Array,
) -> None:  # fmt: skip
    """Takes sequences `start` to `stop` from round `first` to `last`, and keeps their last `iterates`."""
    p, units, kept = operators_projection(system), system.units, iterates.shape[2]
    count, offers = len(units.agent), new_offers(units)
    for row in range(start, stop):
        read_offers(units, functions, row, offers)
        x, y, prices = memory.x[row], memory.y[row], memory.prices[row]
        factor, apart, moved = memory.tuning[row, 0], memory.tuning[row, 1], memory.tuning[row, 2]
        _copy(memory.multipliers[row], p.multipliers)
        _copy(dc_flows[row], p.centre[count:])
        for step in range(first, last + 1):
            pulse[DONE] += 1 / (last + 1 - first)
            if pulse[STOP]:
                return
            if step > first:
                for unit in range(count):
                    rho = factor * stiffness[unit] * own.factor[row, unit]
                    x[unit] = reply_of(units, offers, unit, prices[unit] + rho * y[unit], rho)
                    p.unclipped[unit], p.give[unit] = x[unit] - prices[unit] / rho, 1 / rho
                operator_step(system, p, members[row])
                all_prices(system.limits, p.multipliers, p.by_column)
                for unit in range(count):
                    rho = factor * stiffness[unit] * own.factor[row, unit]
                    apart += rho * (p.x[unit] - x[unit]) ** 2
                    moved += rho * (p.x[unit] - y[unit]) ** 2
                    own.apart[row, unit] += (p.x[unit] - x[unit]) ** 2
                    own.moved[row, unit] += (p.x[unit] - y[unit]) ** 2
                    prices[unit], y[unit] = p.by_column[unit], p.x[unit]
                if step % ROUNDS_TO_RETUNE == 0:
                    _retune_units(own, row, step)
                    factor, apart, moved = retuned(factor, apart, moved), 0.0, 0.0
            for unit in range(count if last - step < kept else 0):
                iterates[row, units.agent[unit], kept - 1 - (last - step), units.slot[unit]] = x[unit]
        memory.tuning[row, 0], memory.tuning[row, 1], memory.tuning[row, 2] = factor, apart, moved
        _copy(p.multipliers, memory.multipliers[row])
        _copy(p.centre[count:], dc_flows[row])
