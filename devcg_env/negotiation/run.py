"""Running an algorithm on a batch of sequences, stage by stage."""

from dataclasses import replace

import numpy as np

from devcg_env.core import Array
from devcg_env.negotiation.algorithm import Algorithm, State
from devcg_env.negotiation.sequences import Sequences


def stage_end(stage: int, stages: int, rounds: int) -> int:
    """The last round of a stage, when `rounds` are cut into `stages` as evenly as they can be."""
    return rounds * (stage + 1) // stages


class Negotiation:
    """One negotiation in progress. Agents may change their functions between calls of `advance`."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.algorithm = algorithm
        self.round = 0
        self._state: State | None = None

    def advance(
        self,
        sequences: Sequences,
        until: int,
        keep: int,
        resumed: bool = False,
        recorded: Array | None = None,
    ) -> Array:
        """Run to round `until`, and return the last `keep` steps as `[sequence, agent, step, width]`.

        `resumed` says that another call will follow. With `recorded`, only those agents' steps are returned.
        """
        problem = sequences.problem
        if recorded is not None and len(recorded) < problem.agents:
            if not self.algorithm.records_selectively:
                return self.advance(sequences, until, keep, resumed).take(recorded, 1)
            sequences = replace(sequences, recorded=recorded)
        agents = problem.agents if recorded is None else len(recorded)
        iterates = np.empty((len(sequences.members), agents, keep, problem.width))
        self._state = self.algorithm.advance(sequences, self._state, self.round, until, iterates, resumed)
        self.round = until
        return iterates

    def ending(self, sequences: Sequences, iterates: Array) -> tuple[Array, Array | None]:
        """Outcomes and any prices, each `[sequence, n]`, given what `advance` last returned."""
        assert self._state is not None
        return self.algorithm.ending(sequences, self._state, iterates)

    def known_costs(self) -> tuple[Array, Array] | None:
        assert self._state is not None
        return self.algorithm.known_costs(self._state)
