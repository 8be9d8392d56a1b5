"""Which rounds a trace keeps, and whether they fit in memory."""

from bisect import bisect_left, bisect_right

import numpy as np

from devcg_env.core import MAX_FILTER_POINTS, Array, InputError, available_memory, require_memory
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import filter_operations

# The filter's time is cubic in its points: far too long at its limit. Unasked, it gets seconds.
_QUICK_OPERATIONS = 7e10
_WORKING_COPIES = 8  # of one step's iterates, while it is recorded
_BYTES_FOR_A_FIGURE = 5e8


def steps_to_filter(agents: int, width: int, suspects: int, is_quick: bool = True) -> int:
    """How many rounds in a row the filter can take, for so many agents whose gradients may not fit."""
    most = MAX_FILTER_POINTS // agents
    if not is_quick:
        return most

    def operations(steps: int) -> float:
        return suspects * filter_operations(steps * agents, width)

    return bisect_right(range(1, most + 1), _QUICK_OPERATIONS, key=operations)


def kept_rounds(game: Setup, every: int, filter_start: int) -> Array:
    """Every so many, and all of the filter's window, without which the log could not be settled."""
    rounds = game.settings.rounds
    if game.is_exact:
        return np.array([rounds])
    return np.concatenate([np.arange(0, filter_start, every), np.arange(filter_start, rounds + 1)])


def _trace_bytes(game: Setup, every: int, filter_start: int) -> float:
    problem, steps = game.problem, len(kept_rounds(game, every, filter_start)) + 1
    iterates = (problem.agents + 1) * problem.agents * problem.width
    by_step = (4 if problem.has_operator else 2) * iterates + (problem.agents + 1) * (
        problem.width + 4 * problem.agents
    )
    for_verifying = 4 * (game.settings.rounds + 1 - filter_start) * iterates * game.has_slopes
    return 8.0 * (
        steps * by_step + for_verifying + (_WORKING_COPIES + game.solver.state_size(problem)) * iterates
    )


def _stride_within(game: Setup, filter_start: int, room: float) -> int | None:
    """The least `every` with which a trace takes at most `room` bytes, if there is one."""
    strides = range(1, game.settings.rounds + 1)
    first = bisect_left(strides, True, key=lambda every: _trace_bytes(game, every, filter_start) <= room)
    return strides[first] if first < len(strides) else None


def stride_for_a_figure(game: Setup, filter_start: int) -> int | None:
    """How to thin a trace that nobody asked for by name. None if even the thinnest is too large for that."""
    least = _stride_within(game, filter_start, min(_BYTES_FOR_A_FIGURE, available_memory() / 2))
    return least and max(least, game.settings.rounds // 1_000)


def check_trace_fits(game: Setup, every: object, filter_start: int) -> int:
    """The stride that `trace=` asks for, once it is known to be usable."""
    if not isinstance(every, int | np.integer | np.bool_) or every < 1:
        raise InputError(
            f"A trace keeps all rounds (True) or one in n, a whole number from 1 on, not {every!r}."
        )
    every, rounds = min(int(every), game.settings.rounds), game.settings.rounds
    if thinner := _stride_within(game, filter_start, available_memory() / 2):
        remedy = (
            f"Thin it to one round in {thinner:,}: pass trace={thinner} to play, --trace-every {thinner} "
            f"to the command, or every={thinner} to an env."
        )
    elif game.is_exact or rounds - filter_start < 5:
        remedy = "No thinning is enough: use fewer agents."
    else:
        remedy = "Set a later filter_start, since a trace keeps the whole window, and thin it with trace=n."
    what = f"A trace of {len(kept_rounds(game, every, filter_start)):,} steps of {game.problem.agents} agents"
    require_memory(_trace_bytes(game, every, filter_start), what, remedy)
    return every
