"""Gradient tracking in the form of SONATA. With Metropolis weights w, in round k agent i sets

    z_i = argmin over X of  y_i . z + |z - x_i|_M^2 / (2 * step_k)
    x_i = sum_j w_ij z_j
    y_i = sum_j w_ij y_j + g_i(new x_i) - g_i(old x_i)

so y_i tracks the agents' mean gradient. A round's message is z_i with the old y_i.

M is the problem's public metric, in which `sequences.descend` steps. The step is constant at first and
then shrinks, which settles kinks and functions steeper than expected.

It uses only what docs/extending.md lists, so a copy can start an algorithm of your own.
"""

from devcg_env.core import SharedDecision
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.sequences import Sequences

_STEADY_ROUNDS_PER_AGENT = 25
_ROUNDS_TO_HALVE = 10


class GradientTracking(RoundByRound[SharedDecision]):
    # The trackers give it away, as the sum over all rounds of `y - mixing @ y before`.
    reveals_gradient = True

    def start(self, sequences: Sequences[SharedDecision]) -> State:
        x = sequences.starting_point()
        gradient = sequences.gradient(x)
        return {"x": x, "gradient": gradient, "tracker": gradient, "round": 0}

    def step(self, sequences: Sequences[SharedDecision], state: State) -> State:
        now = state["round"] + 1
        late = max(0, now - _STEADY_ROUNDS_PER_AGENT * sequences.members.shape[1])
        step = sequences.step_scale / (1 + late / _ROUNDS_TO_HALVE)
        x = sequences.mixing @ sequences.descend(state["x"], state["tracker"], step)
        gradient = sequences.gradient(x)
        tracker = sequences.mixing @ state["tracker"] + (gradient - state["gradient"])
        return {"x": x, "gradient": gradient, "tracker": tracker, "round": now}
