"""What time-varying agents see of a negotiation between its stages.

Payoffs come from playing the recorded stages through the engine, like any other game, so nothing
of the filter's window is held here.
"""

import numpy as np

from devcg_env.core import Array, Reports, sequence_members
from devcg_env.game import Game
from devcg_env.negotiation import Negotiation, stage_end

SUMMARY = ("heard_mean", "heard_rms", "disagreement_rms", "disagreement_max")


def view_size(game: Game) -> int:
    """The round, then per sequence that the agent is in: its iterate and a summary of its neighbours'."""
    return 1 + game.problem.agents * (game.problem.width + len(SUMMARY))


class StagedNegotiation:
    def __init__(self, game: Game, games: int) -> None:
        self.game = game
        self.played: list[Reports] = []
        self.view = np.zeros((games, game.problem.agents, view_size(game)))
        self._negotiation = Negotiation(game.algorithm)

    def advance(self, reports: Reports) -> None:
        """Run the next stage, and update `view[game, agent]`."""
        game, problem = self.game, self.game.problem
        members = sequence_members((self.played[0] if self.played else reports).joins)
        rows = np.nonzero(members.any(-1))
        until = stage_end(len(self.played), game.settings.stages, game.settings.rounds)
        seen = np.zeros((*members.shape, problem.width + len(SUMMARY)))
        if len(rows[0]):
            sequences = game.sequences(reports.functions(0, rows[0], rows[1], members[rows]), members[rows])
            x = self._negotiation.advance(sequences, until, 1, resumed=True)[:, :, 0]
            lower, upper = problem.views(problem.lower[None]), problem.views(problem.upper[None])
            own, x = x, (x - lower) / np.where(upper > lower, upper - lower, 1)
            prices = self._negotiation.ending(sequences, own[:, :, None].copy())[1]
            heard, apart = problem.messages(x, sequences.adjacency, prices)
            summary = [heard.mean(-1), _rms(heard), _rms(apart), np.abs(apart).max(-1)]
            seen[rows] = np.concatenate([x, np.stack(summary, -1)], -1) * members[rows][..., None]
        agent = np.arange(problem.agents)[:, None]
        own_sequences = agent.T + (agent < agent.T)
        self.view[..., 0] = until / game.settings.rounds
        self.view[..., 1:] = seen[:, own_sequences, agent].reshape(*self.view.shape[:2], -1)
        self.played.append(reports)


def _rms(values: Array) -> Array:
    return np.sqrt(np.einsum("...n,...n->...", values, values) / values.shape[-1])
