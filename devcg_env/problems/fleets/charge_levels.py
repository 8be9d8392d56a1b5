"""States of charge, written as fractions or as percent."""

from collections.abc import Mapping

from devcg_env.core import InputError
from devcg_env.tables import Column, PercentCell, Spec, Table, name_words, read_numbers

SOC_FIELDS = ("initial_soc", "target_soc")

_REMEDY = 'Set soc_unit = "fraction" or soc_unit = "percent" in fleet, or write a % sign in the cells.'


def read_charge_levels(
    table: Table, columns: Mapping[str, Column], spec: Spec
) -> dict[str, dict[int, float]]:
    """Each field's fraction by row. Plain numbers in both columns are judged together."""
    unit = spec.choice("soc_unit", ("fraction", "percent"))
    levels: dict[str, dict[int, float]] = {field: {} for field in SOC_FIELDS if field in columns}
    plain: dict[tuple[str, int], float] = {}
    for field in levels:
        column = columns[field]
        numbers = read_numbers(table, column, range(len(table.rows)), spec)
        says_percent = "%" in column.heading or name_words(column.heading) & {"pct", "percent"}
        is_percent = says_percent and not unit and any(number.value > 1 for number in numbers.values())
        for row, number in numbers.items():
            if number.suffix not in ("", "%"):
                raise InputError(f"{table.place(row, column)}: {field} must be a fraction or a percentage.")
            if isinstance(table.rows[row][column.index], PercentCell):
                levels[field][row] = number.value
            elif number.suffix or is_percent:
                levels[field][row] = number.value / 100
            elif says_percent and not unit and 0 < number.value <= 1:
                raise InputError(
                    f"{table.place(row, column)}: the header says percent, but {number.value:g} and the "
                    f"other values look like fractions. {_REMEDY}"
                )
            else:
                plain[field, row] = number.value

    unit = unit or _unit_of_plain_numbers(table, columns, plain)
    for (field, row), value in plain.items():
        levels[field][row] = value / 100 if unit == "percent" else value
    for field, fractions in levels.items():
        for row, fraction in fractions.items():
            if not 0 <= fraction <= 1:
                raise InputError(
                    f"{table.place(row, columns[field])}: {field} is {100 * fraction:g}%, outside 0 to 100%."
                )
    return levels


def _unit_of_plain_numbers(
    table: Table, columns: Mapping[str, Column], plain: dict[tuple[str, int], float]
) -> str:
    largest = max(plain.values(), default=0.0)
    if largest <= 1:
        return "fraction"
    for (field, row), value in plain.items():
        if 0 < value < 1 or (value == 1 and field == "target_soc"):
            raise InputError(
                f"{table.place(row, columns[field])}: {value:g} looks like a fraction, but {largest:g} "
                f"elsewhere looks like percent. {_REMEDY}"
            )
    return "percent"
