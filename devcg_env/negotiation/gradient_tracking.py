"""Gradient tracking in the form of SONATA. With Metropolis weights w, in round k agent i sets

    z_i = argmin over X of  y_i . z + |z - x_i|_M^2 / (2 * step_k)
    x_i = sum_j w_ij z_j
    y_i = sum_j w_ij y_j + g_i(new x_i) - g_i(old x_i)

so y_i tracks the agents' mean gradient. A round's message is z_i with the old y_i.

The metric M is a public multiple of the identity, unless a problem knows better. The step is constant
at first and then shrinks, which settles kinks and functions steeper than expected.
"""

from typing import TypeVar

from devcg_env.core import Array, SharedDecision
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.sequences import Sequences

AnySharedDecision = TypeVar("AnySharedDecision", bound=SharedDecision, contravariant=True)

_STEADY_ROUNDS_PER_AGENT = 25
_ROUNDS_TO_HALVE = 10


class GradientTracking(RoundByRound[AnySharedDecision]):
    def descended(
        self, sequences: Sequences[AnySharedDecision], x: Array, slope: Array, step: float
    ) -> Array:
        return sequences.project(x - step / (2 * sequences.problem.curvature) * slope)

    def start(self, sequences: Sequences[AnySharedDecision]) -> State:
        x = sequences.starting_point()
        gradient = sequences.gradient(x)
        return {"x": x, "gradient": gradient, "tracker": gradient, "round": 0}

    def step(self, sequences: Sequences[AnySharedDecision], state: State) -> State:
        now = state["round"] + 1
        late = max(0, now - _STEADY_ROUNDS_PER_AGENT * sequences.problem.agents)
        step = sequences.step_scale / (1 + late / _ROUNDS_TO_HALVE)
        x = sequences.mixing @ self.descended(sequences, state["x"], state["tracker"], step)
        gradient = sequences.gradient(x)
        tracker = sequences.mixing @ state["tracker"] + (gradient - state["gradient"])
        return {"x": x, "gradient": gradient, "tracker": tracker, "round": now}
