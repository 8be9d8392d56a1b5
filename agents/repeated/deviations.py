"""Would a seat do better by leaving the policies? Both tests here are exact, and draw nothing at random."""

from typing import NamedTuple

import numpy as np

from agents.repeated.matrix_game import MatrixGame
from devcg_env.core import Array

# A deviation's path runs from the game before it to this many games after it.
GAMES_AFTER = 15
_NEGLIGIBLE_WEIGHT = 1e-12


class Deviation(NamedTuple):
    """One seat plays its best reply for a single game, and then all follow their policies again."""

    seat: int
    loses: bool  # in discounted payoff, against never having deviated
    actions: Array  # [game of the path, seat]
    gains: Array  # [game of the path]: the deviator's payoff, less what it would have had


def discounted_payoffs(game: MatrixGame, policies: Array, discount: float) -> Array:
    """`[state, seat]`: the discounted sum of payoffs if all follow their policies from that state on."""
    cells = game.cells_played(policies)
    values, ahead, weight = game.payoffs[cells], game.after(np.arange(game.states), cells), discount
    while weight > _NEGLIGIBLE_WEIGHT:  # Each pass doubles the number of games that are summed.
        values, ahead, weight = values + weight * values.take(ahead, 0), ahead[ahead], weight**2
    return values


class _Temptations(NamedTuple):
    """Each `[state of the cycle, seat]`."""

    tempts: Array  # whether the seat's best reply pays in that one game
    reply: Array  # the cell that the best reply makes
    loses: Array  # whether that loses in the long run


def _temptations(game: MatrixGame, policies: Array, cycle: Array, discount: float) -> _Temptations:
    played, values = game.cells_played(policies[:, cycle]), discounted_payoffs(game, policies, discount)
    seats, reply = np.arange(game.seats), np.zeros((len(cycle), game.seats), int)
    tempts = np.zeros(reply.shape, bool)
    for seat in range(game.seats):
        options = game.alternatives(played, seat)
        earnings = game.payoffs[options, seat]
        enough = earnings.max(1) - game.tie
        tempts[:, seat] = enough > game.payoffs[played, seat]
        # Of several best replies, the first on the menu.
        reply[:, seat] = options[np.arange(len(cycle)), (earnings >= enough[:, None]).argmax(1)]
    deviating = game.payoffs[reply, seats] + discount * values[game.after(cycle[:, None], reply), seats]
    return _Temptations(tempts, reply, deviating < values[cycle] - game.tie)


def deterred_share(game: MatrixGame, policies: Array, cycle: Array, discount: float) -> float:
    """The share of forced deviations that lose. It is 0 if nobody is tempted, since no threat is at work."""
    tempts, _, loses = _temptations(game, policies, cycle, discount)
    return float(loses[tempts].mean()) if tempts.any() else 0.0


def forced_deviations(game: MatrixGame, policies: Array, cycle: Array, discount: float) -> list[Deviation]:
    """One for each seat and state of the limit `cycle` in which a single game tempts it to deviate."""
    cells, (tempts, reply, loses) = game.cells_played(policies), _temptations(game, policies, cycle, discount)
    deviations = []
    for place, seat in np.argwhere(tempts).tolist():
        before, state = cycle[place - 1], cycle[place]
        disturbed = np.array([cells[before], *_path(game, cells, state, reply[place, seat])])
        undisturbed = np.array([cells[before], *_path(game, cells, state, cells[state])])
        gains = game.payoffs[disturbed, seat] - game.payoffs[undisturbed, seat]
        deviations.append(Deviation(seat, bool(loses[place, seat]), game.actions_in(disturbed), gains))
    return deviations


def _path(game: MatrixGame, cells: Array, state: Array, first: Array) -> list[Array]:
    """The cell `first`, played in `state`, and those that the policies' `cells[state]` lead to after it."""
    path = [first]
    for _ in range(GAMES_AFTER):
        state = game.after(state, path[-1])
        path.append(cells[state])
    return path


def regrets(game: MatrixGame, policies: Array, cycle: Array, discount: float) -> Array:
    """`[seat]`: how much more a game its best policy against the others' would earn, on the limit `cycle`.

    The best policy is found by value iteration, and may depend on the whole state. So where a seat's
    feedback hides some of the state, this is an upper bound.
    """
    cells, values = game.cells_played(policies), discounted_payoffs(game, policies, discount)
    sweeps = int(np.log(_NEGLIGIBLE_WEIGHT) / np.log(discount)) + 1 if discount else 1
    shortfalls = np.zeros(game.seats)
    for seat in range(game.seats):
        options = game.alternatives(cells, seat)
        earnings, following = (
            game.payoffs[options, seat],
            game.after(np.arange(game.states)[:, None], options),
        )
        best = values[:, seat]
        for _ in range(sweeps):
            best, previous = (earnings + discount * best[following]).max(1), best
            if np.abs(best - previous).max() <= (1 - discount) * game.tie:
                break
        shortfalls[seat] = (1 - discount) * (best - values[:, seat])[cycle].mean()
    return np.where(shortfalls > game.tie, shortfalls, 0.0)
