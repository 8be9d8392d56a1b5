"""What the engine asks of an algorithm, and the plain way to write one: `start` and `step`.

Step 0 is the start, and step k the iterates after round k. Step sizes and the start must not depend on a
report, and the same input must give the same run.

Under `verify`, each step also *implies a slope*: the gradient that an agent must have had, up to a normal of
its set, to send what it sent. `advance_implying` works those out during a run, and `implied_slopes` from a
log. Both read only what the authority hears.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from devcg_env.core import Array, Functions, InputError, Problem, as_part, finite_array, listener
from devcg_env.negotiation.median import last_medians
from devcg_env.negotiation.sequences import Sequences

# What one round leaves to the next. A plain algorithm keeps its iterates under "x".
State = dict[str, Any]
# How many times longer a round takes in NumPy than compiled.
PLAIN_EFFORT = 30.0
_PLAIN_STATE_SIZE = 12

Needed = TypeVar("Needed", bound=Problem, contravariant=True)


class Algorithm(Protocol[Needed]):
    """It names the kind of problem that it needs, as in `Algorithm[Market]`. It must write `advance`."""

    # Whether each last iterate is its agent's view of the outcome. A convex function then passes all checks.
    ends_on_outcome: bool = False
    # Whether `ending` reads the iterates. If not, only those of the agents who are checked are kept.
    ending_reads_iterates: bool = True
    # Whether `advance` writes the iterates of `sequences.recorded` alone, and not everybody's.
    records_selectively: bool = False
    # Whether its messages are the gradients themselves, which leaves none to forge or to verify.
    sends_gradients: bool = False
    # Whether the "gradient" in its state follows from its messages, and so is the slope that a step implies.
    reveals_gradient: bool = False
    # Whether a step takes its gradient elsewhere than at its new iterate: see `gradient_points`.
    has_own_points: bool = False
    # Whether `implied_slopes` can work the slopes out of the iterates, so that a log need not hold them.
    has_replay: bool = False

    @abstractmethod
    def advance(
        self,
        sequences: Sequences[Needed],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        """Run from step `first`, or from the start if `state` is None, to step `last`.

        The final steps go into `iterates[sequence, agent, step, width]`. The state that is returned must
        serve `ending`, and another call too if the run will be `resumed`.
        """

    def ending(
        self, sequences: Sequences[Needed], state: State, iterates: Array
    ) -> tuple[Array, Array | None]:
        """The outcomes `[sequence, n]`, and in a market the prices in that shape."""
        problem, rows = sequences.problem, len(iterates)
        if problem.has_operator:
            return problem.feasible(sequences.functions, iterates[:, :, -1].reshape(rows, -1)), None
        medians = np.empty((rows, problem.size))
        last_medians(iterates, sequences.members, medians)
        return medians, None

    def advance_implying(
        self, sequences: Sequences[Needed], state: State, first: int, last: int, iterates: Array
    ) -> tuple[State, Array]:
        """`advance`, keeping every step from `first` on, with the slopes that they imply in that shape.

        That of step `first` means nothing. This goes round by round, and asks `pull` before each.
        """
        slopes, x = np.zeros(iterates.shape), np.empty((*iterates.shape[:2], 1, iterates.shape[3]))
        for step, now in enumerate(range(first, last), 1):
            pull = None if self.reveals_gradient else self.pull(sequences, state)
            with as_part(step - 1, last - first):
                state = self.advance(sequences, state, now, now + 1, x, resumed=True)
            iterates[:, :, step] = x[:, :, 0]
            if pull is None:
                slopes[:, :, step] = state["gradient"]
            else:
                np.multiply(pull[0] - x[:, :, 0], pull[1], out=slopes[:, :, step])
        return state, slopes

    def pull(self, sequences: Sequences[Needed], state: State) -> tuple[Array, Array]:
        """The target and the weight of each agent's next proximal step. Both broadcast to its iterate."""
        raise TypeError(f"{type(self).__name__} takes no proximal steps.")

    def implied_slopes(self, sequences: Sequences[Needed], states: Array, prices: Array | None) -> Array:
        """The slopes of all steps, given all `states[sequence, agent, step, width]` from round 0."""
        raise TypeError(f"{type(self).__name__} has no replay.")

    def gradient_points(self, sequences: Sequences[Needed], states: Array) -> Array:
        """Where each of these steps took its gradient. The first stays as it is."""
        return states

    def known_costs(self, state: State) -> tuple[Array, Array] | None:
        """The functions' values and the operator's cost at the outcomes, if it has worked them out."""
        return None

    def state_size(self, problem: Needed) -> int:
        """The memory that a sequence takes, in multiples of its iterates."""
        return _PLAIN_STATE_SIZE

    def effort(self, problem: Needed) -> float:
        """What a round costs, in multiples of `problem.effort`."""
        return PLAIN_EFFORT


class RoundByRound(Algorithm[Needed]):
    """An algorithm in plain NumPy, written one round at a time."""

    @abstractmethod
    def start(self, sequences: Sequences[Needed]) -> State:
        """The state at step 0, with the iterates `[sequence, agent, width]`, inside X, under "x"."""

    @abstractmethod
    def step(self, sequences: Sequences[Needed], state: State) -> State:
        """The state one round later."""

    @property
    def name(self) -> str:
        return type(self).__name__

    def advance(
        self,
        sequences: Sequences[Needed],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        state, kept = self.start(sequences) if state is None else state, iterates.shape[2]
        for step in range(first, last + 1):
            if step > first:
                with as_part(step - first - 1, last - first):
                    state = self.step(sequences, state)
                    listener.report(1.0)
            if (steps_left := last - step) < kept:
                iterates[:, :, kept - 1 - steps_left] = self._checked_iterates(sequences, state, step)
        return state

    def iterates_in(self, sequences: Sequences[Needed], state: State) -> Array:
        shape = (*sequences.members.shape, sequences.problem.width)
        if not isinstance(state, dict) or np.shape(state.get("x", ())) != shape:
            raise InputError(f'The algorithm {self.name} must return a dict whose "x" has shape {shape}.')
        return np.asarray(state["x"], float)

    def _checked_iterates(self, sequences: Sequences[Needed], state: State, step: int) -> Array:
        """The bound on a liar's gain rests on iterates staying in the box."""
        problem = sequences.problem
        lower, upper = problem.views(problem.lower[None]), problem.views(problem.upper[None])
        x = np.where(sequences.members[..., None], self.iterates_in(sequences, state), lower)
        room = 1e-9 * (np.abs(lower) + np.abs(upper)).max()
        if not ((x >= lower - room) & (x <= upper + room)).all():
            fault = "outside X" if np.isfinite(x).all() else "that is not finite"
            raise InputError(f"The algorithm {self.name} gave an iterate {fault} in round {step}.")
        return np.clip(x, lower, upper)


class UsersAlgorithm(RoundByRound[Problem]):
    """A user's object with `start` and `step`. In a market, its state may hold "prices"."""

    def __init__(self, given: Any) -> None:
        self.given, self.has_replay = given, callable(getattr(given, "implied_slopes", None))

    @property
    def name(self) -> str:
        return type(self.given).__name__

    def start(self, sequences: Sequences[Problem]) -> State:
        return self.given.start(sequences)

    def step(self, sequences: Sequences[Problem], state: State) -> State:
        return self.given.step(sequences, state)

    def implied_slopes(self, sequences: Sequences[Problem], states: Array, prices: Array | None) -> Array:
        """A user's method takes and returns arrays as a log has them, and is shown nobody's function."""
        heard = [None if each is None else np.moveaxis(each, 2, 0).copy() for each in (states, prices)]
        types, scale, tilt, capacity = sequences.functions
        blank = Functions(np.ones(types.shape), 1.0 * (scale > 0), np.zeros(tilt.shape), capacity)
        what = f"What `implied_slopes` of the algorithm {self.name} returns"
        slopes = finite_array(self.given.implied_slopes(replace(sequences, functions=blank), *heard), what)
        if slopes.shape != (shape := np.moveaxis(states, 2, 0).shape):
            raise InputError(f"{what} must have the shape of its states, {shape}, not {slopes.shape}.")
        return np.moveaxis(slopes, 0, 2)

    def ending(
        self, sequences: Sequences[Problem], state: State, iterates: Array
    ) -> tuple[Array, Array | None]:
        outcomes, _ = super().ending(sequences, state, iterates)
        if not sequences.problem.has_operator or "prices" not in state:
            return outcomes, None
        what = f'The "prices" of the algorithm {self.name}'
        if (prices := finite_array(state["prices"], what)).shape != sequences.functions.tilt.shape:
            raise InputError(f'{what} must have the shape of "x", not {prices.shape}.')
        return outcomes, prices.reshape(len(outcomes), -1)
