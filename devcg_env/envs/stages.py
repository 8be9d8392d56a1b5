"""What time-varying agents see of a negotiation between its stages.

Payoffs come from playing the recorded stages through the engine, like any other game, so nothing
of the filter's window is held here.
"""

import numpy as np

from devcg_env.core import Array, Problem, Reports, sequence_members
from devcg_env.game import Game
from devcg_env.negotiation import Negotiation, Sequences, stage_end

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
        problem, settings = self.game.problem, self.game.settings
        until = stage_end(len(self.played), settings.stages, settings.rounds)
        # Quitting and cutting are settled in the first stage.
        first = self.played[0] if self.played else reports
        members = sequence_members(first.joins)
        seen = np.zeros((*members.shape, problem.width + len(SUMMARY)))
        games, sequences = np.nonzero(members.any(-1))
        if len(games):
            present = members[games, sequences]
            functions = reports.functions(0, games, sequences, present)
            cuts = first.conduct.cut_in(games, sequences) if first.conduct else None
            seen[games, sequences] = self._run(self.game.sequences(functions, present, cuts), until)

        # An agent is in every sequence but the one without it, whose index is its own plus 1.
        agent, place = np.arange(problem.agents)[:, None], np.arange(problem.agents)
        own_sequences = np.where(place > agent, place + 1, place)
        self.view[..., 0] = until / settings.rounds
        self.view[..., 1:] = seen[:, own_sequences, agent].reshape(*self.view.shape[:2], -1)
        self.played.append(reports)

    def _run(self, sequences: Sequences[Problem], until: int) -> Array:
        """`[sequence, agent, feature]`: each member's iterate in shares of the box, then the `SUMMARY`."""
        problem = self.game.problem
        iterates = self._negotiation.advance(sequences, until, keep=1, resumed=True)
        _, prices = self._negotiation.ending(sequences, iterates)
        lower, upper = problem.views(problem.lower[None]), problem.views(problem.upper[None])
        shares = (iterates[:, :, 0] - lower) / np.where(upper > lower, upper - lower, 1)
        heard, apart = _messages(sequences, shares, prices)
        summary = np.stack([heard.mean(-1), _rms(heard), _rms(apart), np.abs(apart).max(-1)], -1)
        return np.concatenate([shares, summary], -1) * sequences.members[..., None]


def _messages(sequences: Sequences[Problem], iterates: Array, prices: Array | None) -> tuple[Array, Array]:
    """What each agent hears, and how far that is from agreement. Both are shaped like the `iterates`.

    On a shared decision it hears the mean of its neighbours' copies. In a market it hears the price.
    """
    if sequences.problem.has_operator:
        heard = np.zeros(iterates.shape) if prices is None else np.arcsinh(sequences.problem.views(prices))
        return heard, heard - heard.mean(-1, keepdims=True)
    neighbours = sequences.degree[..., None]
    heard = (sequences.adjacency / np.maximum(neighbours, 1)) @ iterates
    return heard, (heard - iterates) * (neighbours > 0)


def _rms(values: Array) -> Array:
    return np.sqrt(np.einsum("...n,...n->...", values, values) / values.shape[-1])
