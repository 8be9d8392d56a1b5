"""Decentralised consensus ADMM. Each round, agent i hears its d_i neighbours' iterates and sets

    dual_i += rho * sum_j (x_i - x_j)
    x_i     = argmin over X of  v_i(x) + dual_i . x + rho * sum_j |x - (x_i + x_j) / 2|^2
                                + rho / 2 * |x - x_i|^2

The last term lets a lone agent converge too. The coupling rho comes from public data only.

This is `textbook-admm`, and `admm` too, but on EV charging: `problems/ev_charging/admm.py` tunes it there.
"""

import numpy as np

from devcg_env.core import Array, SharedDecision
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.consensus import consensus_slopes
from devcg_env.negotiation.sequences import Sequences


def sparseness(sequences: Sequences[SharedDecision]) -> float:
    """1 for a ring of four, and growing like the number of agents for a longer ring."""
    return max(1.0, (2 / sequences.connectivity) ** 0.5)


def coupling(sequences: Sequences[SharedDecision]) -> float:
    """Rho. A sparser network needs a stiffer coupling."""
    return 0.4 * sequences.problem.curvature * sparseness(sequences) / sequences.step_scale


class ADMM(RoundByRound[SharedDecision]):
    has_replay = True

    def start(self, sequences: Sequences[SharedDecision]) -> State:
        x = sequences.starting_point()
        return {"x": x, "dual": np.zeros_like(x)}

    def step(self, sequences: Sequences[SharedDecision], state: State) -> State:
        x, rho, degree = state["x"], coupling(sequences), sequences.degree[..., None]
        heard = sequences.adjacency @ x
        dual = state["dual"] + rho * (degree * x - heard)
        weight = rho * (2 * degree + 1)
        target = (rho * ((degree + 1) * x + heard) - dual) / weight
        return {"x": sequences.problem.prox(sequences.functions, target, weight[..., 0], x), "dual": dual}

    def advance_implying(
        self, sequences: Sequences[SharedDecision], state: State, first: int, last: int, iterates: Array
    ) -> tuple[State, Array]:
        after = self.advance(sequences, state, first, last, iterates, resumed=True)
        return after, consensus_slopes(sequences.adjacency, coupling(sequences), iterates, state["dual"])

    def implied_slopes(
        self, sequences: Sequences[SharedDecision], states: Array, prices: Array | None
    ) -> Array:
        return consensus_slopes(sequences.adjacency, coupling(sequences), states, 0 * states[:, :, 0])
