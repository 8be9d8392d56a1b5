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
    zone_named,
)

TIME_FIELDS = ("arrival", "departure")

_Key = tuple[str, int]


@dataclass(frozen=True)
class Visit:
    """`hours` has the times of day that the row gives. With a date, it begins at the moment `arrived`."""

    hours: dict[str, float]
    arrived: int | None
    minutes: int | None


def read_visits(
    table: Table, columns: Mapping[str, Column], defaults: Mapping[str, float], spec: Spec
) -> tuple[list[Visit], str]:
    """Each row's visit on the local clock, and a note on that clock."""
    hours, stamps = _read_cells(table, columns)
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
        visits.append(Visit({f: hours[f, row] for f in TIME_FIELDS if (f, row) in hours}, arrived, minutes))
    return visits, clock


def _read_cells(table: Table, columns: Mapping[str, Column]) -> tuple[dict[_Key, float], dict[_Key, Stamp]]:
    """The hours that are given, and for every field and row a stamp with what it has of date and zone."""
    hours, stamps, plain = {}, {}, {}
    for field in TIME_FIELDS:
        column, date_column = columns.get(field), columns.get(f"{field}_date")
        zone = zone_named(column.heading) if column else ""
        for row, cells in enumerate(table.rows):
            cell = cells[column.index] if column else ""
            stamp = dated_stamp(cell) or parse_stamp(cell) or Stamp("", None)
            if stamp.minute is not None and (stamp.date or stamp.zone):
                hours[field, row] = stamp.minute / 60
            elif not is_missing(cell):
                number = plain_number(cell)
                try:
                    hours[field, row] = parse_hour(cell if number is None else number)
                except InputError as error:
                    raise InputError(f"{table.place(row, column)}: {error}") from None
                if number is not None:
                    plain[field, row] = str(cell)
            date = stamp.date
            if date_column and not is_missing(cell := cells[date_column.index]):
                if (dated := dated_stamp(cell)) is None:
                    raise InputError(
                        f"{table.place(row, date_column)}: {cell!r} is not a date like 2026-01-31."
                    )
                date = dated.date
            stamps[field, row] = Stamp(date, None, zone=stamp.zone or zone)
    _check_plain_hours(table, columns, hours, plain)
    return hours, stamps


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
