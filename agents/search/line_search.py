"""Moving one variable at a time, which finds the edge of a fine and the ends of a range."""

import numpy as np

from agents.search.subspaces import Subspace
from agents.search.trials import NEGLIGIBLE_GAIN, Trials
from devcg_env.core import Array

_FINEST = 1e-7
_STRETCHES = np.array([[0.5], [1.0], [2.0]])


def scan(trials: Trials, space: Subspace, levels: int, most: int) -> None:
    """Try each variable over its whole range, from the best action so far, in at most `most` actions."""
    levels = min(levels, min(most, trials.left) // max(space.size, 1))
    for variable in range(space.size if levels > 1 else 0):
        trials.values(np.where(space.variable == variable, np.linspace(-1, 1, levels)[:, None], trials.best))


def climb(trials: Trials, space: Subspace, step: float, most: int) -> None:
    """Pattern search from the best action so far, in at most `most` actions.

    Each variable has its own step, which grows when it helps and shrinks when it does not.
    """
    steps, until = np.full(space.size, step), max(0, trials.left - most)
    while len(live := np.flatnonzero(steps > _FINEST)[: max(0, trials.left - until - len(_STRETCHES)) // 2]):
        start, value = trials.best, trials.best_value
        moves = (space.variable == live[:, None]) * steps[live, None]
        changes = trials.values(start + np.concatenate([moves, -moves])).reshape(2, -1) - value
        helps = changes.max(0) > NEGLIGIBLE_GAIN
        if helps.any():
            together = (np.where(changes[0] >= changes[1], 1, -1) * helps) @ moves
            trials.values(start + _STRETCHES * together)
        is_flat = np.abs(changes).max(0) <= NEGLIGIBLE_GAIN
        steps[live] = np.minimum(steps[live] * np.select([helps, is_flat], [1.5, 0.0], 0.4), 1.0)


def without_idle_entries(trials: Trials, action: Array, floor: float) -> tuple[Array, float]:
    """`action` with every entry zeroed that its value can do without and stay at `floor`, and that value."""
    action, value = action.copy(), float(trials.scores(action[None]).value[0])
    groups = [np.flatnonzero(action)]
    while groups:
        group = groups.pop()
        shorter = action.copy()
        shorter[group] = 0.0
        if (reached := float(trials.scores(shorter[None]).value[0])) >= floor:
            action, value = shorter, reached
        elif len(group) > 1:
            groups += np.array_split(group, 2)
    return action, value
