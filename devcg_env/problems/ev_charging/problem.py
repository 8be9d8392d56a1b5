"""The paper's example: vehicles share a feeder for a day. `x[vehicle, hour]` is energy in kWh.

    f_i(x) = 0.002 sum_t x_it^2 + alpha_i (sum_t x_it - need_i)^2
             + beta / N sum_t (D_t + sum_j x_jt)^2 + 200
    X:  0 <= x_it <= max_kw_i while plugged in, else 0;   sum_t x_it <= need_i

Only alpha is private.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from devcg_env.core import (
    Array,
    ConvergenceWarning,
    Functions,
    Minimum,
    SharedDecision,
    counted,
    dense,
    plain_text,
    run_split,
)
from devcg_env.problems.ev_charging import costs, descent, optimum

HOURS = 24
WEAR = 0.002
FIXED_COST = 200.0


def plugged_in(arrival: float, departure: float) -> Array:
    """The hours t with arrival <= t < departure, wrapping past midnight."""
    hours = np.arange(HOURS)
    arrived, staying = hours >= arrival, hours < departure
    return arrived & staying if arrival <= departure else arrived | staying


class EVCharging(SharedDecision):
    type_names = ("alpha",)
    spans = np.zeros(1)
    has_kinks = False
    has_own_parts = True  # A vehicle knows its own schedule.

    def __init__(
        self,
        vehicles: list[dict[str, Any]],
        demand: Sequence[float],
        beta: float,
        sources: Sequence[str] = (),
    ) -> None:
        """`vehicles` are checked already, and each has `name`, `alpha` and `energy_kwh`."""
        self.vehicles, self.beta, self.sources = vehicles, beta, list(sources)
        self.names = tuple(vehicle["name"] for vehicle in vehicles)
        self.types = np.array([[vehicle["alpha"]] for vehicle in vehicles], float)
        self.need = np.array([vehicle["energy_kwh"] for vehicle in vehicles], float)
        self.demand = np.array(demand, float)
        self.congestion = beta / len(vehicles)
        windows = np.array([plugged_in(v.get("arrival", 0), v.get("departure", HOURS)) for v in vehicles])
        power = np.array([vehicle.get("max_kw", np.inf) for vehicle in vehicles], float)
        self.limits = windows * np.minimum(power, self.need)[:, None]
        self.shape = self.limits.shape
        self.lower, self.upper = np.zeros(self.limits.size), self.limits.ravel()
        # The geometric mean of the flattest and the steepest way to move energy between hours.
        self.curvature = float(np.sqrt(2 * WEAR * (2 * WEAR + 2 * beta)))
        days = np.kron(np.eye(len(vehicles)), np.ones(HOURS))
        self.tilt_directions = dict(zip(self.names, days, strict=True))
        self.inequalities = (days, self.need)
        self.feeder = costs.Feeder(self.limits, self.need, self.demand, WEAR, self.congestion, FIXED_COST)

    def values(self, functions: Functions, x: Array) -> Array:
        values = np.empty(functions.scale.shape)
        costs.values(functions, np.ascontiguousarray(x), self.feeder, values)
        return values

    def gradients(self, functions: Functions, x: Array) -> Array:
        gradients = np.empty(x.shape)
        costs.gradients(functions, np.ascontiguousarray(x), self.feeder, gradients)
        return gradients

    def project(self, x: Array) -> Array:
        nearest = np.array(x, float, order="C")
        costs.project(nearest.reshape(-1, HOURS), self.feeder)
        return nearest

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        x, weight = np.array(guess, float, order="C"), dense(weight)
        pulled = functions._replace(tilt=functions.tilt - weight[..., None] * target)
        run_split(optimum.prox, weight.size, weight.size * 5e4, pulled, self.feeder, weight, x)
        return x

    def descend(self, functions: Functions, x: Array, slope: Array, step: Array) -> Array:
        between_hours, z = 2 * WEAR + 2 * self.beta, np.empty(x.shape)
        public = (functions.scale > 0, self.limits, self.need)
        give = between_hours / (2 * descent.TYPICAL_ALPHA)
        descent.descend(dense(x), dense(slope), *public, step / between_hours, give, z)
        return z

    def minimise(self, functions: Functions, over_box: bool = False) -> Array:
        rows = len(functions.scale)
        x, gaps = np.empty((rows, self.size)), np.empty(rows)
        arguments = (functions._replace(tilt=functions.tilt.sum(1)), self.feeder)
        run_split(optimum.minimise, rows, rows * 5e5, *arguments, over_box, x, gaps)
        least_cost = FIXED_COST + self.congestion * self.demand @ self.demand
        if not (
            gaps <= 1e-9 * (least_cost * functions.scale.sum(1) + np.abs(functions.tilt).sum((1, 2)))
        ).all():
            message = f"The central solve stopped up to {gaps.max():.3g} above its optimum."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return x

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        """The floor is the least of the tangent plane at the solver's answer, which convexity proves."""
        x = self.minimise(functions, over_box)
        copies = np.broadcast_to(x[:, None, None], (len(x), self.agents, 1, self.size))
        slope = self.gradients(functions, copies).sum((1, 2)).reshape(-1, *self.shape)
        cheapest_first = slope.argsort(-1)
        prices = np.minimum(np.take_along_axis(slope, cheapest_first, -1), 0)
        amounts = np.take_along_axis(np.broadcast_to(self.limits, slope.shape), cheapest_first, -1)
        if not over_box:
            amounts = np.diff(np.minimum(amounts.cumsum(-1), self.need[:, None]), prepend=0)
        drop = (prices * amounts - slope * x.reshape(slope.shape)).sum((1, 2))
        return Minimum(x, self.values(functions, x[:, None]).sum(1) + drop)

    def public_features(self) -> Array:
        curve = self.demand / (np.abs(self.demand).max() or 1.0)
        own = [np.log1p(self.need), (self.limits > 0).mean(1), np.log1p(self.limits.max(1))]
        return np.column_stack([*own, np.tile(curve, (self.agents, 1))])

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        """Demand, with the schedules stacked on it."""
        axes = panel.subplots()
        hours, top = np.arange(HOURS), self.demand.copy()
        layers = [axes.bar(hours, top, 1.0, align="edge", color="0.82")]
        for schedule in [] if outcome is None else outcome.reshape(self.shape):
            layers.append(axes.bar(hours, schedule, 1.0, top, align="edge"))
            top = top + schedule
        axes.set(xlabel="hour", ylabel="load (kW)", xlim=(0, HOURS), xticks=range(0, HOURS + 1, 4))
        axes.use_sticky_edges = False
        axes.margins(y=0.25)
        axes.set_ylim(bottom=min(0, 1.1 * self.demand.min()))
        shown = layers if self.agents <= 8 else layers[:1]
        labels = ["demand", *map(plain_text, self.names)][: len(shown)]
        axes.legend(shown, labels, loc="upper left", ncols=3, frameon=False, fontsize=8)

    def describe(self) -> list[str]:
        lines = [
            f"EV charging: {counted(self.agents, 'vehicle')} wanting {self.need.sum():,.1f} kWh",
            f"Demand: peak {self.demand.max():,.1f} kW at {self.demand.argmax():02}:00, "
            f"{self.demand.sum():,.1f} kWh in the day",
            *self.sources,
        ]
        for name, need, most in zip(self.names, self.need, self.limits.sum(1), strict=True):
            if most < need:
                lines.append(f"{name} can take only {most:,.1f} of its {need:,.1f} kWh while plugged in")
        return lines

    def to_scenario(self) -> dict[str, Any]:
        fleet = [dict(vehicle) for vehicle in self.vehicles]
        return {"problem": "ev-charging", "beta": self.beta, "demand": self.demand.tolist(), "fleet": fleet}
