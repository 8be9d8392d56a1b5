"""Draws that cover the types evenly, so that a mean over few of them is already close."""

from typing import Any

import numpy as np

from devcg_env.core import Array
from devcg_env.game import Draws, Game

# In default games. Below this, training and scoring can afford many more draws.
_CHEAP = 0.02


def is_cheap(game: Game) -> bool:
    return game.settings.strategy != "tv" and game.relative_cost < _CHEAP


def wants_many_draws(game: Game) -> bool:
    return game.settings.type_spread > 0 and is_cheap(game)


class _Sobol(np.random.Generator):
    """Its uniform arrays are scrambled Sobol points along the first axis."""

    def uniform(self, low: Any, high: Any, size: Any) -> Array:  # type: ignore[override]
        from scipy.stats.qmc import Sobol

        count, dimensions = size[0], int(np.prod(size[1:]))
        if dimensions > Sobol.MAXDIM:
            return super().uniform(low, high, size)
        engine = Sobol(dimensions, seed=int(self.integers(2**31)))
        return low + (high - low) * engine.random_base2((count - 1).bit_length())[:count].reshape(size)


def even_draws(game: Game, random: np.random.Generator, games: int) -> Draws:
    """Each is distributed as `game.draw` has it. Every aligned run of 2**k covers each type's range."""
    return game.draw(_Sobol(random.bit_generator), games)


def with_own_types(draws: Draws, agents: list[int], own: Array) -> Draws:
    """`draws`, in which the `agents` have their types of `own[game, agent, parameter]`."""
    types = draws.types.copy()
    types[:, agents] = own[:, agents]
    return draws._replace(types=types)
