"""What an agent gains by not carrying its neighbours' messages in the sequence without itself."""

from dataclasses import replace

import numpy as np

from devcg_env.core import Reports
from devcg_env.game.batches import Game
from devcg_env.game.setup import Draws


def with_cut(reports: Reports, agent: int) -> Reports:
    conduct = reports.full_conduct
    cuts = np.where(np.arange(reports.joins.shape[1]) == agent, 1.0, conduct.cuts)
    return replace(reports, conduct=conduct._replace(cuts=cuts))


def gain_by_splitting(game: Game, agent: int, reports: Reports, draw: Draws) -> float | None:
    """What cutting adds to its payoff in one game. None unless that would split a sequence in two."""
    # In a market, everybody hears the operator.
    if (
        not game.has_relays
        or game.problem.has_operator
        or not game.network.is_cut_by(agent, reports.joins[0])
    ):
        return None
    relaying, cutting = (game.play(each, draw, [agent]) for each in (reports, with_cut(reports, agent)))
    return float(cutting.payoff[0, agent] - relaying.payoff[0, agent])
