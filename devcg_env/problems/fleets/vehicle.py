"""A scenario's `fleet`: vehicles that are written out or read from a file, checked and named."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from devcg_env.core import (
    Array,
    InputError,
    NonNegative,
    Positive,
    Schema,
    agent_names,
    check_agent_count,
    validated,
)
from devcg_env.problems.fleets.reader import read_fleet
from devcg_env.tables import Span, parse_hour, warn

Hour = Annotated[float, BeforeValidator(parse_hour)]
_Fraction = Annotated[NonNegative, Field(le=1)]


class Vehicle(Schema):
    name: str | None = None
    alpha: Positive
    energy_kwh: NonNegative | None = None
    capacity_kwh: Positive | None = None
    initial_soc: _Fraction | None = None
    target_soc: _Fraction | None = None
    arrival: Hour | None = None
    departure: Hour | None = None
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
            key: fields[key] for key in type(self).model_fields if key in fields and key != "name"
        }


def resolve_fleet(
    fleet: Any, folder: Path, model: type[Vehicle] = Vehicle, span: Span | None = None
) -> tuple[list[dict[str, Any]], list[str]]:
    """Vehicles that each have `name`, `alpha` and `energy_kwh`, and a line on their file if there is one."""
    sources = []
    if isinstance(fleet, str | Path | Mapping):
        table = read_fleet(fleet, folder, span)
        fleet, sources = table.vehicles, [f"Fleet read from {table.source}"]
    if not isinstance(fleet, list | tuple):
        raise InputError(f"fleet must be a file or a list of vehicles, not {fleet!r}.")
    check_agent_count(len(fleet), "fleet")
    vehicles = [validated(model, entry, "key", f"fleet[{index}]") for index, entry in enumerate(fleet)]
    names = agent_names([vehicle.name for vehicle in vehicles], "fleet")
    return [vehicle.resolved(name) for vehicle, name in zip(vehicles, names, strict=True)], sources


def some_of(names: Sequence[str], chosen: Array) -> str:
    listed = [names[index] for index in np.flatnonzero(chosen).tolist()]
    return ", ".join(listed[:3]) + f" and {len(listed) - 3} more" * (len(listed) > 3)


def warn_if_nobody_charges(
    alpha: Array, need: Array, can_charge: Array, first_kwh: Array, causes: str
) -> bool:
    """`first_kwh[step]` is what the site's first kWh costs. A driver values it at 2 alpha need."""
    usable = can_charge & (need > 0)[:, None]
    if usable.any() and not (usable & (first_kwh < (2 * alpha * need)[:, None])).any():
        warn(
            f"No vehicle will charge: a kWh costs at least {first_kwh[usable.any(0)].min():.3g}, and is "
            f"worth at most {(2 * alpha * need).max():.3g} to a driver. Check {causes}, or raise alpha."
        )
        return True
    return False
