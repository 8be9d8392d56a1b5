"""What a firm's lie does to each of its units."""

from typing import Any

import numpy as np

from agents.target import Target
from devcg_env.core import Array
from devcg_env.game import Draws, Game, to_reports
from training.records.findings import UnitChange


def _by_unit(game: Game, profile: dict[str, Any], draw: Draws, firm: int) -> Array | None:
    """`[figure, unit]`: amounts, prices and profits. None if the algorithm gives no prices."""
    market = game.problem
    results = game.play(to_reports(market, profile, draw.types), draw, [firm], outcomes=True)
    if not results.prices.size:
        return None
    amounts, prices = market.views(results.outcome)[0, firm], market.views(results.prices)[0, firm]
    one_at_a_time = np.zeros((market.width, market.agents, market.width))
    one_at_a_time[:, firm] = np.diag(amounts)
    types = draw.types.repeat(market.width, axis=0)
    costs = market.costs(types, one_at_a_time.reshape(market.width, -1))[:, firm]
    return np.array([amounts, prices, amounts * prices - costs])


def unit_changes(target: Target, witness: dict[str, Any], draw: Draws) -> list[UnitChange]:
    """For each unit of each firm among the target's agents."""
    game, changes = target.game, []
    for firm in filter(game.problem.unit_labels, target.agents):
        before, after = (_by_unit(game, each, draw, firm) for each in (target.opponents or {}, witness))
        if before is not None and after is not None:
            paired = np.stack([before, after], axis=1).reshape(6, -1).T.tolist()
            changes += [
                UnitChange(name, *own)
                for name, own in zip(game.problem.unit_labels(firm), paired, strict=False)
            ]
    return changes
