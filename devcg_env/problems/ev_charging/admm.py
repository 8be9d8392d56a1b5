"""ADMM on EV charging, compiled. It is `textbook-admm` with three changes, all made from public data.

Distances between days are measured by M = I + kappa 11^T, so that disagreeing on a day's total
energy costs more than on its shape. Costs are thousands of times steeper in that direction, and
without this, large lies and binding windows leave the gap resting for thousands of rounds. Kappa
starts at 0, because stiff duals overshoot while the copies are still far apart.

The feeder couples an agent's copies of all vehicles' days. Each agent keeps its own hourly price p
for that term, and the local step falls apart into one water-filling per vehicle:

    x_i = argmin over X of  own terms + (dual_i + tilt_i + 2 p - p_before) . x + the coupling of `admm`
    p   solves  p / c + N / rho * M^-1 (p - p_before) = D + sum of x_i's days,   c = 2 scale_i beta / N

Prices and duals start from what the demand alone implies, so a feeder of any size converges as
fast as the paper's example.

That price lags behind the agent's true one, so the slope that a step implies only tends to its gradient.
"""

from functools import cache

import numpy as np

from devcg_env.core import Array, Problem, run_split
from devcg_env.negotiation import Algorithm, Sequences, State, consensus_slopes, coupling, sparseness
from devcg_env.problems.ev_charging.admm_rounds import Stage, room_to_save, run_rounds
from devcg_env.problems.ev_charging.problem import EVCharging


@cache
def stiffness_by_round(sparseness: float) -> Array:
    """Kappa: 0 for 50 rounds, then doubling from 1 to 256, more slowly where news travels slowly."""
    rounds_per_doubling = max(10, round(2.5 * sparseness))
    return np.concatenate([np.zeros(51), np.repeat(2.0 ** np.arange(9), rounds_per_doubling)])


def _slopes(sequences: Sequences[EVCharging], first: int, states: Array, dual: Array) -> Array:
    """For the `states` from round `first` on, with this `dual` at that round."""
    kappa = stiffness_by_round(sparseness(sequences)).take(first + np.arange(states.shape[2]), mode="clip")
    return consensus_slopes(
        sequences.adjacency, coupling(sequences), states, dual, kappa, parts=sequences.problem.agents
    )


class ChargingADMM(Algorithm[EVCharging]):
    has_replay = True

    def state_size(self, problem: Problem) -> int:
        return 3

    def effort(self, problem: Problem) -> float:
        return 1.0

    def advance(
        self,
        sequences: Sequences[EVCharging],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        problem = sequences.problem
        functions = sequences.functions
        rows, fleet = sequences.members.shape
        saved = room_to_save(rows * resumed, fleet) if state is None else state["saved"]
        changes = functions if state is None else functions._replace(tilt=functions.tilt - state["tilt"])
        public = (
            sequences.members,
            sequences.adjacency,
            coupling(sequences),
            stiffness_by_round(sparseness(sequences)),
        )
        stage, operations = (
            Stage(*public, state is None, first, last),
            20.0 * rows * fleet * problem.size * (last - first),
        )
        run_split(run_rounds, rows, operations, stage, changes, problem.feeder, saved, iterates)
        return {"saved": saved, "tilt": functions.tilt}

    def advance_implying(
        self, sequences: Sequences[EVCharging], state: State, first: int, last: int, iterates: Array
    ) -> tuple[State, Array]:
        saved, by_day = state["saved"], (*iterates.shape[:2], *sequences.problem.shape)
        dual = saved.dual.reshape(by_day) + saved.total_dual.reshape(*by_day[:-1], 1)
        # The kernel keeps the tilt in the dual, and that is no part of what the authority knows.
        dual = coupling(sequences) * dual.reshape(state["tilt"].shape) - state["tilt"]
        after = self.advance(sequences, state, first, last, iterates, resumed=True)
        return after, _slopes(sequences, first, iterates, dual)

    def implied_slopes(self, sequences: Sequences[EVCharging], states: Array, prices: Array | None) -> Array:
        problem, members = sequences.problem, sequences.members
        shares = (np.eye(problem.agents) * members.sum(1)[:, None, None] - 1) * members[:, None]
        return _slopes(sequences, 0, states, shares[..., None] * (2 * problem.congestion * problem.demand))
