"""What a rule is like when nobody attacks it. Truthfulness is cheap for a rule that hands out money."""

from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from agents.target import Target
from devcg_env.core import Array, InputError
from devcg_env.game import Draws, Game, Result, decisive_starts, play_profile, quit_payoff, to_reports
from training.auditing.growth import RISE, with_more_penalty
from training.records.findings import HonestOutcome


class _MarketFacts(NamedTuple):
    payments_at_prices: float | None = None
    pivotal: tuple[str, ...] = ()
    payments_grow_with_penalty: bool = False


def _market_facts(game: Game, opponents: dict[str, Any], draw: Draws) -> _MarketFacts:
    """As many as can be had. They come from exact solves, since a higher penalty slows a negotiation.

    A shared decision has no prices, a user's rule may need a negotiation, and a solver may fail at
    ten times the penalty.
    """

    def payments(of: Game, mechanism: Any) -> Array:
        exact = of.replace(mechanism=mechanism, algorithm="exact", allow_forgery=False)
        return exact.play(to_reports(of.problem, opponents, draw.types), draw).payment[0]

    facts = _MarketFacts()
    with suppress(InputError):
        facts = _MarketFacts(payments_at_prices=float(payments(game, "price").sum()))
        dearer = with_more_penalty(game)
        if dearer is None:
            return facts
        slack = game.settings.tolerance + 2 * dearer.problem.solver_tolerance
        before, after = payments(game, "vcg"), payments(dearer, "vcg")
        is_pivotal = np.abs(after - before) > (RISE - 1) * np.abs(before) + slack
        facts = facts._replace(pivotal=tuple(compress(game.problem.names, is_pivotal)))
        if facts.pivotal:
            total = abs(payments(game, game.settings.mechanism).sum())
            dearer_total = abs(payments(dearer, game.settings.mechanism).sum())
            facts = facts._replace(payments_grow_with_penalty=bool(dearer_total > RISE * total + slack))
    return facts


def _honest_fines(game: Game, opponents: dict[str, Any], draw: Draws, played: Result) -> dict[str, float]:
    """Of each truthful agent that is fined in the game `played`, or would be under the longest window."""
    liars = set(map(game.problem.agent_index, opponents))
    truthful = [agent for agent in range(game.problem.agents) if agent not in liars]
    fines = np.array([result.penalty for result in played.agents.values()])
    if decisive_starts(game) and game.rule.has_fines:
        reports = to_reports(game.problem, opponents, draw.types)
        from_round_0 = draw._replace(filter_start=np.zeros(1, int))
        fines = np.fmax(fines, game.play(reports, from_round_0, truthful).fine[0])
    return {game.problem.names[agent]: float(fines[agent]) for agent in truthful if fines[agent] > 0}


def joint_quit_gain(target: Target, draw: Draws) -> float:
    """The most that the target's agents gain together if one of them stays out, on one `draw`."""
    game, members = target.game, target.agents
    most = -np.inf
    for quitter in set(members) - set(game.problem.cannot_quit):
        profile = dict(target.opponents or {}) | {game.problem.names[quitter]: "quit"}
        played = game.play(to_reports(game.problem, profile, draw.types), draw, members)
        most = max(most, played.payoff[0, members].sum())
    return float(most - target.honest_payoffs(draw)[0, members].sum())


class HonestGames:
    """An audit's findings share their honest games, so each is played once."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._played: dict[tuple[str, int], tuple[Result, _MarketFacts, dict[str, float]]] = {}
        self._quit_payoffs: dict[tuple[str, int, int], float] = {}

    def outcome(self, target: Target, seed: int) -> HonestOutcome:
        """With the target's agents truthful, against its opponents, on the draw that `seed` makes."""
        game, opponents, draw = self.game, target.opponents or {}, self.game.draw_seeded([seed])
        if (key := (repr(opponents), seed)) not in self._played:
            honest = play_profile(game, opponents, draw)
            market = _market_facts(game, opponents, draw)
            self._played[key] = honest, market, _honest_fines(game, opponents, draw, honest)
        honest, market, fines = self._played[key]
        results = list(honest.agents.values())
        reports = to_reports(game.problem, opponents, draw.types)
        for agent in target.agents:
            if (*key, agent) not in self._quit_payoffs:
                self._quit_payoffs[*key, agent] = float(quit_payoff(game, agent, reports, draw)[0])
        quit_gain = max(self._quit_payoffs[*key, agent] - results[agent].payoff for agent in target.agents)
        return HonestOutcome(
            quit_gain=quit_gain if np.isfinite(quit_gain) else None,
            truthful_payment=sum(results[agent].payment for agent in target.agents),
            total_payments=sum(result.payment for result in results),
            payments_at_prices=market.payments_at_prices,
            payments_grow_with_penalty=market.payments_grow_with_penalty,
            pivotal=list(market.pivotal),
            efficiency_loss=honest.optimality_gap,
            honest_fines=dict(fines),
            fines="counted" if game.rule.has_fines else "unknown" if game.rule.may_hide_fines else "none",
        )
