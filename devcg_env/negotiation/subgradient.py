"""The distributed projected subgradient method. In round k, with Metropolis weights w,

    y_i = sum_j w_ij x_j
    x_i = the point of X nearest  y_i - g_i(y_i) / (curvature * k)

It converges on any convex problem, and slowly: use it where a large epsilon is wanted.
"""

import numpy as np

from devcg_env.core import Array, SharedDecision
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.sequences import Sequences


class Subgradient(RoundByRound[SharedDecision]):
    has_replay = has_own_points = True

    def start(self, sequences: Sequences[SharedDecision]) -> State:
        return {"x": sequences.starting_point(), "round": 0}

    def step(self, sequences: Sequences[SharedDecision], state: State) -> State:
        now, average = state["round"] + 1, sequences.mixing @ state["x"]
        step = sequences.step_scale / (sequences.problem.curvature * now)
        x = sequences.project(average - step * sequences.gradient(average))
        # Projecting from very far away can miss X by that distance's rounding.
        return {"x": sequences.project(x), "round": now}

    def advance_implying(
        self, sequences: Sequences[SharedDecision], state: State, first: int, last: int, iterates: Array
    ) -> tuple[State, Array]:
        after = self.advance(sequences, state, first, last, iterates, resumed=True)
        return after, self._slopes(sequences, first, iterates)

    def implied_slopes(
        self, sequences: Sequences[SharedDecision], states: Array, prices: Array | None
    ) -> Array:
        return self._slopes(sequences, 0, states)

    def gradient_points(self, sequences: Sequences[SharedDecision], states: Array) -> Array:
        averages = sequences.mixing @ states[:, :, :-1].reshape(*states.shape[:2], -1)
        return np.concatenate([states[:, :, :1], averages.reshape(states[:, :, 1:].shape)], 2)

    def _slopes(self, sequences: Sequences[SharedDecision], first: int, states: Array) -> Array:
        rounds = first + np.arange(states.shape[2])
        weights = sequences.problem.curvature * rounds[:, None] / sequences.step_scale
        return weights * (self.gradient_points(sequences, states) - states)
