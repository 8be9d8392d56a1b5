"""A fleet's arrivals and departures: hours, clock times, or the stamps of a charger's log."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from devcg_env.core import InputError
from devcg_env.tables import (
    MINUTES_PER_DAY,
    Calendar,
    Column,
    Spec,
    Stamp,
    Table,
    dated_stamp,
    is_missing,
    midnight,
    parse_hour,
    parse_stamp,
    plain_number,
    read_calendar,
    to_local_time,
    warn,
    zone_of_columns,
)

TIME_FIELDS = ("arrival", "departure")

_Key = tuple[str, int]


@dataclass(frozen=True)
class Visit:
    """`hours` has the times of day that the row gives. With a date, it begins at the moment `arrived`.

    `fault` says which of its times cannot be read. That matters only if the visit is among those chosen.
    """

    hours: dict[str, float]
    arrived: int | None
    minutes: int | None
    fault: str | None = None


def read_visits(
    table: Table, columns: Mapping[str, Column], defaults: Mapping[str, float], spec: Spec
) -> tuple[list[Visit], str]:
    """Each row's visit on the local clock, and a note on that clock."""
    hours, stamps, faults = _read_cells(table, columns)
    rows = [row for row in range(len(table.rows)) if stamps["arrival", row].date]
    both = [row for row in rows if stamps["departure", row].date]
    cells = {
        stamps[field, row].date: (row, columns.get(f"{field}_date") or columns[field])
        for field, dated in (("departure", both), ("arrival", rows))
        for row in reversed(dated)
    }

    # With day and month swapped, a night's stay would last a month.
    def total_days(dates: Calendar) -> int:
        return sum(
            abs(dates[stamps["departure", r].date] - dates[stamps["arrival", r].date]).days for r in both
        )

    dates, is_certain = read_calendar(table, cells, spec, total_days)
    moments = {key: round(60 * hour) for key, hour in hours.items()}
    for row in rows:
        start, end = ("arrival", row), ("departure", row)
        day = midnight(dates[stamps[start].date])
        moments[start] = day + moments.get(start, round(60 * defaults.get("arrival", 0)))
        moments[end] = moments.get(end, round(60 * defaults.get("departure", 24)))
        if stamps[end].date:
            moments[end] += midnight(dates[stamps[end].date])
        else:
            moments[end] += day + MINUTES_PER_DAY * (day + moments[end] < moments[start])
    written = dict(moments)
    clock = to_local_time(table, moments, {key: stamps[key].zone for key in hours}, spec, is_certain)
    hours |= {key: moments[key] % MINUTES_PER_DAY / 60 for key in hours if moments[key] != written[key]}

    visits = []
    for row in range(len(table.rows)):
        arrived = moments["arrival", row] if stamps["arrival", row].date else None
        minutes = None if arrived is None else moments["departure", row] - arrived
        own_hours = {field: hours[field, row] for field in TIME_FIELDS if (field, row) in hours}
        visits.append(Visit(own_hours, arrived, minutes, faults.get(row)))
    return visits, clock


def _read_cells(
    table: Table, columns: Mapping[str, Column]
) -> tuple[dict[_Key, float], dict[_Key, Stamp], dict[int, str]]:
    """By field and row, the hours given and each stamp's date and zone. By row, what is unreadable."""
    hours: dict[_Key, float] = {}
    stamps: dict[_Key, Stamp] = {}
    plain: dict[_Key, str] = {}
    faults: dict[int, str] = {}
    for field in TIME_FIELDS:
        column, date_column = columns.get(field), columns.get(f"{field}_date")
        zone = zone_of_columns(column, date_column) if column else ""
        for row in range(len(table.rows)):
            try:
                hour, stamp = _read_time(table, row, column, date_column)
            except InputError as error:
                faults.setdefault(row, str(error))
                hour, stamp = None, Stamp("", None)
            stamps[field, row] = Stamp(stamp.date, None, zone=stamp.zone or zone)
            if hour is not None:
                hours[field, row] = hour
                if column and plain_number(cell := table.rows[row][column.index]) == hour:
                    plain[field, row] = str(cell)
    _check_plain_hours(table, columns, hours, plain)
    return hours, stamps, faults


def _read_time(
    table: Table, row: int, column: Column | None, date_column: Column | None
) -> tuple[float | None, Stamp]:
    """One end of a visit: its hour of the day if that is given, and a stamp with any date and zone."""
    hour, stamp = None, Stamp("", None)
    if column and not is_missing(cell := table.rows[row][column.index]):
        stamp = dated_stamp(cell) or parse_stamp(cell) or stamp
        if stamp.minute is not None and (stamp.date or stamp.zone):
            hour = stamp.minute / 60
        else:
            number = plain_number(cell)
            try:
                hour = parse_hour(cell if number is None else number)
            except InputError as error:
                raise InputError(f"{table.place(row, column)}: {error}") from None
    if date_column and not is_missing(cell := table.rows[row][date_column.index]):
        if (dated := dated_stamp(cell)) is None:
            raise InputError(f"{table.place(row, date_column)}: {cell!r} is not a date like 2026-01-31.")
        stamp = stamp._replace(date=dated.date)
    return hour, stamp


def _check_plain_hours(
    table: Table, columns: Mapping[str, Column], hours: dict[_Key, float], plain: dict[_Key, str]
) -> None:
    """Two other ways to write a time look like decimal hours: 0.73 of a day, and 17.30."""
    fractional = [key for key in plain if not hours[key].is_integer()]
    if not fractional:
        return
    field, row = fractional[0]
    place = f"{table.place(row, columns[field])}: {plain[field, row]}"
    if max(hours.values()) <= 1:
        raise InputError(
            f"{place} and the other times look like fractions of a day. Write clock times such as 17:30, "
            "or format the cells as times."
        )
    texts = [plain[key] for key in fractional]
    quarters_only = all(re.search(r"[.,](25|50)$", text) for text in texts)
    if not quarters_only and all(re.fullmatch(r"\d\d?[.,][0-5][05]", text) for text in texts):
        warn(f"{place} was read as decimal hours. If it is hours and minutes, write it with a colon.")
