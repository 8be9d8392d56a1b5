"""The unit of a load column, from the most specific place that states one."""

import warnings

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.numerals import Number, is_number
from devcg_env.tables.table import Column, Table, cell_text, name_words
from devcg_env.tables.units import UNITS, Unit, has_unclear_unit, units_in

_ENERGY_WORDS = {"energy", "consumption", "usage", "energie", "verbrauch", "arbeit"}
_REMEDY = 'Set unit in demand, such as unit = "kW", or unit = "kWh" for energy per interval.'


def stated_unit(table: Table, column: Column, numbers: dict[int, Number]) -> list[Unit]:
    """The units beside the values, or else in the header, a column of units, or the lines above."""
    if beside := [UNITS[number.suffix] for number in numbers.values() if number.suffix in UNITS]:
        return list(dict.fromkeys(beside))
    if in_header := units_in(column.unit_label) or units_in(column.name):
        return in_header
    in_rows = [cell_text(cell).lower() for row in numbers for cell in table.rows[row]]
    if in_column := [UNITS[text] for text in in_rows if text in UNITS and text != "w"]:
        return list(dict.fromkeys(in_column))
    if has_unclear_unit(column.heading):
        return []
    # A line with a number, such as the year's total, gives that number's unit and not the table's.
    lines = [row for row in table.preamble if not any(map(is_number, row))]
    return list(dict.fromkeys(unit for row in lines for cell in row for unit in units_in(cell_text(cell))))


def settle_unit(table: Table, column: Column, numbers: dict[int, Number], interval: int) -> Unit | None:
    """The one stated unit, or None where the values can be taken as kW."""
    units = stated_unit(table, column, numbers)
    place = table.place(min(numbers), column)
    if len(units) > 1:
        raise InputError(f"{place}: the file names {' and '.join(unit.name for unit in units)}. {_REMEDY}")
    if units:
        return units[0]
    if has_unclear_unit(column.heading) or any(number.suffix for number in numbers.values()):
        raise InputError(f"{place}: the unit is not clearly one of real power or energy. {_REMEDY}")
    if interval < 60:
        doubt = f"{place}: no unit says whether the values are kW, or kWh per {interval} minutes"
        if name_words(column.name) & _ENERGY_WORDS:
            raise InputError(f"{doubt}. {_REMEDY}")
        warnings.warn(f"{doubt}. They were read as kW. {_REMEDY}", InputWarning, stacklevel=2)
    return None
