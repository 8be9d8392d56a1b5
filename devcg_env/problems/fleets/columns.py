"""Finding a fleet's header, and the column that holds each field."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from devcg_env.core import InputError
from devcg_env.tables import (
    HEAD_ROWS,
    Cell,
    Column,
    Grid,
    Spec,
    Table,
    cell_text,
    dated_stamp,
    ends_in_totals,
    is_missing,
    is_number,
    is_units_row,
    listing,
    make_table,
    name_key,
    packed_stamp,
    parse_stamp,
    plain_number,
    warn,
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
# What logs call the two ends of a visit. These count only over a column that holds dates or times.
_WHEN = r"(at|on|date|day|time|stamp|hour|datum|zeit|local|utc|gmt|dt|ts)*"
_EVENTS = {
    "arrival": r"(start(ed)?|begin+|from|von|arriv(al|ed?)|ankunft|plug(ged)?in|connect(ion|ed)?"
    r"|d[eé]but|arriv[eé]e)+",
    "departure": r"(end(ed|e)?|stop(ped)?|finish|to|until|bis|depart(ure|ed)?|abfahrt"
    r"|plug(ged)?out|unplug(ged)?|disconnect(ion|ed)?|fin|départ)+",
}
_USUAL = {f: f"(session|transaction|charg(e|ing)|lade)?{_WHEN}{event}{_WHEN}" for f, event in _EVENTS.items()}


def column_names(spec: Spec) -> dict[str, str]:
    """The key `columns`. A time given as [date, time] gains a field such as `arrival_date`."""
    mapping = {}
    for field, name in spec.table("columns", FIELDS).items():
        if isinstance(name, list | tuple):
            if field not in _EVENTS or len(name) != 2:
                raise InputError(f"fleet.columns.{field} must be one name. Only a time may be [date, time].")
            mapping[f"{field}_date"], name = str(name[0]), name[1]
        mapping[field] = str(name)
    return mapping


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


def find_fleet(grid: Grid, mapping: Mapping[str, str], spec: Spec) -> tuple[Table, dict[str, Column]]:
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
        warn(f"{table.place(-1)} was left out as a row of totals.")
        table.rows.pop()
        table.row_numbers.pop()
    table = table.where(spec)
    return table, _with_usual_times(table, _field_columns(table, mapping))


def unused_columns(table: Table, columns: Mapping[str, Column]) -> list[Column]:
    return [column for column in table.columns if column.name and column not in columns.values()]


def warn_of_near_misses(table: Table, columns: Mapping[str, Column]) -> None:
    """A misspelt optional column, or one of times, would otherwise be dropped in silence."""
    absent = {name_key(field): field for field in FIELDS if field not in columns}
    no_times = [field for field in _EVENTS if field not in columns]
    for column in unused_columns(table, columns):
        key, kind = name_key(column.name), _time_kind(table, column)
        if no_times and re.search("duration|dauer|length", key):
            warn(f"{table.grid.origin}: column {column} was not used. A visit needs its start and its end.")
            continue
        near = get_close_matches(key, absent, n=1, cutoff=0.75)
        near += [name for name in absent if name in key and name != "name"]
        fields = [
            absent[name]
            for name in near
            if name == "name" or kind or any(map(is_number, table.sample(column)))
        ]
        if kind in ("stamp", "clock") or any(_is_usual(column, field) for field in no_times):
            fields = sorted(no_times, key=lambda field: field not in fields and not _is_usual(column, field))
        value = str(column)
        if (
            kind in ("stamp", "date")
            and "arrival" in columns
            and not fields
            and not _is_dated(table, columns, "arrival")
        ):
            fields, value = ["arrival"], f"[{column}, {columns['arrival']}]"
        if fields:
            warn(
                f"{table.grid.origin}: column {column} was not used. If it belongs to {fields[0]}, "
                f"set columns = {{ {fields[0]} = {value} }} in fleet."
            )


def _time_kind(table: Table, column: Column) -> str | None:
    """What most cells hold: a "stamp", a "date", a "clock" time, or an "hour" as a number."""
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    says_when = re.search("time|date|hour|zeit|datum", column.name.lower()) or any(
        _is_usual(column, f) for f in _EVENTS
    )
    # Other numbers than packed stamps count as times only under a header that says so.
    read_number = dated_stamp if says_when else packed_stamp
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell) or read_number(cell))]
    if len(stamps) > len(cells) / 2:
        return "clock" if not stamps[0].date else "stamp" if any(stamp.minute for stamp in stamps) else "date"
    is_hour = (
        re.search("time|hour|zeit", column.name.lower())
        and cells
        and all(0 <= (plain_number(cell) or 0) <= 24 and is_number(cell) for cell in cells)
    )
    return "hour" if is_hour else None


def _is_blank_or_timed(cell: Cell) -> bool:
    return is_missing(cell) or (
        (stamp := parse_stamp(cell) or packed_stamp(cell)) is not None and stamp.minute is not None
    )


def _is_usual(column: Column, field: str) -> bool:
    return bool(re.fullmatch(_USUAL[field], name_key(re.sub(r"[(\[].*[)\]]", "", column.name))))


def _is_dated(table: Table, columns: Mapping[str, Column], field: str) -> bool:
    has_stamps = field in columns and any(map(dated_stamp, table.sample(columns[field])))
    return has_stamps or f"{field}_date" in columns


def _with_usual_times(table: Table, columns: dict[str, Column]) -> dict[str, Column]:
    """Adds the start and the end of a log's visits, and their dates, where just one column could be each."""
    kinds = {column: _time_kind(table, column) for column in unused_columns(table, columns)}

    def only(name: str, field: str, *wanted: str) -> dict[str, Column]:
        found = [column for column in kinds if kinds[column] in wanted and _is_usual(column, field)]
        if name == "arrival_date":
            found = found or [
                c for c in kinds if kinds[c] == "date" and re.fullmatch(_WHEN, name_key(c.name))
            ]
        return {name: found[0]} if len(found) == 1 else {}

    times = {
        k: v for field in _EVENTS for k, v in only(field, field, "stamp", "clock", "hour").items()
    } | columns
    for field in _EVENTS.keys() - times.keys() if _EVENTS.keys() & times.keys() else ():
        # Beside the other end, a column counts even if all its visits fall on midnight or are unfinished.
        found = [c for c in kinds if _is_usual(c, field) and all(map(_is_blank_or_timed, table.sample(c)))]
        times |= {field: found[0]} if len(found) == 1 else {}
    columns = times if _EVENTS.keys() <= times.keys() else columns
    for field in _EVENTS:
        if not _is_dated(table, columns, field) and (field in columns or field == "arrival"):
            columns |= only(f"{field}_date", field, "date")
    return columns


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
