"""Whether policies deter deviations more often than chance would.

A deviation throws any policies off their cycle, and about half the time that costs the deviator. So the
control is the same policies with their answers shuffled among the observations. Answers that have nothing
to do with what was observed are just one more such shuffle, which makes this a permutation test.
"""

from typing import NamedTuple

import numpy as np

from agents.repeated.deviations import deterred_share
from agents.repeated.matrix_game import MatrixGame
from agents.repeated.q_learning import LearnedPlay
from devcg_env.core import Array, listener
from training.intervals import mean_interval
from training.records.collusion import Interval

# One more shuffle beats all but four of 199 at most 5 times in 200, so 2.5% lie beyond each end.
_SHUFFLES, _BEYOND_EACH_END = 199, 4


class Deterrence(NamedTuple):
    """Shares of forced deviations that lose, as means over runs, with their 95% intervals."""

    share: float
    interval: Interval
    by_chance: float
    chance_interval: Interval


def measure_deterrence(game: MatrixGame, runs: list[LearnedPlay], discount: float, seed: int) -> Deterrence:
    def shares(states: Array) -> Array:
        """`[run]`, if in each state a seat gives its answer to `states[seat, state]`."""
        tables = (np.take_along_axis(run.policies, states, 1) for run in runs)
        return np.array(
            [
                deterred_share(game, policies, game.limit_cycle(policies, run.state), discount)
                for run, policies in zip(runs, tables, strict=True)
            ]
        )

    own, shuffled = shares(np.tile(np.arange(game.states), (game.seats, 1))), []
    for number in range(_SHUFFLES):
        shuffled.append(float(shares(_shuffled_states(game, [seed, *b"shuffle", number])).mean()))
        listener.report((number + 1) / _SHUFFLES)
    shuffled.sort()
    least, most = mean_interval(own)
    return Deterrence(
        float(own.mean()),
        (max(least, 0.0), min(most, 1.0)),
        float(np.mean(shuffled)),
        (shuffled[_BEYOND_EACH_END], shuffled[-1 - _BEYOND_EACH_END]),
    )


def _shuffled_states(game: MatrixGame, seed: list[int]) -> Array:
    """`[seat, state]`: another state for each, and the same one for states that look alike to the seat.

    All runs share it, as do seats that see the same. Otherwise copies of one policy would count as evidence.
    """
    states = []
    for signals in game.signals:
        first_states = np.unique(signals, return_index=True)[1]
        states.append(np.random.default_rng(seed).permutation(first_states)[signals])
    return np.array(states)
