"""Gradient tracking in the form of SONATA. With Metropolis weights w, in round k agent i sets

    z_i = argmin over X of  y_i . z + |z - x_i|_M^2 / (2 * step_k)
    x_i = sum_j w_ij z_j
    y_i = sum_j w_ij y_j + g_i(new x_i) - g_i(old x_i)

so y_i tracks the agents' mean gradient. A round's message is z_i with the old y_i.

The metric M is public. It is a multiple of the identity, and on EV charging it is also stiff along
the total of each member's day, where a cost is some 1e5 times steeper than elsewhere. The step is
constant at first and then shrinks, which settles kinks and functions steeper than expected.
"""

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.charging_metric import descend
from devcg_env.negotiation.sequences import Sequences, State
from devcg_env.problems.ev_charging import WEAR, EVCharging

# A fixed public guess, which suits fleets with alphas from about 1 to 100.
_TYPICAL_ALPHA = 7.0
_STEADY_ROUNDS_PER_AGENT = 25
_ROUNDS_TO_HALVE = 10


def _descended(sequences: Sequences, x: Array, slope: Array, step: float) -> Array:
    problem = sequences.problem
    if not isinstance(problem, EVCharging):
        return sequences.project(x - step / (2 * problem.curvature) * slope)
    between_hours, z = 2 * WEAR + 2 * problem.beta, np.empty(x.shape)
    give = between_hours / (2 * _TYPICAL_ALPHA)
    descend(x, slope, sequences.members, problem.limits, problem.need, step / between_hours, give, z)
    # An enormous slope leaves its rounding in a day's total.
    return sequences.project(z)


class GradientTracking:
    def start(self, sequences: Sequences) -> State:
        x = sequences.starting_point()
        gradient = sequences.gradient(x)
        return {"x": x, "gradient": gradient, "tracker": gradient, "round": 0}

    def step(self, sequences: Sequences, state: State) -> State:
        now = state["round"] + 1
        late = max(0, now - _STEADY_ROUNDS_PER_AGENT * sequences.problem.agents)
        step = sequences.step_scale / (1 + late / _ROUNDS_TO_HALVE)
        x = sequences.mixing @ _descended(sequences, state["x"], state["tracker"], step)
        gradient = sequences.gradient(x)
        tracker = sequences.mixing @ state["tracker"] + (gradient - state["gradient"])
        return {"x": x, "gradient": gradient, "tracker": tracker, "round": now}
