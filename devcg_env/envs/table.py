"""A game with a menu and no randomness is a finite table. The engine plays each cell once."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from devcg_env.core import Array, Reports, kernel
from devcg_env.game import Game, Results

MAX_JOINT_ACTIONS = 100_000
_MAX_NUMBERS = 50_000_000  # in all its cells, since each holds an outcome and prices
# In default games. A cheaper table is filled at once, and a dearer one as its cells come up.
_FILLED_AT_ONCE = 1_000


class Seats(Protocol):
    """What a table needs of its `Seating`."""

    def reports(self, actions: Array, types: Array) -> Reports: ...


class PayoffTable:
    """A cell is a joint action of those who act: the seats and the opponents with a policy, in seat order."""

    def __init__(self, seating: Seats, actors: list[int], game: Game, lengths: Array) -> None:
        """`game` is the seating's in one period, and `lengths[agent]` are those of the menus."""
        self.game = game
        self.seating, self.actors = seating, np.array(sorted(actors), int)
        self.shape = tuple(lengths[self.actors].tolist())
        self.size = math.prod(self.shape)
        self._lengths = lengths
        self._results: Sequence[Array] | None = None  # the fields of `Results` that the rule has
        self._played = 0

    @cached_property
    def _is_played(self) -> Array:
        return np.zeros(self.size, bool)

    @staticmethod
    def most_cells(game: Game) -> int:
        """Past this size, games are played one by one."""
        problem = game.problem
        return min(MAX_JOINT_ACTIONS, _MAX_NUMBERS // (6 * problem.agents + 2 * problem.size))

    def actions_in(self, cells: Array) -> Array:
        """`[k, agent, 1]`: the stepper's actions for `cells[k]`."""
        actions = np.zeros((len(cells), self.game.problem.agents, 1))
        actions[:, self.actors, 0] = np.column_stack(np.unravel_index(cells, self.shape)) + 1
        return actions

    def cells_of(self, actions: Array) -> Array | None:
        """The inverse of `actions_in`. None if an actor tells a truth that is not on its menu."""
        cells = np.empty(len(actions), np.int64)
        return cells if _fill_cells(actions, self.actors, self._lengths, cells) else None

    def results(self, cells: Array) -> Results:
        """Everybody's figures in `cells[game]`."""
        if self._played < self.size:
            is_cheap = self.size * self.game.relative_cost <= _FILLED_AT_ONCE
            needed = np.arange(self.size) if is_cheap else np.unique(cells)
            if not self._is_played[needed].all():
                self._fill(needed[~self._is_played[needed]])
        assert self._results is not None
        return Results(*[part.take(cells, 0) for part in self._results])

    def _fill(self, cells: Array) -> None:
        game = self.game
        draws = game.draw_seeded([0]).take(np.zeros(len(cells), int))
        results = game.play(self.seating.reports(self.actions_in(cells)[:, None], draws.types), draws)
        played = [part for part in results if part is not None]
        if self._results is None:
            self._results = [np.zeros((self.size, *part.shape[1:])) for part in played]
        for stored, part in zip(self._results, played, strict=True):
            stored[cells] = part
        self._is_played[cells], self._played = True, self._played + len(cells)


@kernel
def _fill_cells(actions: Array, actors: Array, lengths: Array, cells: Array) -> bool:
    for game in range(len(actions)):
        cells[game] = 0
        for actor in actors:
            if actions[game, actor, 0] < 1:
                return False
            cells[game] = cells[game] * lengths[actor] + int(actions[game, actor, 0]) - 1
    return True
