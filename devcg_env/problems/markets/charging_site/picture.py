"""A site in two panels: its load against the limit, and prices."""

from typing import Any

import numpy as np

from devcg_env.core import Array
from devcg_env.problems.markets.charging_site.site import Site


def draw_site(panel: Any, site: Site, power: Array, prices: Array | None) -> None:
    """`power` and `prices` are `[car, step]`."""
    load, price = panel.subplots(2, sharex=True, height_ratios=(3, 2))
    edges = site.start_hour + site.step_hours * np.arange(len(site.demand) + 1)
    load.stairs(site.demand + power.sum(0), edges, baseline=site.demand, fill=True, color="C0", label="cars")
    load.stairs(site.demand, edges, fill=True, color="0.8", label="other load")
    if site.limit_kw is not None:
        load.axhline(site.limit_kw, color="C3", lw=1, label="limit")
    load.set(ylabel="kW", xlim=edges[[0, -1]])
    load.margins(y=0.3)
    load.legend(fontsize=7, ncols=3, loc="upper left", frameon=False)
    price.stairs(site.tariff, edges, baseline=None, color="0.5", label="tariff")
    if prices is not None:
        # What the cars that are there are charged.
        is_there = site.share * site.max_kw[:, None] > 0
        charged = np.where(is_there.any(0), np.where(is_there, prices, -np.inf).max(0), np.nan)
        price.stairs(charged, edges, baseline=None, color="C1", lw=1.5, label="price")
    price.set(ylabel="per kWh", xlabel="hour")
    price.xaxis.set_major_formatter(lambda hour, _: f"{hour % 24:g}")
    price.locator_params(axis="x", steps=[1, 2, 3, 6, 10], integer=True)
    price.legend(fontsize=7, loc="upper left", frameon=False)
