"""Finding a fleet's header, and the column that holds each field."""

import re
import warnings
from collections.abc import Mapping
from difflib import get_close_matches

from devcg_env.core import InputError, InputWarning
from devcg_env.tables import (
    HEAD_ROWS,
    Cell,
    Column,
    Grid,
    Table,
    cell_text,
    ends_in_totals,
    is_number,
    is_units_row,
    listing,
    make_table,
    name_key,
)

# Headers are compared without case, spacing and punctuation. A unit may follow the name.
_HEADERS = {
    "name": r"(vehicle)?name",
    "alpha": r"alpha|\u03b1",
    "energy_kwh": r"energy([km]?wh)?",
    "capacity_kwh": r"(battery)?capacity([km]?wh)?",
    "initial_soc": r"initialsoc(pct|percent)?",
    "target_soc": r"targetsoc(pct|percent)?",
    "arrival": r"arrival(time|hour|h)?",
    "departure": r"departure(time|hour|h)?",
    "max_kw": r"max(power([km]?w)?|[km]?w)",
}
FIELDS = tuple(_HEADERS)


def header_row(grid: Grid, mapping: Mapping[str, str]) -> int | None:
    """The row that names the most fields."""
    mapped = {name_key(name) for name in mapping.values() if not name.isdigit()}
    scores = [
        sum(name_key(cell) in mapped or _field_named(cell) is not None for cell in row if cell != "")
        for row in grid.rows[:HEAD_ROWS]
    ]
    # Of equals, the widest: "Name: depot" may stand above the table.
    best = max(range(len(scores)), key=lambda row: (scores[row], len(grid.rows[row])), default=None)
    return best if best is not None and scores[best] else None


def find_fleet(grid: Grid, mapping: Mapping[str, str]) -> tuple[Table, dict[str, Column]]:
    header = header_row(grid, mapping)
    if header is None:
        # No name is known, so columns are mapped by position or a message will list them.
        first_data = next((i for i, row in enumerate(grid.rows) if any(map(is_number, row))), 1)
        header = first_data - 1 if first_data else None
    else:
        first_data = header + 1
        first_data += first_data < len(grid.rows) - 1 and is_units_row(grid.rows[first_data])
    table = make_table(grid, header, first_data)
    if ends_in_totals(table.rows):
        warnings.warn(f"{table.place(-1)} was left out as a row of totals.", InputWarning, stacklevel=2)
        table.rows.pop()
        table.row_numbers.pop()
    return table, _field_columns(table, mapping)


def unused_columns(table: Table, columns: Mapping[str, Column]) -> list[Column]:
    return [column for column in table.columns if column.name and column not in columns.values()]


def warn_of_near_misses(table: Table, columns: Mapping[str, Column]) -> None:
    """A misspelt optional column would otherwise be dropped in silence."""
    absent = {name_key(field): field for field in FIELDS if field not in columns}
    for column in unused_columns(table, columns):
        key = name_key(column.name)
        near = get_close_matches(key, absent, n=1, cutoff=0.75)
        near += [name for name in absent if name in key and name != "name"]
        if near:
            field = absent[near[0]]
            warnings.warn(
                f"{table.grid.origin}: column {column} was not used. If it holds {field}, "
                f"set columns = {{ {field} = {column} }} in fleet.",
                InputWarning,
                stacklevel=2,
            )


def _field_named(heading: Cell) -> str | None:
    key = name_key(re.sub(r"[(\[].*[)\]]", "", cell_text(heading)))
    for candidate in (name_key(heading), key):
        for field, pattern in _HEADERS.items():
            if re.fullmatch(pattern, candidate):
                return field
    return None


def _field_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, Column]:
    columns = {field: table.find(name, f"fleet.columns.{field}") for field, name in mapping.items()}
    free = unused_columns(table, columns)
    for field in FIELDS:
        found = [column for column in free if field not in mapping and _field_named(column.heading) == field]
        if len(found) > 1:
            raise InputError(
                f"{table.grid.origin}: the columns {listing(found)} could each hold {field}. "
                f"Choose one in fleet, such as columns = {{ {field} = {found[0].index + 1} }}."
            )
        if found:
            columns[field] = found[0]
    return columns
