"""Picking one day's rows out of a load table, and the minute of the day that each belongs to."""

import datetime as dt
import warnings
from collections import Counter
from dataclasses import dataclass

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.clock import MINUTES_PER_DAY, clock_text
from devcg_env.tables.spec import Spec
from devcg_env.tables.stamps import DATE_ORDERS, Stamp, date_readings, parse_stamp, read_date
from devcg_env.tables.table import Table
from devcg_env.tables.time_columns import TimeColumns, plain_number, read_stamps

_ORDER_REMEDY = 'Set date_order in demand to "dmy" (day first), "mdy" (month first) or "ymd".'
_UNSTAMPED_COUNTS = (24, 48, 96)


@dataclass(frozen=True)
class Day:
    """`minutes` maps a row to a minute inside its interval: the first, or the last if stamps mark ends."""

    label: str
    minutes: dict[int, int]
    stamps_mark_ends: bool = False
    is_utc: bool = False


def select_day(table: Table, columns: TimeColumns, spec: Spec) -> Day:
    wanted = _wanted_day(spec)
    stamps = read_stamps(table, columns)
    dates, is_certain = _calendar(table, columns, stamps, wanted, spec)
    # Minutes since the calendar began. A table without dates lies on day 0.
    midnights = {text: date.toordinal() * MINUTES_PER_DAY for text, date in dates.items()}
    moments = {row: midnights.get(stamp.date, 0) + (stamp.minute or 0) for row, stamp in stamps.items()}
    ends = columns.time is not None and _stamps_mark_ends(table, columns, stamps, moments, spec)
    shift = 1 if ends else 0
    long_rows = [row for row, stamp in stamps.items() if (stamp.minute or 0) > MINUTES_PER_DAY]
    for row in long_rows:
        if wanted is None or dates.get(stamps[row].date, wanted) == wanted:
            raise InputError(
                f"{table.place(row, columns.time)}: hour 25 has no place in a 24-hour day. "
                "Choose a day without a clock change."
            )
        del moments[row]

    label = ""
    if dates:
        ordinal = _choose_day(table, [moment - shift for moment in moments.values()], wanted)
        start = ordinal * MINUTES_PER_DAY + shift
        minutes = {row: m - start for row, m in moments.items() if 0 <= m - start < MINUTES_PER_DAY}
        label = str(dt.date.fromordinal(ordinal)) if is_certain else stamps[min(minutes)].date
    else:
        if wanted:
            message = f"{table.grid.origin} has no column of dates, so day = {wanted} selects nothing."
            warnings.warn(message, InputWarning, stacklevel=2)
        minutes = {
            row: (m - shift) % MINUTES_PER_DAY for row, m in moments.items() if m - shift < MINUTES_PER_DAY
        }
    if columns.time is None:
        minutes = _spread_evenly(table, columns, list(minutes))
    return Day(label, minutes, ends, all(stamps[row].is_utc for row in minutes))


def _wanted_day(spec: Spec) -> dt.date | None:
    value = spec.values.get("day")
    if isinstance(value, dt.datetime):
        return value.date()
    if value is None or isinstance(value, dt.date):
        return value
    stamp = parse_stamp(str(value).strip())
    order = spec.choice("date_order", DATE_ORDERS)
    readings = date_readings([stamp.date], order) if stamp and stamp.date else []
    if stamp is None or len(readings) != 1:
        raise InputError(f"demand.day must be one date, year first, such as 2026-01-31, not {value!r}.")
    return readings[0][stamp.date]


def _calendar(
    table: Table, columns: TimeColumns, stamps: dict[int, Stamp], wanted: dt.date | None, spec: Spec
) -> tuple[dict[str, dt.date], bool]:
    """The date that each text stands for, and whether the order of day and month is settled."""
    order = spec.choice("date_order", DATE_ORDERS)
    if columns.date is None:
        return {}, True
    first_rows = {stamp.date: row for row, stamp in reversed(stamps.items())}
    texts = sorted(first_rows, key=first_rows.__getitem__)
    readings = date_readings(texts, order)
    if not readings:
        order = order or max(("dmy", "mdy"), key=lambda o: sum(bool(read_date(text, o)) for text in texts))
        misfit = next(text for text in texts if not read_date(text, order))
        raise InputError(
            f"{table.place(first_rows[misfit], columns.date)}: {misfit!r} is not a date in the order "
            f"{order}. Write all dates in one order, and check date_order in demand if it is set."
        )
    if len(readings) == 1 or wanted is None:
        return readings[0], len(readings) == 1

    def is_unbroken(reading: dict[str, dt.date]) -> bool:
        days = set(reading.values())
        return (max(days) - min(days)).days < len(days)

    # With day and month swapped, a run of days falls apart into dates a month from each other.
    likely = [reading for reading in readings if is_unbroken(reading)] or readings
    example = next((text for reading in readings for text in texts if reading[text] == wanted), None)
    if example is None:
        return likely[0], True
    holding = [reading for reading in likely if wanted in reading.values()]
    if len({frozenset(text for text in texts if reading[text] == wanted) for reading in holding}) == 1:
        return holding[0], True
    meanings = " or ".join(dict.fromkeys(str(reading[example]) for reading in readings))
    raise InputError(
        f"{table.place(first_rows[example], columns.date)}: {example!r} could be {meanings}. {_ORDER_REMEDY}"
    )


def _stamps_mark_ends(
    table: Table, columns: TimeColumns, stamps: dict[int, Stamp], moments: dict[int, int], spec: Spec
) -> bool:
    edge = spec.choice("stamps", ("start", "end"))
    if edge is None and stamps[0].is_range:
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
    warnings.warn(
        f"{table.place(min(moments, key=moments.__getitem__), columns.time)}: the stamps run from "
        f"{clock_text(step)} to midnight, so they may mark the end of each interval. They were read as "
        'starts. Set stamps = "end" or stamps = "start" in demand.',
        InputWarning,
        stacklevel=2,
    )
    return False


def _choose_day(table: Table, moments: list[int], wanted: dt.date | None) -> int:
    counts = Counter(moment // MINUTES_PER_DAY for moment in moments)
    # A closing stamp at midnight does not make a second day.
    days = sorted([day for day, count in counts.items() if count > 1] or counts)
    if wanted is None and len(days) == 1:
        return days[0]
    if wanted is not None and wanted.toordinal() in counts:
        return wanted.toordinal()
    first, last = dt.date.fromordinal(days[0]), dt.date.fromordinal(days[-1])
    held = f"{len(days)} days, from {first} to {last}" if len(days) > 1 else f"only {first}"
    if wanted is None:
        raise InputError(f"{table.grid.origin} holds {held}. Choose one in demand, such as day = {first}.")
    nearest = dt.date.fromordinal(min(days, key=lambda day: abs(day - wanted.toordinal())))
    raise InputError(
        f"{table.grid.origin} has no rows for day = {wanted}. It holds {held}; the nearest is {nearest}."
    )


def _spread_evenly(table: Table, columns: TimeColumns, rows: list[int]) -> dict[int, int]:
    if len(rows) not in _UNSTAMPED_COUNTS:
        raise InputError(
            f"{table.place(rows[0])}: values without times must number 24, 48 or 96, not {len(rows)}. "
            "Add a column of stamps such as 2026-01-31 17:30, or name it with time_column in demand."
        )
    step = MINUTES_PER_DAY // len(rows)
    if columns.period is not None:
        periods = {row: plain_number(table.rows[row][columns.period.index]) or 0.0 for row in rows}
        rows = sorted(rows, key=periods.__getitem__)
        for position, row in enumerate(rows):
            if periods[row] != periods[rows[0]] + position:
                raise InputError(
                    f"{table.place(row, columns.period)}: the periods skip or repeat here. "
                    "Number them 1, 2, 3 and so on, or write times such as 17:30."
                )
    if len(rows) > 24 and columns.date is None:
        warnings.warn(
            f"{table.grid.origin} holds {len(rows)} values without times. They were read as one day in "
            f"{step}-minute steps. If they are several days, add a column of time stamps.",
            InputWarning,
            stacklevel=2,
        )
    return {row: position * step for position, row in enumerate(rows)}
