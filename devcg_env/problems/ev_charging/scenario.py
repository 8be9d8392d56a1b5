"""The scenario shape of `ev-charging`. Whatever it leaves out is as in the paper's example."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from devcg_env.core import (
    LARGEST,
    InputError,
    InputWarning,
    Model,
    NonNegative,
    Positive,
    agent_names,
    check_agent_count,
    finite_array,
    validated,
)
from devcg_env.problems.ev_charging.problem import HOURS, EVCharging
from devcg_env.problems.fleets.reader import read_fleet
from devcg_env.tables import parse_hour, read_demand

# kW: the BDEW H25 household profile on a January working day, for 50 homes of 3,500 kWh a year.
DEMAND = (
    *(12.99, 11.16, 10.57, 10.47, 10.93, 12.44, 16.09, 17.50, 16.45, 15.89, 16.04, 17.59),
    *(18.37, 18.21, 17.78, 18.37, 20.99, 26.22, 29.14, 28.86, 26.33, 23.51, 20.79, 16.69),
)
FLEET = tuple(
    {"alpha": alpha, "capacity_kwh": 30, "initial_soc": charge, "target_soc": 0.9}
    for alpha, charge in [(10, 0.1), (4, 0.15), (8, 0.23), (7, 0.14)]
)

_Hour = Annotated[float, BeforeValidator(parse_hour)]
_Fraction = Annotated[NonNegative, Field(le=1)]


class Vehicle(Model):
    name: str | None = None
    alpha: Positive
    energy_kwh: NonNegative | None = None
    capacity_kwh: Positive | None = None
    initial_soc: _Fraction | None = None
    target_soc: _Fraction | None = None
    arrival: _Hour | None = None
    departure: _Hour | None = None
    max_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        battery = [self.capacity_kwh, self.initial_soc, self.target_soc]
        if battery.count(None) != (0 if self.energy_kwh is None else 3):
            raise ValueError("give either energy_kwh, or all of capacity_kwh, initial_soc and target_soc")
        if (self.target_soc or 0) < (self.initial_soc or 0):
            raise ValueError("target_soc lies below initial_soc")
        return self

    def resolved(self, name: str) -> dict[str, Any]:
        fields = self.model_dump(exclude_none=True)
        if self.energy_kwh is None:
            fields["energy_kwh"] = fields.pop("capacity_kwh") * (
                fields.pop("target_soc") - fields.pop("initial_soc")
            )
        return {"name": name} | {
            key: fields[key] for key in Vehicle.model_fields if key in fields and key != "name"
        }


class ChargingScenario(Model):
    beta: NonNegative = 0.005
    demand: Any = DEMAND
    fleet: Any = FLEET

    def build(self, folder: Path) -> EVCharging:
        demand, fleet, sources = self.demand, self.fleet, []
        if isinstance(demand, str | Path | Mapping):
            curve = read_demand(demand, folder)
            demand = curve.kw
            sources.append(f"Demand read from {curve.source}")
        if isinstance(fleet, str | Path | Mapping):
            table = read_fleet(fleet, folder)
            fleet = table.vehicles
            sources.append(f"Fleet read from {table.source}")
        demand = finite_array(demand, "demand")
        if demand.shape != (HOURS,):
            raise InputError(f"demand must be a file or {HOURS} hourly values in kW, not {demand.size}.")
        if np.abs(demand).max() > LARGEST:
            raise InputError(f"demand must stay within {LARGEST:g} kW.")
        if not isinstance(fleet, list | tuple):
            raise InputError(f"fleet must be a file or a list of vehicles, not {fleet!r}.")
        check_agent_count(len(fleet), "fleet")
        vehicles = [validated(Vehicle, entry, "key", f"fleet[{index}]") for index, entry in enumerate(fleet)]
        names = agent_names([vehicle.name for vehicle in vehicles], "fleet")
        resolved = [vehicle.resolved(name) for vehicle, name in zip(vehicles, names, strict=True)]
        problem = EVCharging(resolved, demand.tolist(), self.beta, sources)
        for name, need, limit in zip(names, problem.need, problem.limits, strict=True):
            if need > 0 and not limit.any():
                message = f"{name} can never charge: max_kw is 0, or no hour t has arrival <= t < departure."
                warnings.warn(message, InputWarning, stacklevel=2)
        return problem
