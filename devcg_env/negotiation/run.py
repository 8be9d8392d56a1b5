"""Running an algorithm on a batch of sequences, stage by stage."""

from typing import Any

import numpy as np

from devcg_env.core import Array, InputError, as_part, finite_array, listener
from devcg_env.negotiation.median import last_medians
from devcg_env.negotiation.sequences import Sequences, State


def stage_end(stage: int, stages: int, rounds: int) -> int:
    """The last round of a stage, when `rounds` are cut into `stages` as evenly as they can be."""
    return rounds * (stage + 1) // stages


class Negotiation:
    """One negotiation in progress. Step 0 is the start, and step k the iterates after round k.

    An algorithm with `advance(sequences, state, first, last, iterates, resumed)` does a stage in one
    call: from step `first` (or from the start, if `state` is None) to `last`, writing the final steps
    to `iterates[sequence, agent, step, n]`. It may drop its state unless it will be `resumed`.
    """

    def __init__(self, algorithm: Any) -> None:
        self.algorithm = algorithm
        self.round = 0
        self._state: State | None = None

    def advance(self, sequences: Sequences, until: int, keep: int, resumed: bool = False) -> Array:
        """Run to round `until`, and return the last `keep` steps as `[sequence, agent, step, n]`."""
        agents = sequences.problem.agents if sequences.recorded is None else len(sequences.recorded)
        iterates = np.empty((len(sequences.members), agents, keep, sequences.problem.width))
        if hasattr(self.algorithm, "advance"):
            self._state = self.algorithm.advance(sequences, self._state, self.round, until, iterates, resumed)
        else:
            state = self.algorithm.start(sequences) if self._state is None else self._state
            for step in range(self.round, until + 1):
                if step > self.round:
                    with as_part(step - self.round - 1, until - self.round):
                        state = self.algorithm.step(sequences, state)
                        listener.report(1.0)
                if until - step < keep:
                    iterates[:, :, step - until - 1] = self._checked(sequences, state, step)
            self._state = state
        self.round = until
        return iterates

    def ending(self, sequences: Sequences, iterates: Array) -> tuple[Array, Array | None]:
        """Outcomes and prices, each `[sequence, n]`, given the `iterates` up to the last step."""
        problem, state, rows = sequences.problem, self._state or {}, len(iterates)
        if hasattr(self.algorithm, "ending"):
            return self.algorithm.ending(sequences, state)
        if not problem.is_market:
            outcomes = np.empty((rows, problem.size))
            last_medians(iterates, sequences.members, outcomes)
            return outcomes, None
        outcomes = problem.feasible(sequences.functions, iterates[:, :, -1].reshape(rows, -1))
        if "prices" not in state:
            return outcomes, None
        what = f'The "prices" of the algorithm {type(self.algorithm).__name__}'
        if (prices := finite_array(state["prices"], what)).shape != sequences.functions.tilt.shape:
            raise InputError(f'{what} must have the shape of "x", not {prices.shape}.')
        return outcomes, prices.reshape(rows, -1)

    def _checked(self, sequences: Sequences, state: State, step: int) -> Array:
        """The bound on a liar's gain rests on iterates staying in the box."""
        problem, name = sequences.problem, type(self.algorithm).__name__
        shape = (*sequences.members.shape, problem.width)
        lower, upper = problem.views(problem.lower[None]), problem.views(problem.upper[None])
        if not isinstance(state, dict) or np.shape(state.get("x", ())) != shape:
            raise InputError(f'The algorithm {name} must return a dict whose "x" has shape {shape}.')
        x = np.where(sequences.members[..., None], state["x"], lower)
        room = 1e-9 * (np.abs(lower) + np.abs(upper)).max()
        if not ((x >= lower - room) & (x <= upper + room)).all():
            fault = "outside X" if np.isfinite(x).all() else "that is not finite"
            raise InputError(f"The algorithm {name} gave an iterate {fault} in round {step}.")
        return np.clip(x, lower, upper)
