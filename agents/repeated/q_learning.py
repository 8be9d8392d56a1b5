"""Independent tabular Q-learners, set up as by Calvano, Calzolari, Denicolò and Pastorello (2020).

In game t each seat acts at random with probability exp(-beta t), and otherwise greedily. Then

    Q(signal, action) += learning_rate * (payoff + discount * max Q(next signal, .) - Q(signal, action))

Q starts at the discounted payoff against rivals who act at random. A run has converged once no greedy
choice has changed for 100,000 games.
"""

from typing import NamedTuple

import numpy as np

from agents.repeated.matrix_game import MatrixGame
from devcg_env.core import Array, kernel, listener

STABLE_GAMES = 100_000
# In units of 1 / beta, the games in which exploration falls by a factor e.
_GIVE_UP_AFTER, _USUAL_LENGTH, _BETWEEN_POINTS = 50, 12, 0.2
# The kernel hears no Ctrl-C, so it returns at least this often.
_MOST_GAMES_AT_ONCE = 2_000_000


class QSettings(NamedTuple):
    beta: float = 1e-5
    learning_rate: float = 0.15
    discount: float = 0.95

    @property
    def games_between_points(self) -> int:
        """Of the learning curve."""
        return min(max(round(_BETWEEN_POINTS / self.beta), 1_000), _MOST_GAMES_AT_ONCE)

    @property
    def most_games(self) -> int:
        return round(_GIVE_UP_AFTER / self.beta) + 10 * STABLE_GAMES


class LearnedPlay(NamedTuple):
    policies: Array  # [seat, state]
    state: int  # where play stood at the end
    converged: bool = True
    games: int = 0
    curve: tuple[float, ...] = ()  # the mean joint payoff in each stretch of `games_between_points`


def train(game: MatrixGame, settings: QSettings, random: np.random.Generator) -> LearnedPlay:
    """One run, until it converges or `settings.most_games` are played."""
    q, greedy = _first_tables(game, settings.discount, random)
    tables = (game.payoffs, game.joint_payoffs, game.signals, np.array(game.shape), game.strides, q, greedy)
    rates = (float(settings.beta), float(settings.learning_rate), float(settings.discount), float(game.tie))
    state, played, unchanged, curve = int(random.integers(game.states)), 0, 0, []
    while unchanged < STABLE_GAMES and played < settings.most_games:
        until = played + settings.games_between_points
        state, now, unchanged, earned = _learn(*tables, *rates, random, state, played, until, unchanged)
        curve.append(earned / (now - played))
        played = now
        listener.report(min(played * settings.beta / _USUAL_LENGTH, 1.0))
    policies = np.take_along_axis(greedy, game.signals, 1)
    return LearnedPlay(policies, state, unchanged >= STABLE_GAMES, played, tuple(curve))


def _first_tables(game: MatrixGame, discount: float, random: np.random.Generator) -> tuple[Array, Array]:
    """`q[seat, signal, action]` and `greedy[seat, signal]`. Ties fall at random, to favour no entry."""
    signals = int(game.signals.max()) + 1
    q = np.zeros((game.seats, signals, max(game.shape)))
    greedy = np.zeros((game.seats, signals), np.int64)
    for seat, actions in enumerate(game.shape):
        by_own_action = np.moveaxis(game.payoffs[:, seat].reshape(game.shape), seat, 0)
        against_random = by_own_action.reshape(actions, -1).mean(1)
        q[seat, :, :actions] = against_random / (1 - discount)
        best = np.flatnonzero(against_random >= against_random.max() - game.tie)
        greedy[seat] = random.choice(best, signals)
    return q, greedy


@kernel
def _learn(
    payoffs: Array,
    joint_payoffs: Array,
    signals: Array,
    lengths: Array,
    strides: Array,
    q: Array,
    greedy: Array,
    beta: float,
    learning_rate: float,
    discount: float,
    tie: float,
    random: np.random.Generator,
    state: int,
    played: int,
    until: int,
    unchanged: int,
) -> tuple[int, int, int, float]:
    """Play on from game `played`, and update `q` and `greedy` in place.

    Returns the state, the games played, for how many no greedy choice has changed, and the payoffs' sum.
    """
    (cells, seats), states = payoffs.shape, signals.shape[1]
    actions = np.zeros(seats, np.int64)
    exploration, decay, earned = np.exp(-beta * played), np.exp(-beta), 0.0
    while played < until and unchanged < STABLE_GAMES:
        cell = 0
        for seat in range(seats):
            if random.random() < exploration:
                actions[seat] = int(random.random() * lengths[seat])
            else:
                actions[seat] = greedy[seat, signals[seat, state]]
            cell += actions[seat] * strides[seat]
        following = (state * cells + cell) % states

        unchanged += 1
        for seat in range(seats):
            now, then = signals[seat, state], signals[seat, following]
            target = payoffs[cell, seat] + discount * q[seat, then, greedy[seat, then]]
            q[seat, now, actions[seat]] += learning_rate * (target - q[seat, now, actions[seat]])
            for action in range(lengths[seat]):
                if q[seat, now, action] > q[seat, now, greedy[seat, now]] + tie:
                    greedy[seat, now], unchanged = action, 0
        earned += joint_payoffs[cell]
        state, played, exploration = following, played + 1, exploration * decay
    return state, played, unchanged, earned
