"""The picture of a market of which nothing is known but its variables."""

from typing import Any

import numpy as np

from devcg_env.core import Array, Market, plain_text

_MOST_NAMES = 8


def draw_bars(panel: Any, market: Market, outcome: Array | None, prices: Array | None) -> None:
    """A group of bars for each agent, with one for each of its variables."""
    above, below = panel.subplots(2, sharex=True)
    places = np.arange(market.agents)[:, None] + 0.8 * ((np.arange(market.width) + 0.5) / market.width - 0.5)
    colours = [f"C{agent}" for agent in range(market.agents) for _ in range(market.width)]
    for axes, name, values in ((above, market.unit_name, outcome), (below, "price earned", prices)):
        if values is not None and len(values):
            axes.bar(places.ravel(), values.ravel(), 0.7 / market.width, color=colours)
        axes.set_ylabel(name)
    if market.agents <= _MOST_NAMES:
        below.set_xticks(range(market.agents), map(plain_text, market.names))
