"""A load curve, as the mean power in kW in each step."""

import re
from itertools import pairwise
from pathlib import Path

from devcg_env.core import InputError, counted
from devcg_env.tables.grid import warn
from devcg_env.tables.numerals import Number
from devcg_env.tables.resampling import interval_minutes, step_means
from devcg_env.tables.series import PRICE_WORDS, SERIES_KEYS, Series, describe, read_column, titles
from devcg_env.tables.spec import Entry, Span, Spec
from devcg_env.tables.table import Column, Table, cell_text, name_words
from devcg_env.tables.units import UNITS, Unit, has_unclear_unit, units_in

_ENERGY_WORDS = {"energy", "consumption", "usage", "energie", "verbrauch", "arbeit"}
_LOAD_WORDS = {"load", "demand", "power", "import", "leistung", "bezug", *_ENERGY_WORDS}
_REGISTER_WORDS = {"cumulative", "register", "zählerstand"}
_REMEDY = 'Set unit in demand, such as unit = "kW", or unit = "kWh" for energy per interval.'


def read_demand(entry: Entry, base: Path, span: Span | None = None) -> Series:
    """Read the `demand` entry of a scenario. A relative path starts at the folder `base`."""
    spec = Spec("demand", entry, base, (*SERIES_KEYS, "peak_kw"), span)
    return _read(spec, spec.positive_number("peak_kw"))


def read_load_shape(entry: Entry, base: Path, kind: str) -> Series:
    """A day's load by the hour, as shares of its peak. `kind` is the scenario's key."""
    return _read(Spec(kind, entry, base, SERIES_KEYS), peak_kw=1.0)


def _read(spec: Spec, peak_kw: float | None) -> Series:
    unit_name = spec.choice("unit", [unit.name for unit in UNITS.values()])
    table, column, day, numbers = read_column(spec, _fit, any_scale=peak_kw is not None)
    interval = interval_minutes(table, day)

    units = [UNITS[unit_name.lower()]] if unit_name else _stated_units(table, column, numbers)
    if interval == 60 and len({unit.factor for unit in units}) == 1:
        units = units[:1]
    if not (unit_name or peak_kw):
        _check_units(table, column, numbers, units, interval)
    unit = units[0] if len(units) == 1 else None
    is_energy = unit is not None and unit.is_energy
    factor = (unit.factor if unit else 1.0) * (60 / interval if is_energy else 1.0)
    means = step_means(table, column, day, numbers, interval, spec, is_energy)
    _check_not_a_register(table, column, means, is_energy)
    kw = [factor * mean for mean in means]

    values = "hourly values" if interval == 60 else f"{interval}-minute values"
    values += f" in {unit.name}" if unit else "" if peak_kw else " without a unit, taken as kW"
    source = describe(spec, table, column, day, values)
    if peak_kw is None:
        return Series(kw, source)
    if (peak := max(kw)) <= 0:
        raise InputError(
            f"{table.grid.origin}, column {column} never rises above 0 on that day, "
            f"so it cannot be rescaled.{' Remove peak_kw from demand.' * ('peak_kw' in spec.values)}"
        )
    rescaled = (
        f"rescaled to a peak of {peak_kw:g} kW" if "peak_kw" in spec.values else "divided by their peak"
    )
    return Series([value / peak * peak_kw for value in kw], f"{source}, {rescaled}")


def _fit(column: Column) -> int:
    words = name_words(column.heading)
    if units_in(column.heading):
        return 2 + bool(words & _LOAD_WORDS)
    is_load = words & _LOAD_WORDS and (words <= _LOAD_WORDS or has_unclear_unit(column.heading))
    return -1 if words & PRICE_WORDS else int(bool(is_load))


def _stated_units(table: Table, column: Column, numbers: dict[int, Number]) -> list[Unit]:
    """The units beside the values, or else in the header, a column of units, or the lines above."""
    if beside := [UNITS[number.suffix] for number in numbers.values() if number.suffix in UNITS]:
        return beside[:1]
    if in_header := units_in(column.unit_label) or units_in(column.name):
        return in_header
    cells = dict.fromkeys(cell_text(cell) for row in numbers for cell in table.rows[row])
    labels = [cell for cell in cells if re.fullmatch(r"(?i)[kmg] ?w ?h?|wh|.*[(\[]\D*[)\]]", cell)]
    # As in a header, (W) may be the western one.
    labels = [cell for cell in labels if units_in(cell) != [UNITS["w"]] or name_words(cell) & _LOAD_WORDS]
    if not any(map(units_in, labels)):
        labels = [] if has_unclear_unit(column.heading) else titles(table)
    return list(dict.fromkeys(unit for label in labels for unit in units_in(label)))


def _check_units(
    table: Table, column: Column, numbers: dict[int, Number], units: list[Unit], interval: int
) -> None:
    place = table.place(min(numbers), column)
    if len(units) > 1:
        raise InputError(f"{place}: the file names {' and '.join(unit.name for unit in units)}. {_REMEDY}")
    if not units and (has_unclear_unit(column.heading) or any(n.suffix for n in numbers.values())):
        raise InputError(f"{place}: the unit is not clearly one of real power or energy. {_REMEDY}")
    if not units and interval < 60:
        doubt = f"{place}: no unit says whether the values are kW, or kWh per {counted(interval, 'minute')}"
        if name_words(column.name) & _ENERGY_WORDS:
            raise InputError(f"{doubt}. {_REMEDY}")
        warn(f"{doubt}. They were read as kW. {_REMEDY}")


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
        warn(message)
