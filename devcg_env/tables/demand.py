"""A site's load on one day, as 24 hourly values in kW."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.days import Day, select_day
from devcg_env.tables.demand_unit import settle_unit, stated_unit
from devcg_env.tables.grid import HEAD_ROWS, Grid
from devcg_env.tables.loading import load_grid
from devcg_env.tables.numerals import Number, is_missing, is_number, read_numbers
from devcg_env.tables.resampling import hourly_means, interval_minutes
from devcg_env.tables.series_layout import find_curve, holds_curve
from devcg_env.tables.spec import Spec
from devcg_env.tables.table import Column, Table, listing, name_key, name_words
from devcg_env.tables.time_columns import find_time_columns, plain_number, warn_of_unread_times
from devcg_env.tables.units import UNITS, Unit, units_in

_KEYS = ("column", "day", "peak_kw", "unit", "time_column", "date_order", "stamps")
_NOT_LOAD_WORDS = {
    *("id", "index", "row", "no", "nr", "number", "year", "month", "day", "weekday", "week", "minute"),
    *("status", "quality", "flag", "note", "notes", "comment", "price", "cost", "tariff", "preis"),
    *("temp", "temperature", "temperatur", "voltage", "frequency", "kvar", "kvarh", "mvar"),
}
_REGISTER_WORDS = {"cumulative", "register", "zählerstand"}


@dataclass(frozen=True)
class Demand:
    """`kw` holds the mean power in each hour from midnight. `source` says in one line what was read."""

    kw: list[float]
    source: str


def read_demand(spec: str | Path | Mapping[str, Any], base: Path) -> Demand:
    """Read the `demand` entry of a scenario. A relative path starts at the folder `base`."""
    settings = Spec("demand", spec, base, _KEYS)
    peak_kw = settings.positive_number("peak_kw")
    unit_name = settings.choice("unit", [unit.name for unit in UNITS.values()])
    column_name = settings.text("column")

    table = find_curve(load_grid(settings, lambda grid: _could_be_meant(grid, column_name)))
    column = table.find(column_name, "demand.column") if column_name else None
    time_columns = find_time_columns(table, settings, column)
    column = column or _only_load_column(table, time_columns.all)
    warn_of_unread_times(table, time_columns, column)
    day = select_day(table, time_columns, settings)
    interval = interval_minutes(table, day)
    numbers = read_numbers(table, column, day.minutes, settings, any_scale=peak_kw is not None)
    if not numbers:
        raise InputError(f"{table.place(min(day.minutes), column)}: the day has no values.")
    _refuse_mixed_units(table, column, numbers)

    unit: Unit | None
    if unit_name:
        unit = UNITS[unit_name.lower()]
    elif peak_kw:
        stated = stated_unit(table, column, numbers)
        unit = stated[0] if len(stated) == 1 else None
    else:
        unit = settle_unit(table, column, numbers, interval)
    is_energy = unit is not None and unit.is_energy
    values = {row: number.value for row, number in numbers.items()}
    factor = (unit.factor if unit else 1.0) * (60 / interval if is_energy else 1.0)
    means = hourly_means(table, column, day, values, interval, is_energy)
    _check_not_a_register(table, column, means, is_energy)
    kw = [factor * mean for mean in means]

    source = _describe(settings, table, column, day, interval, unit, peak_kw is not None)
    if peak_kw is not None:
        peak = max(kw)
        if peak <= 0:
            raise InputError(
                f"{table.grid.origin}, column {column} never rises above 0 on that day, "
                "so it cannot be rescaled. Remove peak_kw from demand."
            )
        kw = [value / peak * peak_kw for value in kw]
        source += f", rescaled to a peak of {peak_kw:g} kW"
    return Demand(kw, source)


def _could_be_meant(grid: Grid, column_name: str | None) -> bool:
    if column_name is None or column_name.isdigit():
        return holds_curve(grid)
    keys = {name_key(cell) for row in grid.rows[:HEAD_ROWS] for cell in row}
    return holds_curve(grid) and name_key(column_name) in keys


def _only_load_column(table: Table, time_columns: list[Column]) -> Column:
    numeric = [c for c in table.columns if c not in time_columns and _holds_numbers(table, c)]
    if not numeric:
        raise InputError(
            f"{table.grid.origin} has no column of load values. Its columns are {listing(table.columns)}."
        )
    candidates = [
        column
        for column in numeric
        if units_in(column.heading)
        or not (name_words(column.heading) & _NOT_LOAD_WORDS or _counts_rows(table, column, len(numeric)))
    ]
    if len(candidates) != 1:
        candidates = candidates or numeric
        raise InputError(
            f"{table.grid.origin} does not say which column holds the load: it has numbers in "
            f"{listing(candidates)}. Choose one in demand, such as column = {candidates[0]}."
        )
    return candidates[0]


def _holds_numbers(table: Table, column: Column) -> bool:
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    # A load column full of faults must still count, or its neighbour would be read in its place.
    return sum(map(is_number, cells)) > (0 if units_in(column.heading) else len(cells) / 2)


def _counts_rows(table: Table, column: Column, numeric_columns: int) -> bool:
    """The unnamed index that data-frame libraries write first."""
    numbers = [plain_number(row[column.index]) for row in table.rows[:24]]
    counts = None not in numbers and all(b == (a or 0) + 1 for a, b in pairwise(numbers))
    return numeric_columns > 1 and column.index == 0 and not column.name and counts


def _refuse_mixed_units(table: Table, column: Column, numbers: dict[int, Number]) -> None:
    rows = {number.suffix: row for row, number in numbers.items() if number.suffix}
    if len(rows) > 1:
        row = list(rows.values())[-1]
        raise InputError(f"{table.place(row, column)}: the cells have different units. Write all in one.")


def _check_not_a_register(table: Table, column: Column, means: list[float], is_energy: bool) -> None:
    """A meter's running total would pass for a huge, flat load."""
    rise = means[-1] - means[0]
    if rise <= 0 or any(later < earlier for earlier, later in pairwise(means)):
        return
    message = (
        f"{table.grid.origin}, column {column} never falls, like a meter's running total. "
        "Demand needs the power or the energy of each interval."
    )
    if name_words(column.name) & _REGISTER_WORDS:
        raise InputError(message)
    if is_energy and means[0] > rise:
        warnings.warn(message, InputWarning, stacklevel=2)


def _describe(
    spec: Spec, table: Table, column: Column, day: Day, interval: int, unit: Unit | None, is_rescaled: bool
) -> str:
    values = "hourly values" if interval == 60 else f"{interval}-minute values"
    if unit:
        values += f" in {unit.name}"
    elif not is_rescaled:
        values += " without a unit, taken as kW"
    parts = (
        spec.path.name,
        table.grid.sheet and f"sheet {table.grid.sheet!r}",
        f"column {column}",
        day.label and f"day {day.label}",
        day.is_utc and "times in UTC",
        values,
        day.stamps_mark_ends and "stamped at their end",
    )
    return ", ".join(part for part in parts if part)
