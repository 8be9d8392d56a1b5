"""What all time series share: finding the column of values, and the rows of the span."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from devcg_env.core import InputError
from devcg_env.tables.days import Day, select_day
from devcg_env.tables.grid import HEAD_ROWS, Cell, Grid, PricedCell
from devcg_env.tables.loading import load_grid
from devcg_env.tables.money import with_prices_as_numbers
from devcg_env.tables.numerals import Number, is_missing, is_number, read_numbers
from devcg_env.tables.series_layout import find_curve, holds_curve
from devcg_env.tables.spec import Spec
from devcg_env.tables.table import Column, Table, cell_text, listing, name_key, name_words
from devcg_env.tables.time_columns import find_time_columns, plain_number, warn_of_unread_times
from devcg_env.tables.units import units_in

SERIES_KEYS = ("column", "unit", "time_column", "stamps")
PRICE_WORDS = {"price", "cost", "tariff", "preis"}

_LABEL_WORDS = {
    *("id", "index", "row", "no", "nr", "number", "year", "month", "day", "weekday", "week", "minute"),
    *("status", "quality", "flag", "note", "notes", "comment"),
    *("temp", "temperature", "temperatur", "voltage", "frequency", "kvar", "kvarh", "mvar"),
}


@dataclass(frozen=True)
class Series:
    """`values` holds the mean in each step of the span. `source` says in one line what was read."""

    values: list[float]
    source: str


def read_column(
    spec: Spec, fit: Callable[[Column], int], any_scale: bool = False, are_prices: bool = False
) -> tuple[Table, Column, Day, dict[int, Number]]:
    """The table, its column of values, the rows of the span, and the number in each of those rows.

    `fit` is above 0 for a header that names the quantity, and below 0 for one that names another.
    With `any_scale` only the values' ratios matter. If they `are_prices`, cells may name money.
    """
    name = spec.text("column")
    prepared = with_prices_as_numbers if are_prices else lambda grid: grid
    grid = load_grid(spec, lambda head: _could_be_meant(prepared(head), name))
    table = find_curve(prepared(grid), spec)
    column = table.find(name, f"{spec.kind}.column") if name else None
    time_columns = find_time_columns(table, spec, column)
    column = column or _only_column(table, time_columns.all, spec, fit)
    warn_of_unread_times(table, time_columns, column)
    day = select_day(table, time_columns, spec)
    numbers = read_numbers(table, column, day.minutes, spec, any_scale=any_scale)
    if not numbers:
        raise InputError(f"{table.place(min(day.minutes, default=0), column)}: the day has no values.")
    units = {
        row: number.suffix or _price_unit(table.rows[row][column.index]) for row, number in numbers.items()
    }
    rows = {unit: row for row, unit in units.items() if unit}
    if len(rows) > 1:
        place = table.place(list(rows.values())[-1], column)
        raise InputError(f"{place}: the cells have different units. Write all in one.")
    return table, column, day, numbers


def titles(table: Table) -> list[str]:
    """A line with a number, such as the year's total, gives that number's unit and not the table's."""
    return [cell_text(cell) for row in table.preamble if not any(map(is_number, row)) for cell in row]


def describe(spec: Spec, table: Table, column: Column, day: Day, values: str) -> str:
    sheet = table.grid.sheet and f"sheet {table.grid.sheet!r}"
    label, edge = day.label and f"day {day.label}", day.stamps_mark_ends and "stamped at their end"
    parts = (spec.path.name, sheet, f"column {column}", label, day.clock, values, edge)
    return ", ".join(part for part in parts if part)


def _price_unit(cell: Cell) -> str:
    return f"{cell.money}/{cell.energy.lower()}" if isinstance(cell, PricedCell) else ""


def _could_be_meant(grid: Grid, name: str | None) -> bool:
    keys = {name_key(cell) for row in grid.rows[:HEAD_ROWS] for cell in row}
    return holds_curve(grid) and (name is None or name.isdigit() or name_key(name) in keys)


def _only_column(
    table: Table, time_columns: list[Column], spec: Spec, fit: Callable[[Column], int]
) -> Column:
    numeric = [c for c in table.columns if c not in time_columns and _holds_numbers(table, c)]
    if not numeric:
        raise InputError(
            f"{table.grid.origin} has no column of plain numbers for the {spec.kind}. Its columns are "
            f"{listing(table.columns)}. Put a unit or currency in the header, not in the cells."
        )
    labels = [
        c for c in numeric if name_words(c.heading) & _LABEL_WORDS or (numeric[1:] and _is_label(table, c))
    ]
    candidates = [c for c in numeric if fit(c) > 0 or (fit(c) == 0 and c not in labels)]
    # Beside a column that is named as the price, sums of money are what the energy cost.
    unsummed = [c for c in candidates if not _holds_sums_of_money(table, c)]
    if any(fit(c) > 0 for c in unsummed):
        candidates = unsummed
    if len(candidates) != 1:
        likeliest = max(candidates, key=lambda c: (fit(c), len(set(table.sample(c))) > 1), default='"..."')
        raise InputError(
            f"{table.grid.origin} does not say which column holds the {spec.kind}: it has numbers in "
            f"{listing(candidates or numeric)}. Choose one in {spec.kind}, such as column = {likeliest}."
        )
    return candidates[0]


def _holds_numbers(table: Table, column: Column) -> bool:
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    # A column full of faults must still count, or its neighbour would be read in its place.
    return sum(map(is_number, cells)) > (0 if units_in(column.heading) else len(cells) / 2)


def _holds_sums_of_money(table: Table, column: Column) -> bool:
    has_money = any(isinstance(cell, PricedCell) and not cell.energy for cell in table.sample(column))
    return has_money and not re.search(r"(?i)wh\b", column.heading)


def _is_label(table: Table, column: Column) -> bool:
    """A meter's number, or the unnamed index that data-frame libraries write first."""
    cells = [cell_text(row[column.index]) for row in table.rows[:24]]
    if len(set(cells)) <= len(cells) / 4 and all(re.fullmatch(r"\d{8,}", cell) for cell in cells):
        return True
    first = plain_number(cells[0]) or 0
    counts = all(plain_number(cell) == first + step for step, cell in enumerate(cells))
    return column.index == 0 and not column.name and counts
