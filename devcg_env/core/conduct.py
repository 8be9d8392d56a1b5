"""How agents break the protocol, beside the functions that they negotiate with.

A forger negotiates with v, and tells the authority of `scale * v + tilt . x`. A cutter does not carry its
neighbours' messages in the sequence without itself.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array


class Conduct(NamedTuple):
    """It has the axes of `Reports`, though all columns are alike, and a cut holds for all stages."""

    scale: Array  # [game, stage, column, agent]
    tilt: Array  # [game, stage, column, agent, direction]
    cuts: Array  # [game, stage, column, agent]: 1 or 0

    @classmethod
    def faithful(cls, like_tilt: tuple[int, ...]) -> "Conduct":
        """Everybody follows the protocol."""
        return cls(np.ones(like_tilt[:-1]), np.zeros(like_tilt), np.zeros(like_tilt[:-1]))

    @property
    def forgers(self) -> Array:
        """`[game, agent]`: who forges, at any stage."""
        return ((self.scale != 1) | self.tilt.any(-1)).any((1, 2))

    @property
    def cutters(self) -> Array:
        """`[game, agent]`: who does not relay."""
        return self.cuts[:, 0, 0] > 0

    def cut_in(self, games: Array, sequences: Array) -> Array:
        """`[row, agent]`: the agent, if any, who is left out of each sequence and carries nothing there."""
        return self.cutters[games] & (sequences[:, None] == 1 + np.arange(self.cuts.shape[-1]))
