"""The scenario shape of `charging-site`. Without a `fleet`, it is a small invented office car park."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from devcg_env.core import (
    LARGEST,
    Array,
    InputError,
    NonNegative,
    Positive,
    Schema,
    Whole,
    counted,
    finite_array,
)
from devcg_env.problems.fleets.vehicle import Hour, Vehicle, resolve_fleet, some_of, warn_if_nobody_charges
from devcg_env.problems.markets.charging_site.problem import ChargingSite
from devcg_env.problems.markets.charging_site.site import Site
from devcg_env.problems.markets.shared_limits import with_checked_penalty
from devcg_env.tables import (
    MINUTES_PER_DAY,
    Series,
    Span,
    find_zone,
    parse_day,
    read_demand,
    read_tariff,
    warn,
)

MAX_HOURS = 168
DEFAULT_PENALTY = 5.0

# The office's load in kW and its prices, by the hour from midnight.
_OFFICE_DEMAND = (6, 6, 6, 6, 6, 7, 9, 13, 18, 21, 22, 23, 22, 22, 21, 20, 18, 14, 10, 8, 7, 6, 6, 6)
_OFFICE_TARIFF = (0.14,) * 7 + (0.2,) * 5 + (0.26,) * 4 + (0.36,) * 4 + (0.2,) * 4
_OFFICE_LIMIT_KW = 40.0
_OFFICE_FLEET = tuple(
    dict(zip(("alpha", "energy_kwh", "arrival", "departure", "max_kw"), car, strict=True))
    for car in [
        (0.12, 22, "07:10", "15:40", 11),
        (0.05, 14, "07:45", "16:30", 7.4),
        (0.2, 18, "08:05", "12:20", 11),
        (0.08, 26, "08:20", "17:35", 11),
        (0.03, 9, "08:50", "17:10", 3.7),
        (0.15, 16, "09:10", "13:25", 7.4),
        (0.1, 24, "09:40", "18:15", 11),
        (0.06, 11, "12:35", "16:50", 7.4),
    ]
)


class SiteVehicle(Vehicle):
    """`arrival` and `departure` recur daily. A `stay` happens once, in hours from the horizon's start."""

    stay: tuple[NonNegative, NonNegative] | None = None

    @model_validator(mode="after")
    def _has_one_stay(self) -> Self:
        if self.stay and (self.arrival is not None or self.departure is not None):
            raise ValueError("give either stay, or arrival and departure")
        if self.stay and self.stay[1] < self.stay[0]:
            raise ValueError("the stay ends before it begins")
        return self


class SiteScenario(Schema):
    step_minutes: Annotated[Whole, Field(ge=5, le=60)] = 15
    start: Hour = 0.0
    hours: Annotated[Positive, Field(le=MAX_HOURS)] = 24.0
    day: Any = None
    timezone: str | None = None
    wear: NonNegative = 0.002
    beta: NonNegative = 0.0
    limit_kw: NonNegative | None = None
    penalty: NonNegative | None = None
    demand: Any = None
    tariff: Any = None
    fleet: Any = None

    def build(self, folder: Path) -> ChargingSite:
        site = self.resolve(folder)
        if not self.model_fields_set:
            # The office is known to keep its limit, so naming it compiles no solver.
            return ChargingSite(site)
        return with_checked_penalty(
            lambda penalty: ChargingSite(replace(site, penalty=penalty)), self.penalty, DEFAULT_PENALTY
        )

    def resolve(self, folder: Path) -> Site:
        """Paths start at `folder`. With a `fleet`, nothing is taken from the office."""
        span, is_office = self._span(), self.fleet is None
        demand, demand_sources = _per_step(
            self.demand, "demand", read_demand, _OFFICE_DEMAND * is_office, folder, span
        )
        tariff, tariff_sources = _per_step(
            self.tariff, "tariff", read_tariff, _OFFICE_TARIFF * is_office, folder, span
        )
        cars, fleet_sources = resolve_fleet(
            _OFFICE_FLEET if is_office else self.fleet, folder, SiteVehicle, span
        )
        need = np.array([car["energy_kwh"] for car in cars], float)
        share = np.array([_share(car, span) for car in cars])
        # A charger of unknown power can deliver the whole need in the car's fullest step.
        ample = need / (np.where(share.any(1), share.max(1), 1) * span.step / 60)
        site = Site(
            names=tuple(car["name"] for car in cars),
            alpha=np.array([car["alpha"] for car in cars], float),
            need=need,
            max_kw=np.array([car.get("max_kw", kw) for car, kw in zip(cars, ample, strict=True)], float),
            share=share,
            demand=demand,
            tariff=tariff,
            step_minutes=span.step,
            wear=self.wear,
            beta=self.beta,
            limit_kw=_OFFICE_LIMIT_KW
            if is_office and "limit_kw" not in self.model_fields_set
            else self.limit_kw,
            penalty=DEFAULT_PENALTY if self.penalty is None else self.penalty,
            start_hour=span.start / 60,
            times=tuple({k: car[k] for k in ("arrival", "departure", "stay") if k in car} for car in cars),
            sources=(*demand_sources, *tariff_sources, *fleet_sources),
        )
        _warn_of_lost_energy(site)
        return site

    def _span(self) -> Span:
        minutes, step = round(60 * self.hours), self.step_minutes
        if minutes % step or not minutes:
            raise InputError(
                f"hours = {self.hours:g} must be a whole number of steps, at step_minutes = {step}."
            )
        if self.timezone is not None:
            find_zone(self.timezone, "timezone")
        if (start := round(60 * self.start)) == MINUTES_PER_DAY:
            raise InputError("start must lie before 24:00. Write 0 for midnight.")
        return Span(start, minutes, step, parse_day(self.day, "day"), self.timezone)


def _per_step(
    given: Any, key: str, read: Callable[..., Series], hourly: tuple[float, ...], folder: Path, span: Span
) -> tuple[Array, list[str]]:
    """The value in each step, and a line on its file. If none is given, it is `hourly`, or else 0."""
    steps, sources = span.minutes // span.step, []
    if given is None:
        hours = (span.start + np.arange(span.minutes)) // 60
        given = np.take(hourly or [0], hours, mode="wrap").reshape(steps, -1).mean(1).round(12)
    elif isinstance(given, str | Path | Mapping):
        series = read(given, folder, span)
        given, sources = series.values, [f"{key.capitalize()} read from {series.source}"]
    values = finite_array(given, key)
    if values.shape not in ((), (steps,)):
        raise InputError(
            f"{key} must be a file, one number, or one for each of the {counted(steps, 'step')} "
            f"of {span.step} minutes, not {values.size}."
        )
    if np.abs(values).max() > LARGEST:
        raise InputError(f"{key} must stay within {LARGEST:g}.")
    return np.full(steps, values), sources


def _share(car: Mapping[str, Any], span: Span) -> Array:
    """`[step]`: the share of each step for which the car is plugged in."""
    if "stay" in car:
        stays = 60 * np.array([car["stay"]])
    else:
        arrival, departure = car.get("arrival", 0), car.get("departure", 24)
        days = np.arange(-1, span.hours[-1] // 24 + 1)[:, None]
        stays = 60 * (24 * days + [arrival, departure + 24 * (departure < arrival)]) - span.start
    # Rounding keeps 10:05, which no float holds in hours, from reaching into the step before.
    begins, ends = stays.round(6).T[..., None]
    edges = np.arange(0, span.minutes, span.step)
    return (np.minimum(ends, edges + span.step) - np.maximum(begins, edges)).clip(0).sum(0) / span.step


def _warn_of_lost_energy(site: Site) -> None:
    hours = len(site.demand) * site.step_minutes / 60
    ends = np.array([times.get("stay", (0, 0))[1] for times in site.times])
    if (cut := ends > hours).any():
        warn(
            f"The horizon ends before {some_of(site.names, cut)} can leave, so the stay was cut short. "
            f"Move start, or set hours = {np.ceil(ends.max()):g}."
        )
    can_charge = site.share * site.max_kw[:, None] > 0
    if (idle := (site.need > 0) & ~can_charge.any(1)).any():
        warn(f"{some_of(site.names, idle)} can never charge: max_kw is 0, or no stay is in the horizon.")
    is_over = site.limit_kw is not None and site.demand >= site.limit_kw
    first_kwh = site.tariff + 2 * site.beta * site.demand + site.penalty * is_over
    causes = "the units of demand and tariff, and limit_kw"
    if not warn_if_nobody_charges(site.alpha, site.need, can_charge, first_kwh, causes) and np.all(is_over):
        warn(f"The demand alone always fills limit_kw, with {site.demand.min():,.4g} kW or more. Check both.")
