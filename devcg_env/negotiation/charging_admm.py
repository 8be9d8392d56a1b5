"""ADMM on EV charging, compiled. It is `admm` with three changes, all made from public data.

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
"""

from typing import cast

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.charging_admm import run_rounds
from devcg_env.kernels.threads import run_split
from devcg_env.negotiation.admm import penalty, sparseness
from devcg_env.negotiation.sequences import Sequences, State
from devcg_env.problems.ev_charging import HOURS, EVCharging

_NOTHING_SAVED = (np.zeros((0, 0)),) * 4


def stiffness_by_round(sequences: Sequences) -> Array:
    """Kappa: 0 for 50 rounds, then doubling from 1 to 256, more slowly where news travels slowly."""
    rounds_per_doubling = max(10, round(2.5 * sparseness(sequences)))
    return np.concatenate([np.zeros(51), np.repeat(2.0 ** np.arange(9), rounds_per_doubling)])


class ChargingADMM:
    def copies(self, problem: EVCharging) -> int:
        return 3

    def advance(
        self, sequences: Sequences, state: State | None, first: int, last: int, iterates: Array, resumed: bool
    ) -> State:
        problem, (alpha, scale, tilt) = cast(EVCharging, sequences.problem), sequences.functions
        rows, fleet = scale.shape
        saved: tuple[Array, ...] = _NOTHING_SAVED
        if state is not None:
            saved = state["saved"]
        elif resumed:
            widths = (fleet * problem.size, fleet * problem.size, 2 * fleet * HOURS, 4 * fleet * fleet)
            saved = tuple(np.empty((rows, width)) for width in widths)
        tilt_change = tilt if state is None else tilt - state["tilt"]
        run_split(
            run_rounds, rows, 20.0 * rows * fleet * problem.size * (last - first),
            sequences.members, sequences.adjacency, alpha, scale, tilt_change, problem.limits,
            *problem.constants, penalty(sequences), stiffness_by_round(sequences),
            state is None, first, last, saved, iterates,
        )  # fmt: skip
        return {"saved": saved, "tilt": tilt}
