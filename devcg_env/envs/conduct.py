"""The entries of an action that break the protocol: a forged scale, forged tilts, and the cut."""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, Conduct, Reports
from devcg_env.envs.decoding import QUIT_ABOVE, TILT_LINEAR_BELOW, log_scale, signed_log, signed_log_inverse
from devcg_env.game import Game


class ConductEntries(NamedTuple):
    game: Game
    is_used: Array  # [agent, tilt]: a firm may have fewer units than others

    @property
    def fields(self) -> list[tuple[str, str]]:
        """The field and the name of each entry that the settings allow."""
        settings = self.game.settings
        forging = [("tells.scale", "scale"), *(("tells.tilt", name) for name in self.game.tilt_names)]
        return forging * settings.allow_forgery + [("cut", "cut")] * settings.allow_cut

    def decode(self, moves: Array) -> Conduct:
        """From `moves[game, stage, agent, entry]`. Like quitting, a cut is settled in the first stage."""
        settings, moves = self.game.settings, moves[:, :, None]
        conduct = Conduct.faithful((*moves.shape[:2], self.game.columns, *self.is_used.shape))
        if settings.allow_forgery:
            tilts = moves[..., 1 : 1 + self.is_used.shape[1]] * self.is_used
            conduct.scale[:] = log_scale(moves[..., 0], *settings.scale_range)
            conduct.tilt[:] = signed_log(tilts, settings.tilt_range, TILT_LINEAR_BELOW)
        if settings.allow_cut:
            conduct.cuts[:] = moves[:, :1, ..., -1] > QUIT_ABOVE
        return conduct

    def encode(self, reports: Reports) -> Array:
        """`[game, stage, agent, entry]`: the inverse of `decode`."""
        settings, moves = self.game.settings, self.moves(reports)
        return moves[..., [settings.allow_forgery] * (moves.shape[-1] - 1) + [settings.allow_cut]]

    def moves(self, reports: Reports) -> Array:
        """`encode`, as if the settings allowed everything."""
        settings, directions = self.game.settings, self.game.tilt_directions
        scale, tilt, cuts = (part[:, :, 0, ..., None] for part in reports.full_conduct)
        if directions is not None and reports.directions is None:
            tilt = tilt.take(directions.argmax(1), -2)
        least, most = np.log(settings.scale_range)
        tilts = signed_log_inverse(tilt[..., 0], settings.tilt_range, TILT_LINEAR_BELOW)
        return np.concatenate([np.log(scale) / np.where(scale > 1, most, -least), tilts, cuts], -1)
