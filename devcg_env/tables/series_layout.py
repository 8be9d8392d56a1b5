"""Where a series lies in its file: under titles, without a header, or one day to a row."""

import re
from collections import Counter

from devcg_env.core import InputError
from devcg_env.tables.clock import FEWEST_HOURS
from devcg_env.tables.grid import HEAD_ROWS, Grid, Row
from devcg_env.tables.numerals import is_number
from devcg_env.tables.spec import Spec
from devcg_env.tables.stamps import parse_stamp
from devcg_env.tables.table import Column, Table, cell_text, ends_in_totals, is_units_row, make_table
from devcg_env.tables.units import units_in


def holds_curve(grid: Grid) -> bool:
    shapes = Counter(_shape(row) for row in grid.rows[:HEAD_ROWS])
    return any(count * len(shape) >= FEWEST_HOURS for shape, count in shapes.items())


def find_curve(grid: Grid, spec: Spec) -> Table:
    """A table with one reading to a row."""
    first_data = _first_data_row(grid)
    table = make_table(grid, _header_row(grid, first_data), first_data)
    while len(table.rows) > 1 and (_is_note(table.rows[-1]) or ends_in_totals(table.rows)):
        table.rows.pop()
        table.row_numbers.pop()
    return _one_reading_to_a_row(table.where(spec))


def _shape(row: Row) -> frozenset[tuple[bool, int]]:
    """(is a number, position) for each number and stamp, so that stamps sort first."""
    numbers = {(True, i) for i, cell in enumerate(row) if is_number(cell)}
    return frozenset(numbers | {(False, i) for i, cell in enumerate(row) if parse_stamp(cell)})


def _first_data_row(grid: Grid) -> int:
    shapes = [_shape(row) for row in grid.rows[:HEAD_ROWS]]
    counts = Counter(shape for shape in reversed(shapes) if shape)
    if not counts:
        raise InputError(
            f"{grid.origin} has no rows of numbers. Separate cells with commas, semicolons or tabs."
        )
    typical = max(counts, key=lambda shape: counts[shape] * sum(is_number for is_number, _ in shape))
    first = shapes.index(typical)
    # Rows just above with a value missing are data too, if they have their stamp.
    while first > 0 and min(typical) in shapes[first - 1]:
        first -= 1
    return first


def _header_row(grid: Grid, first_data: int) -> int | None:
    def filled(row: int) -> int:
        return sum(cell != "" for cell in grid.rows[row])

    if first_data == 0:
        return None
    above = first_data - 1
    if above > 0 and is_units_row(grid.rows[above]) and filled(above - 1) >= filled(above):
        return above - 1
    # Spreadsheets pad a title with empty cells, which leaves only its unit to tell it from "Time,".
    first_cell, *rest = grid.rows[above]
    stands_alone = not rest or (filled(above) == 1 and bool(units_in(cell_text(first_cell))))
    is_title = stands_alone and filled(first_data) > 1
    return None if is_title else above


def _is_note(row: Row) -> bool:
    return not _shape(row) and any(len(cell_text(cell).split()) > 1 for cell in row)


def _one_reading_to_a_row(table: Table) -> Table:
    def rebuilt(names: list[str], readings: list[tuple[int, Row]]) -> Table:
        columns = [Column(index, name) for index, name in enumerate(names)]
        rows, row_numbers = [row for _, row in readings], [number for number, _ in readings]
        return Table(table.grid, columns, rows, row_numbers, table.preamble)

    hours = [c for c in table.columns if re.fullmatch(r"(?i)(h|he|hour)? ?\d\d?", c.name)]
    clocks = [c for c in table.columns if (stamp := parse_stamp(c.name)) and not stamp.date]
    times = max(hours, clocks, key=len)
    if len(times) >= 24:
        others = [c for c in table.columns if c not in times]
        kept = [c for c in others if not any(map(is_number, table.sample(c)))]
        labels = [re.sub(r"\D", "", c.name) if times is hours else c.name for c in times]
        readings: list[tuple[int, Row]] = [
            (number, (*(row[c.index] for c in kept), label, row[time.index]))
            for number, row in zip(table.row_numbers, table.rows, strict=True)
            for time, label in zip(times, labels, strict=True)
        ]
        return rebuilt([*(c.name for c in kept), "hour", ""], readings)
    values = [cell for cell in table.rows[0] if cell != ""]
    if len(table.rows) == 1 and len(values) >= FEWEST_HOURS:
        return rebuilt([""], [(table.row_numbers[0], (cell,)) for cell in values])
    return table
