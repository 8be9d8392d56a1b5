"""A charging site as a market. `x[car, step]` is power in kW, and the model stands in `site.py`."""

from dataclasses import replace
from typing import Any

import numpy as np

from devcg_env.core import (
    LANES,
    RELATIVE_ROUNDING,
    Array,
    Functions,
    Minimum,
    counted,
    dense,
    listener,
)
from devcg_env.problems.markets.charging_site import rounds
from devcg_env.problems.markets.charging_site.best_replies import fill_best_replies
from devcg_env.problems.markets.charging_site.duals import cars_floor, cost_of_load, operators_floor
from devcg_env.problems.markets.charging_site.lanes import RunInLanes, packed, spread, to_lanes, to_rows
from devcg_env.problems.markets.charging_site.picture import draw_site
from devcg_env.problems.markets.charging_site.replies import Bids, Slots
from devcg_env.problems.markets.charging_site.site import Site
from devcg_env.problems.markets.shared_limits import LimitedMarket
from devcg_env.tables import clock_text

# Of the size of the costs: the gap within which an exact solve is accepted.
_TOLERANCE = 1e-9
# Without wear the problem is nearly linear, and rounding limits the solve.
_TOLERANCE_IF_FLAT = 1e-7
# The limit counts as kept if it is passed by less than this share of the peak load.
_NEGLIGIBLE_EXCESS = 1e-5
# The rounds of an exact solve after which the gap is looked at.
_LOOKS = (300, *(600 * 2**k for k in range(9)))
# An exact solve stops early at a gap of this share of its tolerance.
_AIM = 1e-3


class ChargingSite(LimitedMarket):
    type_names = ("alpha",)
    spans = np.zeros(1)
    has_one_price = True
    has_kinks = False
    unit_name = "kWh"
    lanes = LANES

    def __init__(self, site: Site) -> None:
        self.site, self.unit, hours = site, site.step_hours, site.step_hours
        most = site.share * site.max_kw[:, None]
        limit, penalty = (np.inf, 0.0) if site.limit_kw is None else (site.limit_kw, site.penalty)
        usual_kw = float(most[most > 0].mean()) if most.any() else 1.0
        margin = np.abs(site.tariff) + 2 * site.beta * (np.abs(site.demand) + most.mean(0))
        # A public guess at a price. Steps and tolerances are shares of it, so they follow the unit of money.
        usual_price = float(margin.mean()) + 2 * site.wear * usual_kw + 0.1 * penalty or 1.0
        super().__init__(site.names, 0 * most, most, tilt_range=100 * hours * usual_price)
        self.shape, self.types, self.plugged = most.shape, site.alpha[:, None], (most > 0).astype(float)
        self.slot_car, steps = np.nonzero(most)
        self.slots = Slots(
            np.searchsorted(self.slot_car, range(self.agents + 1)), steps.copy(), most[most > 0]
        )
        self.connection = rounds.Connection(
            site.demand, hours * site.tariff, 2 * hours * site.beta, hours * penalty, float(limit)
        )
        self.curvature = hours * usual_price / usual_kw
        self.stiffness = np.full(self.agents, self.curvature)
        # Public, like everything that a liar could otherwise move.
        energy = site.need.sum() + hours * np.abs(site.demand).sum()
        tolerance = _TOLERANCE if site.wear * usual_kw > 1e-5 * usual_price else _TOLERANCE_IF_FLAT
        self.solver_tolerance = tolerance * (usual_price + penalty) * float(energy)

    def bids(self, functions: Functions) -> Bids:
        """The functions' coefficients, each `[row, car]`. The kernels take them after `to_lanes`."""
        types, scale, tilt, capacity = functions
        hours, is_member = self.unit, scale > 0
        markup, tilts = tilt[..., 0], np.zeros((len(scale), 0))
        if tilt.strides[-1] and (tilt != markup[..., None]).any():
            tilts = tilt[:, self.slot_car, self.slots.step] - markup[:, self.slot_car]
        bend, urge = 2 * hours * self.site.wear * scale, 2 * hours**2 * scale * types[..., 0]
        return Bids(bend, urge, is_member * self.site.need / hours, markup, is_member * capacity, tilts)

    def values(self, functions: Functions, x: Array) -> Array:
        site, tilt, drawn = self.site, functions.tilt, np.einsum("rat->ra", x)
        own = site.wear * self.unit * np.einsum("rat,rat->ra", x, x)
        own += functions.types[..., 0] * (self.unit * drawn - site.need) ** 2
        tilted = np.einsum("rat,rat->ra", tilt, x) if tilt.strides[-1] else tilt[..., 0] * drawn
        return functions.scale * own + tilted

    def gradients(self, functions: Functions, x: Array) -> Array:
        return self.gradients_of(np.arange(self.agents), functions, x)

    def gradients_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """0 outside a car's stay, where its function has no variable."""
        types, scale, tilt, _ = (part[:, agents, None] for part in functions)
        unmet = self.unit * x.sum(-1, keepdims=True) - self.site.need[agents, None, None]
        own = 2 * self.unit * scale[..., None] * (self.site.wear * x + types * unmet)
        return (own + tilt) * self.plugged[agents, None]

    def public_cost(self, x: Array) -> Array:
        return cost_of_load(self.connection, self.site.demand + np.einsum("rat->rt", self.views(x))).sum(1)

    def feasible(self, functions: Functions, x: Array) -> Array:
        most = self.upper.reshape(self.shape) * (functions.capacity * (functions.scale > 0))[..., None]
        nearest = np.minimum(np.maximum(self.views(x), 0.0), most)
        if (is_over := self.unit * nearest.sum(-1) > (1 + RELATIVE_ROUNDING) * self.site.need).any():
            slight = functions._replace(
                scale=1e-150 * (functions.scale > 0), tilt=0 * functions.tilt[..., :1]
            )
            nearest[is_over] = self.prox(slight, self.views(x), np.ones(is_over.shape), x)[is_over]
        return nearest.reshape(x.shape)

    def nearest_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        """A site may have a thousand cars, so the others are left out where clipping is enough."""
        offered = (functions.capacity * (functions.scale > 0))[:, agents, None, None]
        nearest = np.maximum(x, 0.0)
        np.minimum(nearest, self.upper.reshape(self.shape)[agents, None] * offered, out=nearest)
        is_over = (
            self.unit * np.einsum("rkpt->rkp", nearest)
            > (1 + RELATIVE_ROUNDING) * self.site.need[agents, None]
        )
        if len(rows := np.flatnonzero(is_over.any((1, 2)))):
            nearest[rows] = super().nearest_of(agents, functions.take(rows), x[rows])
        return nearest

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        x = to_lanes(target[:, self.slot_car, self.slots.step])
        rounds.proximal_steps(self.slots, packed(self.bids(functions)), to_lanes(weight), x)
        return spread(self, x, len(target))

    def best_reply(self, functions: Functions, prices: Array) -> Array:
        is_present = functions.scale[..., None] > 0
        return self._replies(self.bids(functions._replace(tilt=functions.tilt - prices * is_present)))[0]

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        """The floor is the dual value of the reply's level, which holds however wrong that level is."""
        bids = self.bids(alone)
        x, levels = self._replies(bids)
        return Minimum(x.reshape(len(x), -1), cars_floor(self, bids, np.zeros((len(x), self.width)), levels))

    def _replies(self, bids: Bids) -> tuple[Array, Array]:
        """The least point `[row, car, step]` of each car's function, and its level `[row, car]`."""
        by_slot, levels = np.zeros((len(bids.bend), len(self.slot_car))), np.empty(bids.bend.shape)
        with_tilts = bids if bids.tilts.size else bids._replace(tilts=np.zeros(by_slot.shape))
        fill_best_replies(self.slots, Bids._make(map(dense, with_tilts)), by_slot, levels)
        x = np.zeros((len(by_slot), *self.shape))
        x[:, self.slot_car, self.slots.step] = by_slot
        return x, levels

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        demand, tariff, bend, penalty, limit = self.connection
        is_free = members[..., None] * self.plugged
        gives = is_free / weight[..., None]
        load, give = demand + (target * is_free).sum(1), np.maximum(gives.sum(1), 1e-200)
        within = (tariff + bend * load) / (1 + bend * give)
        margin = np.clip((load - limit) / give, within, within + penalty / (1 + bend * give))
        return target * is_free - gives * margin[:, None]

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        """Run `exchange` until the dual value of its prices meets its cost.

        Each row keeps the first answer that is good enough, so none depends on the others.
        """
        rows, bids = len(functions.scale), self.bids(functions)
        run, in_lanes = RunInLanes(self, functions.scale > 0, self.stiffness[0]), packed(bids)
        outcomes, prices = np.zeros((rows, self.size)), np.zeros((rows, self.width))
        floor, gap, open_rows = np.zeros(rows), np.full(rows, np.inf), np.arange(rows)
        unrecorded = np.zeros(0, np.int64), np.zeros((rows, 0, 0, self.width))
        most_drawn = self.upper.reshape(self.shape).sum(0)
        for first, last in zip((0, *_LOOKS), _LOOKS, strict=False):
            run.period = max(run.period, first // 40)  # Tuning too often can go round in circles.
            run.advance(in_lanes, first, last, np.unique(open_rows // LANES), *unrecorded)
            x, heard = run.outcomes()[open_rows], run.prices()[open_rows]
            values = self.values(functions.take(open_rows), self.views(x))
            own, levels = (
                Bids._make(part[open_rows] for part in bids),
                to_rows(run.memory.level, rows)[open_rows],
            )
            least = operators_floor(self.connection, most_drawn, heard) + cars_floor(self, own, heard, levels)
            left = values.sum(1) + self.public_cost(x) - least
            better = left < gap[open_rows]
            for kept, new in [(outcomes, x), (prices, heard), (floor, least), (gap, left)]:
                kept[open_rows[better]] = new[better]
            aim = self.solver_tolerance * (_AIM if last < _LOOKS[3] else 1.0)
            open_rows = open_rows[~(left <= aim + 4 * RELATIVE_ROUNDING * np.abs(values).sum(1))]
            listener.report(1 - len(open_rows) / rows)
            if not len(open_rows):
                break
        return Minimum(outcomes, floor, np.tile(prices, self.agents))

    def breaches(self, outcome: Array) -> list[str]:
        load = self.site.demand + outcome.reshape(self.shape).sum(0)
        excess = load - self.connection.limit
        steps_over = int((excess > _NEGLIGIBLE_EXCESS * np.abs(load).max()).sum())
        if not steps_over:
            return []
        when = clock_text(round(60 * self.site.start_hour) + int(excess.argmax()) * self.site.step_minutes)
        return [
            f"passes the limit of {self.connection.limit:,g} kW in {counted(steps_over, 'step')}, "
            f"by as much as {excess.max():,.4g} kW at {when}"
        ]

    def truthful_breaches(self) -> list[str]:
        could_pass_limit = self.breaches(self.upper)
        return super().truthful_breaches() if could_pass_limit else []

    def why_infeasible(self) -> str | None:
        if not self.breaches(np.zeros(self.size)):
            return None
        return f"The demand alone reaches {self.site.demand.max():,.6g} kW. Check it, and limit_kw."

    def can_idle(self, agent: int) -> bool:
        return True

    def price_range(self) -> Array:
        demand, tariff, bend, penalty, _ = self.connection
        greatest_load = demand + self.upper.reshape(self.shape).sum(0)
        dearest, cheapest = tariff + bend * greatest_load + penalty, tariff + bend * demand
        return -np.tile([dearest, cheapest], self.agents)

    def with_penalty(self, factor: float) -> "ChargingSite | None":
        if not self.connection.penalty:
            return None
        return ChargingSite(replace(self.site, penalty=factor * self.site.penalty))

    def shown_prices(self, prices: Array) -> Array:
        """What a kWh costs."""
        return 0.0 - prices.reshape(self.shape) / self.unit

    def effort(self, central: bool) -> float:
        return (len(self.slots.step) + 20 * self.agents + 10 * self.width) * (1000 if central else 1)

    def public_features(self) -> Array:
        site, plugged = self.site, self.plugged
        arrival, stay = plugged.argmax(1) / self.width, plugged.mean(1)
        return np.column_stack(
            [site.need / (site.need.max() or 1), site.max_kw / (site.max_kw.max() or 1), arrival, stay]
        )

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        power = np.zeros(self.shape) if outcome is None else outcome.reshape(self.shape)
        draw_site(
            panel, self.site, power, None if prices is None or not len(prices) else self.shown_prices(prices)
        )

    def describe(self) -> list[str]:
        site = self.site
        limit = "no limit"
        if site.limit_kw is not None:
            limit = f"a limit of {site.limit_kw:,g} kW at a penalty of {site.penalty:,g} a kWh,"
        return [
            f"Charging site: {counted(self.agents, 'car')} {'asks' if self.agents == 1 else 'ask'} for "
            f"{site.need.sum():,.1f} kWh in {counted(self.width, 'step')} "
            f"of {site.step_minutes} minutes, beside a load of up to {site.demand.max():,.1f} kW, "
            f"with {limit} and a tariff from {site.tariff.min():g} to {site.tariff.max():g}",
            *site.sources,
            *filter(None, [self.penalty_note]),
        ]

    def to_scenario(self) -> dict[str, Any]:
        return self.site.to_scenario()
