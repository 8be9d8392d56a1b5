"""A negotiation that the authority listens to, so as to work out the slope that each step implies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, as_part
from devcg_env.negotiation.algorithm import Algorithm, UsersAlgorithm
from devcg_env.negotiation.run import Negotiation
from devcg_env.negotiation.sequences import Sequences


class Steps(NamedTuple):
    """Each is `[sequence, agent, step, width]`. Step 0 is no move, and its slope means nothing."""

    iterates: Array
    points: Array  # where each step took its gradient: mostly the same array
    slopes: Array


class Listening(Negotiation):
    def __init__(self, algorithm: Algorithm) -> None:
        super().__init__(algorithm)
        # A user's algorithm is asked about all its rounds at once. Ours carry what matters in their state.
        self._states: list[Array] = []
        self._prices: list[Array] = []

    def advance(
        self,
        sequences: Sequences,
        until: int,
        keep: int,
        resumed: bool = False,
        recorded: Array | None = None,
    ) -> Array:
        if not isinstance(self.algorithm, UsersAlgorithm):
            return super().advance(sequences, until, keep, resumed, recorded)
        for now in range(len(self._states), until + 1):
            with as_part(now, until + 1):
                self._states.append(super().advance(sequences, now, 1, resumed=True))
            if (
                sequences.problem.has_operator
                and (prices := self.ending(sequences, self._states[-1])[1]) is not None
            ):
                self._prices.append(prices.reshape(self._states[-1].shape).copy())
        kept = np.concatenate(self._states[-max(keep, 1) :], 2)[:, :, :keep]
        return kept if recorded is None else kept.take(recorded, 1)

    def hear(self, sequences: Sequences, until: int, keep: int, recorded: Array) -> Steps:
        """`advance`, with what the last `keep` steps imply. There must be at least one."""
        if isinstance(self.algorithm, UsersAlgorithm):
            iterates = self.advance(sequences, until, keep, recorded=recorded)
            prices = np.concatenate(self._prices, 2) if len(self._prices) == len(self._states) else None
            slopes = self.algorithm.implied_slopes(sequences, np.concatenate(self._states, 2), prices)
            return Steps(iterates, iterates, slopes[:, :, -keep:].take(recorded, 1))

        is_selective = self.algorithm.records_selectively
        heard = recorded if is_selective else np.arange(sequences.problem.agents)
        first = max(until - keep, 0)
        share = (first - self.round + 1) / (until - self.round + 1)
        iterates = np.empty((len(sequences.members), len(heard), until + 1 - first, sequences.problem.width))
        with as_part(0, 1, share):
            iterates[:, :, :1] = self.advance(sequences, first, 1, True, heard)
        assert self._state is not None
        running = replace(sequences, recorded=recorded) if is_selective else sequences
        with as_part(share, 1, 1 - share):
            self._state, slopes = self.algorithm.advance_implying(
                running, self._state, first, until, iterates
            )
        self.round = until

        def wanted(steps: Array) -> Array:
            steps = steps[:, :, -keep:]
            return np.ascontiguousarray(steps if len(recorded) == len(heard) else steps[:, recorded])

        points, kept = self.algorithm.gradient_points(sequences, iterates), wanted(iterates)
        return Steps(kept, kept if points is iterates else wanted(points), wanted(slopes))
