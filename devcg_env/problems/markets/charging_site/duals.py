"""The dual values of a site's prices and levels. They are floors under its costs, however poor those are."""

import numpy as np

from devcg_env.core import Array
from devcg_env.problems.markets.charging_site.lanes import SiteArrays
from devcg_env.problems.markets.charging_site.replies import Bids
from devcg_env.problems.markets.charging_site.rounds import Connection


def cost_of_load(connection: Connection, load: Array) -> Array:
    """The operator's cost in each step, at the site's `load[..., step]` in kW."""
    _, tariff, bend, penalty, limit = connection
    return (tariff + bend / 2 * load) * load + penalty * np.maximum(load - limit, 0.0)


def operators_floor(connection: Connection, most_drawn: Array, prices: Array) -> Array:
    """`[row]`: the least of `g(y) + prices . y`, where the cars draw up to `most_drawn[step]`."""
    demand, tariff, bend, penalty, limit = connection
    flat = [(-prices - tariff - extra) / max(bend, 1e-200) for extra in (0.0, penalty)]
    loads = np.clip([*flat, np.full(prices.shape, limit)], demand, demand + most_drawn)
    return (cost_of_load(connection, loads) + prices * (loads - demand)).min(0).sum(-1)


def cars_floor(site: SiteArrays, bids: Bids, prices: Array, levels: Array) -> Array:
    """`[row]`: what the cars' functions less their earnings never fall below, for any `levels[row, car]`."""
    slope = levels[:, site.slot_car] - prices[:, site.slots.step] + (bids.tilts if bids.tilts.size else 0.0)
    bend, most = bids.bend[:, site.slot_car], bids.capacity[:, site.slot_car] * site.slots.most
    x = np.clip(-slope / np.maximum(bend, 1e-200), 0.0, most)
    margin = levels - bids.markup
    unmet = np.minimum(margin, 0.0) ** 2 / (2 * np.maximum(bids.urge, 1e-200))
    return ((bend / 2 * x + slope) * x).sum(1) - (margin * bids.need + unmet).sum(1)
