"""The distributed projected subgradient method. In round k, with Metropolis weights w,

    y_i = sum_j w_ij x_j
    x_i = the point of X nearest  y_i - g_i(y_i) / (curvature * k)

It converges on any convex problem, and slowly: use it where a large epsilon is wanted.
"""

from devcg_env.core import SharedDecision
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.sequences import Sequences


class Subgradient(RoundByRound[SharedDecision]):
    def start(self, sequences: Sequences[SharedDecision]) -> State:
        return {"x": sequences.starting_point(), "round": 0}

    def step(self, sequences: Sequences[SharedDecision], state: State) -> State:
        now, average = state["round"] + 1, sequences.mixing @ state["x"]
        step = sequences.step_scale / (sequences.problem.curvature * now)
        x = sequences.project(average - step * sequences.gradient(average))
        # Projecting from very far away can miss X by that distance's rounding.
        return {"x": sequences.project(x), "round": now}
