"""A fleet: one vehicle to a row."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from devcg_env.core import InputError, counted, unknown
from devcg_env.problems.fleets.charge_levels import SOC_FIELDS, read_charge_levels
from devcg_env.problems.fleets.columns import (
    FIELDS,
    column_names,
    find_fleet,
    header_row,
    unused_columns,
    warn_of_near_misses,
)
from devcg_env.problems.fleets.plug_times import TIME_FIELDS, read_visits
from devcg_env.problems.fleets.selection import select_visits
from devcg_env.tables import (
    UNITS,
    Column,
    Entry,
    Span,
    Spec,
    Table,
    Unit,
    cell_text,
    has_unclear_unit,
    is_missing,
    listing,
    load_grid,
    parse_hour,
    parse_number,
    read_numbers,
    units_in,
    warn,
)

_KEYS = ("columns", "defaults", "units", "soc_unit")
_AMOUNT_UNITS = {
    "alpha": None,
    "energy_kwh": UNITS["kwh"],
    "capacity_kwh": UNITS["kwh"],
    "max_kw": UNITS["kw"],
}
# No vehicle takes more kWh or kW. A greater amount without a unit is more likely in Wh or W.
_GREATEST_AMOUNT = 1000
_BATTERY_FIELDS = ("capacity_kwh", *SOC_FIELDS)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class Fleet:
    """Each vehicle has `alpha` and `energy_kwh`, and may have `name`, `max_kw` and its times."""

    vehicles: list[dict[str, Any]]
    source: str


def read_fleet(entry: Entry, base: Path, span: Span | None = None) -> Fleet:
    """Read the `fleet` entry of a scenario. With a `span`, dated visits have a `stay` in its hours."""
    spec = Spec("fleet", entry, base, _KEYS, span)
    mapping = column_names(spec)
    defaults = {field: _default(field, value) for field, value in spec.table("defaults", FIELDS).items()}
    units = _stated_units(spec)

    grid = load_grid(spec, lambda head: header_row(head, mapping) is not None)
    table, columns = find_fleet(grid, mapping, spec)
    _check_required_fields(table, columns, defaults)
    warn_of_near_misses(table, columns)
    visits, clock = read_visits(table, columns, defaults, spec)
    times, day = select_visits(table, columns, visits, defaults, spec, wraps=span is None)
    table = table.keep(list(times))

    values: dict[str, Mapping[int, Any]] = {
        **{f: _read_amounts(table, columns[f], f, units.get(f), spec) for f in _AMOUNT_UNITS if f in columns},
        **read_charge_levels(table, columns, spec),
        **{
            f: {new: visits[old].hours[f] for new, old in enumerate(times) if f in visits[old].hours}
            for f in TIME_FIELDS
            if f in columns
        },
    }
    if "name" in columns:
        values["name"] = _read_names(table, columns["name"])
    vehicles = []
    for row, own_times in enumerate(times.values()):
        given = {field: by_row[row] for field, by_row in values.items() if row in by_row}
        vehicle = _vehicle(table, columns, row, given, defaults) | own_times
        vehicles.append({k: v for k, v in vehicle.items() if not ("stay" in vehicle and k in TIME_FIELDS)})
    _warn_of_placeholders(table, columns, values)
    return Fleet(vehicles, _describe(spec, table, columns, values, defaults, [day, clock]))


def _default(field: str, value: Any) -> Any:
    if field == "name":
        return str(value)
    if field in TIME_FIELDS:
        try:
            return parse_hour(value)
        except InputError as error:
            raise InputError(f"fleet.defaults.{field}: {error}") from None
    number = parse_number(str(value).strip(), ".")
    if field in SOC_FIELDS:
        if number is None or number.suffix not in ("", "%") or not 0 <= number.value <= 100:
            raise InputError(f'fleet.defaults.{field} must be like 0.8, 80 or "80%", not {value!r}.')
        return number.value / 100 if number.suffix or number.value > 1 else number.value
    if number is None or number.suffix or "," in str(value):
        raise InputError(f"fleet.defaults.{field} must be a number, not {value!r}.")
    _check_amount("fleet.defaults", field, number.value)
    return number.value


def _check_required_fields(table: Table, columns: Mapping[str, Column], defaults: Mapping[str, Any]) -> None:
    known = {*columns, *defaults}
    lacking = [field for field in _BATTERY_FIELDS if field not in known]
    if "energy_kwh" not in known and lacking:
        field = "energy_kwh" if len(lacking) == len(_BATTERY_FIELDS) else lacking[0]
        need = " A vehicle needs energy_kwh, or capacity_kwh, initial_soc and target_soc."
    elif "alpha" not in known:
        field, need = "alpha", ""
    elif not columns:
        field, need = "energy_kwh", ""
    else:
        return
    unit = _AMOUNT_UNITS.get(field)
    likely = [c for c in unused_columns(table, columns) if unit and units_in(c.heading) == [unit]]
    example = likely[0] if len(likely) == 1 else '"..."'
    raise InputError(
        f"{table.grid.origin} has no column for {field}.{need} Its columns are {listing(table.columns)}. "
        f"In fleet, name one with columns = {{ {field} = {example} }} or set defaults = {{ {field} = ... }}."
    )


def _stated_units(spec: Spec) -> dict[str, Unit]:
    """The key `units`, by field."""
    expected = {field: unit for field, unit in _AMOUNT_UNITS.items() if unit}
    stated = {}
    for field, name in spec.table("units", expected).items():
        fitting = [unit for unit in UNITS.values() if unit.is_energy == expected[field].is_energy]
        if (unit := UNITS.get(str(name).strip().lower())) is None or unit not in fitting:
            raise unknown(f"fleet.units.{field}", name, [each.name for each in fitting])
        stated[field] = unit
    return stated


def _unit_in_header(table: Table, column: Column, field: str) -> Unit | None:
    expected = _AMOUNT_UNITS[field]
    if expected is None:
        return None
    if has_unclear_unit(column.heading):
        raise InputError(
            f"{table.place(0, column)}: {field} must be in {expected.name}, and the header suggests another "
            f'unit. Convert if need be, and set units = {{ {field} = "{expected.name}" }} in fleet.'
        )
    return next(iter(units_in(column.unit_label) or units_in(column.name)), None)


def _read_amounts(
    table: Table, column: Column, field: str, stated: Unit | None, spec: Spec
) -> dict[int, float]:
    """By row, in kWh or kW. A unit in the cell outranks the `stated` one, and that the header's."""
    expected, of_column = _AMOUNT_UNITS[field], stated or _unit_in_header(table, column, field)
    numbers = read_numbers(table, column, range(len(table.rows)), spec)
    amounts = {}
    for row, number in numbers.items():
        unit = UNITS.get(number.suffix) if number.suffix else of_column or expected
        fits = unit.is_energy == expected.is_energy if unit and expected else not number.suffix
        if not fits:
            wanted = f"in {expected.name}" if expected else "a plain number"
            found = unit.name if unit else number.suffix
            raise InputError(f"{table.place(row, column)}: {field} must be {wanted}, not in {found}.")
        amounts[row] = number.value * (unit.factor if unit else 1.0)
        _check_amount(table.place(row, column), field, amounts[row])
    too_great = [
        row for row, number in numbers.items() if number.value > _GREATEST_AMOUNT and not number.suffix
    ]
    if expected and not of_column and too_great:
        row, smaller = too_great[0], expected.name.removeprefix("k")
        warn(
            f"{table.place(row, column)} has no unit, and was read as {amounts[row]:,g} {expected.name}, "
            "which is too much for a car. "
            f'State the unit in fleet, such as units = {{ {field} = "{smaller}" }}.'
        )
    return amounts


def _check_amount(place: str, field: str, amount: float) -> None:
    # Charger logs hold visits that took no energy.
    may_be_zero = field == "energy_kwh"
    if not (0 < amount < math.inf or (may_be_zero and amount == 0)):
        bound = "0 or more" if may_be_zero else "above 0"
        raise InputError(f"{place}: {field} must be {bound}, not {amount:g}.")


def _read_names(table: Table, column: Column) -> dict[int, str]:
    names = {}
    for row, cells in enumerate(table.rows):
        text = _TERMINAL_COLOUR.sub("", unicodedata.normalize("NFC", cell_text(cells[column.index])))
        if name := " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split()):
            names[row] = name
    accented = next((row for row, name in names.items() if not name.isascii()), None)
    if table.grid.guessed_encoding and accented is not None:
        warn(
            f"{table.place(accented, column)}: the file is not UTF-8. It was read as "
            f"{table.grid.guessed_encoding}, which gives the name {names[accented]!r}. "
            'Name its code page in fleet, such as encoding = "cp1252".'
        )
    return names


def _vehicle(
    table: Table, columns: Mapping[str, Column], row: int, given: dict[str, Any], defaults: Mapping[str, Any]
) -> dict[str, Any]:
    def lacks(field: str) -> InputError:
        return InputError(
            f"{table.place(row, columns.get(field))}: {field} has no value. "
            f"Fill the cell, or set defaults = {{ {field} = ... }} in fleet."
        )

    # With enough defaults, a note under the table would pass for a vehicle.
    is_blank = given.keys() <= {"name"} and not columns.keys() <= {"name"}
    if is_blank and {"alpha", "energy_kwh"} <= defaults.keys():
        warn(f"{table.place(row)} has no numbers. It was read as a vehicle made of defaults.")
    fields = {**defaults, **given}
    has_battery = all(field in fields for field in _BATTERY_FIELDS)
    # The row's own battery outranks a default energy.
    prefers_battery = "energy_kwh" not in given and any(field in given for field in _BATTERY_FIELDS)
    if has_battery and (prefers_battery or "energy_kwh" not in fields):
        if fields["target_soc"] < fields["initial_soc"]:
            raise InputError(
                f"{table.place(row, columns.get('target_soc'))}: target_soc ({fields['target_soc']:.0%}) "
                f"is below initial_soc ({fields['initial_soc']:.0%})."
            )
        fields["energy_kwh"] = fields["capacity_kwh"] * (fields["target_soc"] - fields["initial_soc"])
    if "energy_kwh" not in fields:
        raise lacks(
            "energy_kwh" if "energy_kwh" in columns else next(f for f in _BATTERY_FIELDS if f not in fields)
        )
    if "alpha" not in fields:
        raise lacks("alpha")
    return {field: fields[field] for field in FIELDS if field in fields and field not in _BATTERY_FIELDS}


def _warn_of_placeholders(
    table: Table, columns: Mapping[str, Column], values: Mapping[str, Mapping[int, Any]]
) -> None:
    """An empty cell asks for the default, but n/a or #REF! may hide a lost value."""
    for field in values:
        for row, cells in enumerate(table.rows):
            cell = cells[columns[field].index]
            if row not in values[field] and cell not in ("", "-") and is_missing(cell):
                warn(f"{table.place(row, columns[field])}: {cell!r} was read as an empty cell.")
                break


def _describe(
    spec: Spec,
    table: Table,
    columns: Mapping[str, Column],
    values: Mapping[str, Mapping[int, Any]],
    defaults: Mapping[str, Any],
    notes: list[str],
) -> str:
    count = len(table.rows)
    read = [
        f if columns[f].name == f else f"{f} from {columns[f]}"
        for f in sorted(columns, key=lambda f: FIELDS.index(f.removesuffix("_date")))
    ]
    applied = [
        f"{field} = {cell_text(v)}" for field, v in defaults.items() if len(values.get(field, ())) < count
    ]
    unused = unused_columns(table, columns)
    sheet = f", sheet {table.grid.sheet!r}" if table.grid.sheet else ""
    parts = (
        f"{spec.path.name}{sheet}, {counted(count, 'vehicle')}: {', '.join(read)}",
        *notes,
        applied and f"defaults {', '.join(applied)}",
        unused and f"not used: {listing(unused)}",
    )
    return "; ".join(part for part in parts if part)
