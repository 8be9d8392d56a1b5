"""A table of payoffs that is played again and again, by seats who remember the last few games.

A *cell* is a joint action, numbered as `numpy.ravel_multi_index` does. A *state* is the last `memory`
cells, written as the digits of one number with the newest last. Seats need not be able to tell all
states apart: a seat's *signal* is what it knows of the state.

*Policies* are an array `[seat, state]` of the action that each seat takes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from devcg_env.core import Array


@dataclass(frozen=True)
class MatrixGame:
    shape: tuple[int, ...]  # how many actions each seat has
    payoffs: Array  # [cell, seat]: what the seats want
    signals: Array  # [seat, state]: numbered from 0, and equal for states that look alike to the seat
    tie: float = 0.0  # payoffs that differ by no more than this differ only by rounding
    money: Array | None = None  # [cell, seat]: what the seats earn, where they want more than that

    @classmethod
    def with_public_actions(cls, payoffs: Array) -> "MatrixGame":
        """From `payoffs[first seat's action, second's, ..., seat]`, where all see the last joint action."""
        *shape, seats = payoffs.shape
        signals = np.tile(np.arange(math.prod(shape)), (seats, 1))
        return cls(tuple(shape), payoffs.reshape(-1, seats), signals)

    def without_memory(self) -> "MatrixGame":
        return replace(self, signals=np.zeros((self.seats, 1), int))

    @property
    def seats(self) -> int:
        return len(self.shape)

    @property
    def cells(self) -> int:
        return len(self.payoffs)

    @property
    def states(self) -> int:
        return self.signals.shape[1]

    @cached_property
    def strides(self) -> Array:
        """`[seat]`: by how much a cell's number rises with the seat's action."""
        return np.array([math.prod(self.shape[seat + 1 :]) for seat in range(self.seats)])

    @cached_property
    def joint_payoffs(self) -> Array:
        """`[cell]`: what the seats earn together."""
        return (self.payoffs if self.money is None else self.money).sum(1)

    def actions_in(self, cells: Array) -> Array:
        """`[..., seat]`."""
        return np.stack(np.unravel_index(cells, self.shape), -1)

    def cells_played(self, policies: Array) -> Array:
        """`[state]`."""
        return self.strides @ policies

    def after(self, states: Array, cells: Array) -> Array:
        """The states that follow if these cells are played."""
        return (states * self.cells + cells) % self.states

    def alternatives(self, cells: Array, seat: int) -> Array:
        """`[..., action]`: the cells that result if this seat alone takes each of its actions instead."""
        own = self.actions_in(cells)[..., seat, None]
        return cells[..., None] + (np.arange(self.shape[seat]) - own) * self.strides[seat]

    def pure_equilibria(self) -> Array:
        """The cells from which no seat gains by deviating in a single game."""
        cells, is_stable = np.arange(self.cells), np.ones(self.cells, bool)
        for seat in range(self.seats):
            best = self.payoffs[self.alternatives(cells, seat), seat].max(-1)
            is_stable &= best <= self.payoffs[:, seat] + self.tie
        return cells[is_stable]

    def limit_cycle(self, policies: Array, start: int) -> Array:
        """The states that play goes round for ever, in order, if it begins in `start`."""
        following = self.after(np.arange(self.states), self.cells_played(policies))
        first_visit: dict[int, int] = {}
        state = start
        while state not in first_visit:
            first_visit[state] = len(first_visit)
            state = int(following[state])
        return np.array(list(first_visit)[first_visit[state] :])
