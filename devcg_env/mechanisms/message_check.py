"""The check of `verify`: do an agent's reported gradients explain its own messages?

`game/messages.py` judges each step, since that takes the algorithm and the feasible sets.
"""

import numpy as np

from devcg_env.core import Array, Transcript


def message_errors(transcript: Transcript, checked: Array) -> Array:
    """`[game, agent]`: the sum over its sequences and the filter's window, where `checked`."""
    errors, unexplained = np.zeros(checked.shape), transcript.endings.unexplained
    if unexplained is None:  # The messages are the gradients, or there are none.
        return errors
    # Round 0 is the public start, which no step led to.
    steps = transcript.first_step + np.arange(unexplained.shape[2])
    is_watched = steps >= np.maximum(transcript.filter_start, 1)[:, None]
    counts = transcript.members[:, :, transcript.recorded, None] & is_watched[:, None, None]
    errors[:, transcript.recorded] = unexplained[transcript.rows].sum((1, 3), where=counts)
    return np.where(checked & transcript.has_counterpart[:, None], errors, 0.0)
