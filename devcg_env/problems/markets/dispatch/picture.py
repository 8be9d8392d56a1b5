"""A dispatch in three panels: output, prices, and the most loaded lines."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from devcg_env.core import Array, plain_text
from devcg_env.problems.markets.dispatch.grid import Grid

_MOST_NAMES, _MOST_LINES, _FEWEST_ROWS = 12, 8, 4
_AT_LIMIT = 1 - 1e-4


def draw_dispatch(
    panel: Any, grid: Grid, names: Sequence[str], output: Array, prices: Array | None, flows: Array
) -> None:
    layout = [[name, name, name, *["lines"] * 2 * bool(len(flows))] for name in ("output", "price")]
    axes = panel.subplot_mosaic(layout)
    units = np.arange(len(names))
    least, most = np.array([[min(each.min_mw, 0), max(each.max_mw, 0)] for each in grid.generators]).T
    axes["output"].bar(units, most - least, bottom=least, color="0.88")
    axes["output"].bar(units, output, color="C0")
    axes["output"].set(ylabel="MW, of capacity", xticks=[])
    if prices is not None:
        bars = axes["price"].bar(units, prices, color="C1")
        if len(names) <= _MOST_NAMES:
            axes["price"].bar_label(bars, fmt="%.4g", fontsize=7)
            axes["price"].margins(y=0.2)
    axes["price"].set(ylabel="price per MWh", xlim=axes["output"].get_xlim())
    if len(names) <= _MOST_NAMES:
        axes["price"].set_xticks(units, map(plain_text, names), rotation=35, ha="right", fontsize=8)
    else:
        axes["price"].set_xlabel("generator")
        axes["price"].locator_params(axis="x", integer=True)
    if len(flows):
        _draw_lines(axes["lines"], grid, flows)


def _loading(grid: Grid, flows: Array) -> Array:
    """Each flow as a share of the limit in its direction. Above 1, it is outside its limits."""
    least, most = grid.flow_limits()
    limit = np.where(flows > 0, most, -least)
    share = np.abs(flows) / np.where(limit > 0, limit, np.inf)
    # Angle limits can forbid a direction, or demand some flow. No share describes a breach of those.
    excess, size = np.abs(flows - np.clip(flows, least, most)), abs(grid.demand) or 1.0
    return np.where((share < 1) & (excess > 1e-9 * size), 1 + excess / size, share)


def _draw_lines(axes: Any, grid: Grid, flows: Array) -> None:
    loading, names = _loading(grid, flows), grid.limited_names()
    shown = np.sort(np.argsort(-loading.round(6), kind="stable")[:_MOST_LINES])
    colours = ["C3" if loading[k] >= _AT_LIMIT else "0.6" for k in shown]
    axes.barh(range(len(shown)), 100 * loading[shown], color=colours)
    axes.set_yticks(range(len(shown)), [names[k].replace(" (circuit ", " (") for k in shown], fontsize=8)
    axes.axvline(100, color="black", lw=0.8)
    axes.set_ylim(max(len(shown), _FEWEST_ROWS) - 0.5, -0.5)
    axes.set(xlabel="% of limit\n(red: binding)", ylabel="line", xlim=(0, max(110, 105 * loading.max())))
