"""The slopes that the iterates of a consensus ADMM imply.

With d neighbours, `apart = sum_j (x_i - x_j)` before a round, and a public metric M, its step implies

    dual  += rho * M apart
    slope  = rho * M ((2 d + 1) (x before - x after) - apart) - dual

Plain ADMM has M = I. Otherwise M = I + kappa 11^T on each of some equal parts of x.
"""

import numpy as np

from devcg_env.core import Array, dense, kernel


def consensus_slopes(
    adjacency: Array, rho: float, states: Array, dual: Array, kappa: Array | None = None, parts: int = 1
) -> Array:
    """Like `states[sequence, agent, step, width]`, given the `dual` at the first step, and `kappa[step]`."""
    rows, agents, steps, _ = states.shape
    slopes, kappa = np.empty(states.shape), np.zeros(steps) if kappa is None else dense(kappa)
    by_part = (rows, agents, steps, parts, -1)
    duals = np.array(dual, float, order="C").reshape(rows, agents, parts, -1)
    heard = (np.array(adjacency, bool, order="C"), dense(states).reshape(by_part))
    _fill_slopes(*heard, float(rho), kappa, duals, slopes.reshape(by_part))
    return slopes


@kernel
def _fill_slopes(adjacency: Array, x: Array, rho: float, kappa: Array, duals: Array, slopes: Array) -> None:
    rows, agents, steps, parts, length = x.shape
    apart = np.empty((parts, length))
    for row in range(rows):
        for agent in range(agents):
            slopes[row, agent, 0] = 0.0
            for step in range(1, steps):
                apart[:], weight = 0.0, 1.0
                for other in range(agents):
                    if adjacency[row, agent, other]:
                        weight += 2.0
                        for part in range(parts):
                            for k in range(length):
                                own = x[row, agent, step - 1, part, k]
                                apart[part, k] += own - x[row, other, step - 1, part, k]
                for part in range(parts):
                    all_apart = all_moved = 0.0
                    for k in range(length):
                        all_apart += apart[part, k]
                        all_moved += x[row, agent, step - 1, part, k] - x[row, agent, step, part, k]
                    on_dual, on_slope = (
                        kappa[step] * all_apart,
                        kappa[step] * (weight * all_moved - all_apart),
                    )
                    for k in range(length):
                        moved = x[row, agent, step - 1, part, k] - x[row, agent, step, part, k]
                        duals[row, agent, part, k] += rho * (apart[part, k] + on_dual)
                        pulled = rho * (weight * moved - apart[part, k] + on_slope)
                        slopes[row, agent, step, part, k] = pulled - duals[row, agent, part, k]
