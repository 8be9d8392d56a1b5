"""Picking a span's rows out of a series, and the minute that each belongs to."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass

from devcg_env.core import InputError, counted
from devcg_env.tables.clock import MINUTES_PER_DAY, clock_text
from devcg_env.tables.dates import (
    choose_day,
    local_moment,
    midnight,
    read_calendar,
    to_local_time,
    warn_if_day_is_idle,
)
from devcg_env.tables.grid import warn
from devcg_env.tables.spec import Spec
from devcg_env.tables.stamps import Stamp
from devcg_env.tables.table import Table
from devcg_env.tables.time_columns import TimeColumns, plain_number, read_stamps

_SUNDAY = 6


@dataclass(frozen=True)
class Day:
    """`minutes` maps a row to a minute inside its interval: the first, or the last if stamps mark ends.

    They count from the midnight before the span. Without a `label` there is no date, and the day repeats.
    """

    label: str
    minutes: dict[int, int]
    stamps_mark_ends: bool
    clock: str


def select_day(table: Table, columns: TimeColumns, spec: Spec) -> Day:
    stamps = read_stamps(table, columns, spec)
    first_rows = {stamp.date: row for row, stamp in reversed(stamps.items())}
    cells = {text: (row, columns.date) for text, row in first_rows.items() if columns.date}
    dates, is_certain = read_calendar(table, cells, spec)
    # A table without dates lies on day 0.
    midnights = {text: midnight(date) for text, date in dates.items()}
    moments = {row: midnights.get(stamp.date, 0) + (stamp.minute or 0) for row, stamp in stamps.items()}
    ends = columns.time is not None and _stamps_mark_ends(table, columns, stamps, moments, spec)
    long_rows = [row for row, stamp in stamps.items() if (stamp.minute or 0) > MINUTES_PER_DAY]
    for row in long_rows:
        if (
            spec.day is None
            or 0 <= (dates.get(stamps[row].date, spec.day) - spec.day).days * 24 <= spec.span.hours[-1]
        ):
            raise InputError(
                f"{table.place(row, columns.time)}: hour 25 has no place in a 24-hour day. If the hours "
                "count on from midnight, call the column Period. Otherwise choose another day."
            )
        del moments[row]
    # The minute before an end lies in the interval, also when the clocks change at that end.
    moments = {row: moment - 1 for row, moment in moments.items()} if ends else moments
    zones = {row: stamps[row].zone for row in moments if columns.time}
    clock = to_local_time(table, moments, zones, spec, is_certain)

    if columns.time is None:
        # Until the rows of a date are spread over it, they count as lying in the span.
        moments = {row: moment + spec.span.start * bool(dates) for row, moment in moments.items()}
    if not dates:
        warn_if_day_is_idle(table, spec)
        minutes = {row: m % MINUTES_PER_DAY for row, m in moments.items() if m < MINUTES_PER_DAY}
        return Day(
            "", minutes if columns.time else _spread(table, columns, [*minutes], None, spec), ends, clock
        )
    # A closing stamp at midnight does not make a second day.
    day = choose_day(table, moments.values(), spec, fewest=2)
    origin, hours = midnight(day), spec.span.hours
    if columns.time is None:
        rows_on = defaultdict(list)
        for row, stamp in stamps.items():
            rows_on[dates[stamp.date]].append(row)
        moments = {
            row: midnight(date) + minute
            for date, rows in rows_on.items()
            if 0 <= 24 * (date - day).days <= hours[-1]
            for row, minute in _spread(table, columns, rows, date, spec).items()
        }
    first, last = origin + 60 * hours.start, origin + 60 * hours.stop
    minutes = {row: moment - origin for row, moment in moments.items() if first <= moment < last}
    return Day(str(day) if is_certain else stamps[min(minutes or stamps)].date, minutes, ends, clock)


def _stamps_mark_ends(
    table: Table, columns: TimeColumns, stamps: dict[int, Stamp], moments: dict[int, int], spec: Spec
) -> bool:
    edge = spec.choice("stamps", ("start", "end"))
    if edge is None and next(iter(stamps.values())).is_range:
        edge = "start"
    if edge := edge or columns.named_edge:
        return edge == "end"
    times = {stamp.minute for stamp in stamps.values()}
    if MINUTES_PER_DAY in times and 0 not in times:
        return True
    ordered = sorted(set(moments.values()))
    # Bare times that run from 01:00 round to 00:00 end at the day's close.
    if columns.date is None and moments[len(moments) - 1] == 0 and moments[0] == ordered[:2][-1]:
        ordered = [*ordered[1:], MINUTES_PER_DAY]
    if len(ordered) < 2:
        return False
    step = ordered[1] - ordered[0]
    if ordered[0] % MINUTES_PER_DAY != step or ordered[-1] % MINUTES_PER_DAY != 0:
        return False
    if columns.date is not None and ordered[-1] - ordered[0] < MINUTES_PER_DAY:
        return True
    warn(
        f"{table.place(min(moments, key=moments.__getitem__), columns.time)}: the stamps run from "
        f"{clock_text(step)} to midnight, so they may mark the end of each interval. They were read as "
        f'starts. Set stamps = "end" or stamps = "start" in {spec.kind}.'
    )
    return False


def _spread(
    table: Table, columns: TimeColumns, rows: list[int], date: dt.date | None, spec: Spec
) -> dict[int, int]:
    """The minutes of one day's rows, from their periods or else their order."""
    periods = {row: float(position) for position, row in enumerate(rows)}
    if columns.period:
        periods = {row: plain_number(table.rows[row][columns.period.index]) or 0.0 for row in rows}
    first = min(periods.values())
    count = round(max(periods.values()) - first) + 1
    step = next((s for s in (60, 30, 15, spec.span.step) if abs(count * s - MINUTES_PER_DAY) in (0, 60)), 0)
    minutes = {row: round((period - first) * step) for row, period in periods.items()}
    extra = count * step - MINUTES_PER_DAY
    if extra == 0:
        if count > 24 and date is None:
            warn(
                f"{table.grid.origin} holds {count} values without times. They were read as one day in "
                f"{step}-minute steps. If they are several days, add a column of time stamps."
            )
        return minutes
    if step and date and columns.period and spec.zone:
        start = dt.datetime.combine(date, dt.time(), spec.zone).astimezone(dt.UTC)
        shown = {
            m: local_moment(start + dt.timedelta(minutes=m), spec.zone)
            for m in (*minutes.values(), count * step)
        }
        if shown[count * step] == midnight(date) + MINUTES_PER_DAY:
            return {row: shown[minute] - midnight(date) for row, minute in minutes.items()}
    elif step and date and columns.period and date.weekday() == _SUNDAY:
        # Britain and Ireland settle by the half-hour and change at 01:00. Most others change at 02:00.
        change = 60 if step == 30 else 120
        warn(
            f"{table.grid.origin} has {count} periods on {date}, so the clocks were taken to change in the "
            f"hour {clock_text(change)}. Set timezone in {spec.kind} to be exact."
        )
        return {row: m - extra * (m >= change + max(extra, 0)) for row, m in minutes.items()}
    if columns.period:
        raise InputError(
            f"{table.place(rows[0], columns.period)}: the day has {counted(count, 'period')}. "
            "It needs 24, 48 or 96, or an hour's worth more or less on a date when the clocks change."
        )
    raise InputError(
        f"{table.place(rows[0])}: values without times must number 24, 48 or 96, not {count}. "
        f"Add a column of stamps such as 2026-01-31 17:30, or name it with time_column in {spec.kind}."
    )
