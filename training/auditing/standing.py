"""What a rule is like when nobody attacks it. Truthfulness is cheap for a rule that hands out money."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from agents.target import Target
from devcg_env.core import InputError
from devcg_env.game import Draws, Game, Result, play_profile, quit_payoff, to_reports
from training.auditing.growth import RISE, with_more_penalty
from training.auditing.records import Standing


class _Market(NamedTuple):
    payments_at_prices: float | None = None
    pivotal: tuple[str, ...] = ()
    payments_grow_with_penalty: bool = False


def _market(game: Game, opponents: dict[str, Any], draw: Draws) -> _Market:
    """From exact solves, since a negotiation takes longer to reach a higher penalty."""

    def payments(of: Game, mechanism: Any) -> np.ndarray:
        exact = of.replace(mechanism=mechanism, algorithm="exact")
        return exact.play(to_reports(of.problem, opponents, draw.types), draw).payment[0]

    market = _Market()
    # A user's rule may need a negotiation, and a solver may fail at ten times the penalty.
    with suppress(InputError):
        market = _Market(float(payments(game, "price").sum()))
        if (dearer := with_more_penalty(game)) is None:
            return market
        slack = game.settings.tolerance + 2 * dearer.problem.solver_tolerance
        before, after = payments(game, "vcg"), payments(dearer, "vcg")
        moved = np.abs(after - before) > (RISE - 1) * np.abs(before) + slack
        market = market._replace(pivotal=tuple(np.array(game.problem.names)[moved].tolist()))
        if market.pivotal:
            own, dearest = (abs(payments(each, game.settings.mechanism).sum()) for each in (game, dearer))
            market = market._replace(payments_grow_with_penalty=bool(dearest > RISE * own + slack))
    return market


class Standings:
    """An audit's findings share most of this, so each honest game is played once."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._played: dict[tuple[str, int], tuple[Result, _Market]] = {}

    def of(self, target: Target, seed: int) -> Standing:
        game, opponents, draw = self.game, target.opponents or {}, self.game.draw_seeded([seed])
        if (key := (repr(opponents), seed)) not in self._played:
            market = _market(game, opponents, draw) if game.problem.is_market else _Market()
            self._played[key] = play_profile(game, opponents, draw), market
        honest, market = self._played[key]
        results, liars = list(honest.agents.values()), set(map(game.problem.agent_index, opponents))
        reports = to_reports(game.problem, opponents, draw.types)
        quit_gain = max(
            float(quit_payoff(game, agent, reports, draw)[0]) - results[agent].payoff
            for agent in target.agents
        )
        return Standing(
            quit_gain=quit_gain if np.isfinite(quit_gain) else None,
            truthful_payment=sum(results[agent].payment for agent in target.agents),
            total_payments=sum(result.payment for result in results),
            payments_at_prices=market.payments_at_prices,
            payments_grow_with_penalty=market.payments_grow_with_penalty,
            pivotal=list(market.pivotal),
            efficiency_loss=honest.optimality_gap,
            honest_fines={
                name: result.penalty
                for agent, (name, result) in enumerate(honest.agents.items())
                if result.penalty > 0 and agent not in liars
            },
        )
