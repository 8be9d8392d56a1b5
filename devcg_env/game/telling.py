"""One stage of some sequences: what their agents negotiate with, and what they tell the authority."""

from typing import NamedTuple

from devcg_env.core import Array, Functions, Reports
from devcg_env.game.plan import Rows
from devcg_env.game.setup import Setup
from devcg_env.negotiation import Sequences


class Telling(NamedTuple):
    sequences: Sequences  # with the functions that agents negotiate with
    functions: Functions  # those that budgets and bids come from
    forgery: tuple[Array, Array] | None  # the scale and the tilt on gradients, `[row, agent, 1, 1 or width]`

    @classmethod
    def of(cls, game: Setup, reports: Reports, stage: int, rows: Rows) -> "Telling":
        functions, conduct = reports.functions(stage, *rows), reports.conduct
        if conduct is None:
            return cls(game.sequences(functions, rows.members), functions, None)
        sequences = game.sequences(functions, rows.members, conduct.cut_in(rows.games, rows.sequences))
        if not reports.has_forgers:
            return cls(sequences, functions, None)
        game.require_forgeable("`tells`")
        scale, tilt = (part[rows.games, stage, 0] for part in conduct[:2])
        tilt = reports.in_coordinates(tilt * rows.members[..., None])
        forgery = None if game.solver.sends_gradients else (scale[..., None, None], tilt[:, :, None])
        return cls(sequences, reports.told().functions(stage, *rows), forgery)

    def gradients(self, agents: Array, x: Array) -> Array:
        """What the authority is told of `x[row, k, point, width]`, which belongs to `agents[k]`."""
        gradients = self.sequences.problem.gradients_of(agents, self.sequences.functions, x)
        return gradients if self.forgery is None else self.forged(agents, gradients)

    def forged(self, agents: Array, gradients: Array) -> Array:
        if self.forgery is None:
            return gradients
        scale, tilt = self.forgery
        return scale.take(agents, 1) * gradients + tilt.take(agents, 1)
