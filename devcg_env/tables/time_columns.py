"""Which columns of a series say when: a stamp, a date and a time, an hour number, or none."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from devcg_env.core import InputError
from devcg_env.tables.clock import FEWEST_HOURS
from devcg_env.tables.grid import Cell, warn
from devcg_env.tables.numerals import is_missing, is_number, parse_number
from devcg_env.tables.spec import Spec
from devcg_env.tables.stamps import DATE_ORDERS, Stamp, numeric_stamp, packed_stamp, parse_stamp, read_date
from devcg_env.tables.table import Column, Table, listing, name_words
from devcg_env.tables.units import units_in
from devcg_env.tables.zones import zone_of_columns

_START_WORDS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "anfang"}
_END_WORDS = {"end", "ending", "until", "he", "bis", "ende"}
# "Valid to" names an end, but "converted to UTC" does not.
_CLOSING_TO = re.compile(r"(?:(?<![A-Za-z])(?i:to)|(?<=[a-z])To)\s*(?:$|[(\[])")
_HOUR_WORDS = {"hour", "hours", "hr", "h", "he", "t", "time", "stunde", "uhrzeit", "zeit", "heure", "hora"}
_DATE_WORDS = {
    *("date", "day", "datetime", "timestamp", "time", "datum", "zeit", "zeitstempel", "epoch"),
    "mtu",  # a market time unit, on Europe's power exchanges
}
_PERIOD_WORDS = {"period", "interval", "slot", "periode"}


@dataclass(frozen=True)
class TimeColumns:
    """`date` and `time` may be one column. `period` numbers a day's readings. `all` includes unused ones."""

    date: Column | None
    time: Column | None
    period: Column | None
    all: list[Column]

    @property
    def named_edge(self) -> str | None:
        """Whether the header says that stamps mark the "start" or the "end" of their interval."""
        return _named_edge(self.time) if self.time else None


def find_time_columns(table: Table, spec: Spec, value_column: Column | None) -> TimeColumns:
    names = spec.values.get("time_column")
    names = [] if names is None else names if isinstance(names, list | tuple) else [names]
    chosen = [table.find(str(name), f"{spec.kind}.time_column") for name in names]
    kinds = {c: kind for c in table.columns if c != value_column and (kind := _kind(table, c, c in chosen))}
    for column in chosen:
        if column not in kinds:
            raise InputError(f"{table.place(0, column)}: {spec.kind}.time_column must hold dates or times.")

    def pick(*wanted: str) -> Column | None:
        found = [column for column, kind in kinds.items() if kind in wanted]
        found = [column for column in found if column in chosen] or found
        if len(found) > 1:
            found = (
                [column for column in found if _named_edge(column) == "start"]
                or [column for column in found if _named_edge(column) != "end"]
                or found
            )
        if len(found) > 1:
            raise InputError(
                f"{table.grid.origin} has several columns of times: {listing(found)}. "
                f"Choose one in {spec.kind}, such as time_column = {found[0]}."
            )
        return found[0] if found else None

    split_is_chosen = any(kinds[column] != "stamp" for column in chosen)
    if not split_is_chosen and (stamp := pick("stamp")):
        return TimeColumns(stamp, stamp, None, list(kinds))
    hour_is_chosen = any(kinds[column] == "hour" for column in chosen)
    time = pick("hour") if hour_is_chosen else pick("clock") or pick("hour")
    return TimeColumns(pick("date") or pick("stamp"), time, None if time else pick("period"), list(kinds))


def warn_of_unread_times(table: Table, columns: TimeColumns, value_column: Column) -> None:
    """Without times the order of the rows decides, which is wrong if a column in another form says when."""
    if columns.time or columns.period:
        return
    for column in table.columns:
        cells = {cell for cell in table.sample(column) if re.search(r"\d", str(cell))}
        is_named_so = name_words(column.name) & (_DATE_WORDS | _HOUR_WORDS)
        could_say_when = len(cells) >= FEWEST_HOURS and (is_named_so or not any(map(is_number, cells)))
        if could_say_when and column not in (value_column, *columns.all):
            warn(
                f"{table.place(0, column)}: {table.rows[0][column.index]!r} was not understood as a time, "
                "so the rows were read in their order from midnight. Write times as 2026-01-31 17:30."
            )
            return


def read_stamps(table: Table, columns: TimeColumns, spec: Spec) -> dict[int, Stamp]:
    """The stamp of each row. Its minute is None in a table without times.

    A row whose time cannot be read is left out if it plainly lies on another day, and refused otherwise.
    """
    date, time = columns.date, columns.time
    zone = zone_of_columns(time, date) if time else ""
    in_days = time is not None and time is not date and _kind(table, time, True) == "clock"

    def stamp_of(row: int) -> Stamp:
        stamp = _read_stamp(table, row, date, dated_stamp) if date else Stamp("", None)
        if time is None:
            return Stamp(stamp.date, None)
        if time is not date:
            clock = _read_stamp(table, row, time, lambda cell: _time_of_day(cell, in_days))
            return clock._replace(date=stamp.date)
        # Spreadsheets drop the time from midnight's stamp.
        return Stamp(stamp.date, 0) if stamp.minute is None else stamp

    stamps = {}
    for row, cells in enumerate(table.rows):
        try:
            stamp = stamp_of(row)
        except InputError:
            if date and is_on_another_day(cells[date.index], spec):
                continue
            raise
        stamps[row] = stamp._replace(zone=zone) if zone and not stamp.zone else stamp
    if not stamps:
        stamp_of(0)  # Names the first fault.
    return stamps


def is_on_another_day(cell: Cell, spec: Spec) -> bool:
    """Whether the cell opens with a date that lies outside the span, in any order and any time zone."""
    stamp = dated_stamp(cell) or dated_stamp(re.split(r"\s|(?<=\d)T", str(cell))[0])
    if spec.day is None or stamp is None:
        return False
    orders = [spec.date_order] if spec.date_order else DATE_ORDERS
    days_on = [(date - spec.day).days for order in orders if (date := read_date(stamp.date, order))]
    last_day = spec.span.hours[-1] // 24
    return not any(-1 <= days <= last_day + 1 for days in days_on)


def plain_number(cell: Cell) -> float | None:
    number = parse_number(cell, ",") if "," in str(cell) else parse_number(cell, ".")
    return number.value if number and number.suffix in ("", "h") else None


def _named_edge(column: Column) -> str | None:
    words = name_words(column.name)
    if words & _START_WORDS:
        return "start"
    return "end" if words & _END_WORDS or _CLOSING_TO.search(column.name) else None


def dated_stamp(cell: Cell) -> Stamp | None:
    stamp = parse_stamp(cell)
    if stamp is None and (number := plain_number(cell)) is not None:
        stamp = numeric_stamp(number)
    return stamp if stamp and stamp.date else None


def _time_of_day(cell: Cell, in_days: bool) -> Stamp | None:
    stamp = parse_stamp(cell)
    # Hour 25 closes the long day of a clock change.
    if stamp is None and (hour := plain_number(cell)) is not None and 0 <= hour <= 25:
        stamp = Stamp("", round(60 * hour * (24 if in_days and hour <= 1 else 1)))
    return stamp if stamp and stamp.minute is not None else None


def _kind(table: Table, column: Column, is_chosen: bool) -> str | None:
    cells = [cell for cell in table.sample(column) if not is_missing(cell)]
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell))]
    if len(stamps) > len(cells) / 2:
        return _kind_of_stamps(stamps)
    numbers = [number for cell in cells if (number := plain_number(cell)) is not None]
    if len(numbers) <= len(cells) / 2 or units_in(column.heading):
        return None
    words = name_words(column.name)
    stamps = [stamp for number in numbers if (stamp := numeric_stamp(number))]
    # Any number may be a serial, but only times run through valid dates and clock times.
    are_packed = len({*numbers}) > 1 and all(map(packed_stamp, numbers))
    if len(stamps) == len(numbers) and (is_chosen or are_packed or words & _DATE_WORDS):
        return _kind_of_stamps(stamps)
    # A spreadsheet's times are fractions of a day.
    if (
        (is_chosen or words & _HOUR_WORDS)
        and 0 <= min(numbers) < 0.05
        and 0.95 < max(numbers) <= 1 < len({*numbers}) - 1
    ):
        return "clock"
    if (
        words & _PERIOD_WORDS
        and not words & _HOUR_WORDS
        and min(numbers) in (0, 1)
        and all(n.is_integer() for n in numbers)
    ):
        return "period"
    counts_hours = column.index == 0 and len(table.columns) > 1 and not column.name and _are_hours(numbers)
    # "Load per hour" has the word too, but not the round values.
    named_hours = words & _HOUR_WORDS and all((4 * number).is_integer() for number in numbers)
    if min(numbers) >= 0 and max(numbers) <= 25 and (is_chosen or counts_hours or named_hours):
        return "hour"
    return "period" if words & (_PERIOD_WORDS | _HOUR_WORDS) and min(numbers) in (0, 1) else None


def _kind_of_stamps(stamps: list[Stamp]) -> str:
    if not any(stamp.date for stamp in stamps):
        return "clock"
    times = {stamp.minute or 0 for stamp in stamps}
    return "stamp" if len(times) > 1 else "date"


def _are_hours(numbers: list[float]) -> bool:
    return all(number.is_integer() for number in numbers) and len(set(numbers)) >= FEWEST_HOURS


def _read_stamp(table: Table, row: int, column: Column, parse: Callable[[Cell], Stamp | None]) -> Stamp:
    cell = table.rows[row][column.index]
    stamp = parse(cell)
    if stamp is None:
        raise InputError(
            f"{table.place(row, column)}: {str(cell)[:60]!r} is not a date or time. "
            "Write them as 2026-01-31 and 17:30."
        )
    return stamp
