"""ADMM on EV charging, compiled. It is `admm` with the congestion term split off.

The feeder couples an agent's copies of all vehicles' days. Each agent therefore keeps its own
hourly price p for that term, and the local step falls apart into one water-filling per vehicle:

    x_i = argmin over X of  own terms + (dual_i + tilt_i + 2 p - p_before) . x + the coupling of `admm`
    p   = c * (D + sum of x_i's days + N * p / rho) / (1 + c * N / rho),    c = 2 * scale_i * beta / N

Prices and duals start from what the public demand alone implies, so a feeder of any size converges
as fast as the paper's example.
"""

from typing import cast

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.charging_admm import run_rounds
from devcg_env.kernels.threads import run_split
from devcg_env.negotiation.admm import penalty
from devcg_env.negotiation.sequences import Sequences, State
from devcg_env.problems.ev_charging import HOURS, EVCharging

_NOTHING_SAVED = (np.zeros((0, 0)),) * 4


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
            widths = (fleet * problem.size, fleet * problem.size, 2 * fleet * HOURS, 2 * fleet * fleet)
            saved = tuple(np.empty((rows, width)) for width in widths)
        tilt_change = tilt if state is None else tilt - state["tilt"]
        run_split(
            run_rounds, rows, 20.0 * rows * fleet * problem.size * (last - first),
            sequences.members, sequences.adjacency, alpha, scale, tilt_change, problem.limits,
            *problem.constants, penalty(sequences), state is None, first, last, saved, iterates,
        )  # fmt: skip
        return {"saved": saved, "tilt": tilt}
