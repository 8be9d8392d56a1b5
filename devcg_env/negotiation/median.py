"""Component-wise medians, by a sorting network that treats all coordinates at once."""

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.jit import kernel


@kernel
def last_medians(iterates: Array, members: Array, out: Array) -> None:
    """From `[row, agent, step, n]` at the last step to `[row, n]`, over each row's members."""
    rows, agents, steps, size = iterates.shape
    ordered = np.empty((agents, size))
    for row in range(rows):
        count = 0
        for agent in range(agents):
            if not members[row, agent]:
                continue
            for k in range(size):
                ordered[count, k] = iterates[row, agent, steps - 1, k]
            for place in range(count, 0, -1):
                low, high = ordered[place - 1], ordered[place]
                for k in range(size):
                    low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])
            count += 1
        for k in range(size if count else 0):
            out[row, k] = (ordered[(count - 1) // 2, k] + ordered[count // 2, k]) / 2
