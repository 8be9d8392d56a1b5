"""The bound on a lone deviator's gain, over every strategy: TISI, TISD, time-varying or quitting.

Agent i takes no part in the sequence without i, so under a pivot payment all it can change is
W(o*) and its own fine, where W is its true cost plus the others' reported social functions. Hence

    gain <= W(o* when it is truthful) - min W + its fine when truthful.

The minimum is over the box around X where a median can leave X. The bound holds while the others'
reports stay fixed: it says nothing of coalitions, of harm, or of opponents who react.
"""

from dataclasses import replace

import numpy as np

from devcg_env.core import Array, Functions, Reports, finite_array
from devcg_env.game.batches import Game
from devcg_env.game.setup import Draws
from devcg_env.mechanisms import BoundFacts

_ROUNDING = 64 * np.finfo(float).eps


def quit_payoff(game: Game, agent: int, reports: Reports, draws: Draws) -> Array:
    """`[game]`: the agent's payoff if it quits instead of playing its part of `reports`."""
    without = replace(reports, joins=reports.joins & (np.arange(game.problem.agents) != agent))
    return game.play(without, draws, only=[agent]).payoff[:, agent]


def gain_bound(game: Game, agent: int, draws: Draws, others: Reports | None = None) -> Array | None:
    """`[game]`, against the truth or the `others`' reports. None if the mechanism supplies no bound."""
    if game.rule.gain_bound is None:
        return None
    honest = game.truthful_reports(draws.types)
    reports = honest if others is None else others.with_agents([agent], honest)
    staying = game.play(reports, draws, only=[agent])
    is_agent = np.arange(game.problem.agents) == agent
    games, may_quit = np.arange(len(reports)), game.settings.allow_quit or others is None

    def gap(members: Array) -> Array:
        functions: Functions = reports.functions(-1, games, 0 * games, members)
        values = game.problem.values(functions, staying.outcome[:, None])
        over_box = not (game.rule.central or game.rule.reports_at_outcomes)
        above_least = np.maximum(values.sum(1) - game.problem.lower_bound(functions, over_box), 0)
        return above_least + _ROUNDING * (np.abs(values).sum(1) + np.abs(staying.payment[:, agent]))

    leaving = quit_payoff(game, agent, reports, draws) if may_quit else -np.inf
    facts = BoundFacts(
        welfare_gap=gap(reports.joins),
        own_gap=gap(reports.joins & is_agent),
        own_fine=staying.penalty[:, agent],
        quit_gain=leaving - staying.payoff[:, agent],
    )
    bound = finite_array(game.rule.gain_bound(facts), f"The gain_bound of {game.rule.name}")
    return np.broadcast_to(bound, games.shape)
