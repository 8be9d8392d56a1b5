"""From stamps as written to the local clock: the order of day and month, time zones, and the day to read.

A moment is a count of minutes since the calendar began.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar
from zoneinfo import ZoneInfo

from devcg_env.core import InputError
from devcg_env.tables.clock import MINUTES_PER_DAY
from devcg_env.tables.grid import Cell, warn
from devcg_env.tables.numerals import parse_number
from devcg_env.tables.spec import Spec, find_zone
from devcg_env.tables.stamps import date_readings, numeric_stamp, read_date
from devcg_env.tables.table import Column, Table, cell_text
from devcg_env.tables.zones import listed_zone, noted_zone, source_zone

Key = TypeVar("Key")
Calendar = dict[str, dt.date]

_ORDER_REMEDY = 'Set date_order in {} to "dmy" (day first), "mdy" (month first) or "ymd".'
_MOST_OFFSETS = 8


def midnight(date: dt.date) -> int:
    return date.toordinal() * MINUTES_PER_DAY


def read_calendar(
    table: Table,
    cells: Mapping[str, tuple[int, Column]],
    spec: Spec,
    oddness: Callable[[Calendar], float] = lambda _: 0,
) -> tuple[Calendar, bool]:
    """The date of each text in `cells`, and whether the order of day and month is settled."""
    if not cells:
        return {}, True
    texts = sorted(cells, key=lambda text: cells[text][0])
    readings = date_readings(texts, spec.date_order)
    if not readings:
        order = spec.date_order or max(
            ("dmy", "mdy"), key=lambda o: sum(bool(read_date(t, o)) for t in texts)
        )
        misfit = next(text for text in texts if not read_date(text, order))
        raise InputError(
            f"{table.place(*cells[misfit])}: {misfit!r} is not a date in the order {order}. "
            f"Write all dates in one order, and check date_order in {spec.kind} if it is set."
        )
    least = min(map(oddness, readings))
    readings = [reading for reading in readings if oddness(reading) == least]
    if len(readings) == 1 or spec.day is None:
        return readings[0], len(readings) == 1

    # With day and month swapped, a run of days falls apart into dates a month from each other.
    likely = [
        r for r in readings if (max(r.values()) - min(r.values())).days < len({*r.values()})
    ] or readings
    example = next((text for reading in readings for text in texts if reading[text] == spec.day), None)
    if example is None:
        return likely[0], True
    holding = [reading for reading in likely if spec.day in reading.values()]
    if len({frozenset(text for text in texts if reading[text] == spec.day) for reading in holding}) == 1:
        return holding[0], True
    meanings = " or ".join(dict.fromkeys(str(reading[example]) for reading in readings))
    raise InputError(
        f"{table.place(*cells[example])}: {example!r} could be {meanings}. {_ORDER_REMEDY.format(spec.kind)}"
    )


def to_local_time(
    table: Table, moments: dict[Key, int], zones: Mapping[Key, str], spec: Spec, is_certain: bool
) -> str:
    """Convert in place the moments that carry a zone. Returns a note on their clock, if there is one."""
    listed = listed_zone(table)
    target = spec.zone or (find_zone(listed, table.grid.origin) if "/" in listed else None)
    of_whole_file = listed or noted_zone(table)
    names = {zone or of_whole_file for zone in set(zones.values())} - {""}
    # So many "offsets" are the ends of ranges, as in 2026-01-31 17:30-17:45.
    if not names or sum(name[0] == "-" for name in names) > _MOST_OFFSETS:
        return ""
    if target is None:
        if "UTC" not in names and any(name.strip("+0:") for name in names):
            return ""
        warn(
            f"{table.grid.origin} gives times in UTC, which were read as local times. "
            f'Set timezone in {spec.kind}, such as timezone = "Europe/Berlin" or "UTC".'
        )
        return "times in UTC"
    sources = {name: source_zone(name, target, table) for name in names}
    for key, name in zones.items():
        if (source := sources.get(name or of_whole_file, target)) is target:
            continue
        day, minute = divmod(moments[key], MINUTES_PER_DAY)
        if day <= 1 or not is_certain:
            remedy = _ORDER_REMEDY.format(spec.kind) if day > 1 else "Add the dates."
            raise InputError(f"{table.grid.origin}: converting times to {target} needs their dates. {remedy}")
        written = dt.datetime.fromordinal(day).replace(tzinfo=source) + dt.timedelta(minutes=minute)
        moments[key] = local_moment(written, target)
    return f"times in {target}"


def local_moment(time: dt.datetime, zone: ZoneInfo) -> int:
    local = time.astimezone(zone)
    return midnight(local) + 60 * local.hour + local.minute


def choose_day(table: Table, moments: Iterable[int], spec: Spec, fewest: int = 1) -> dt.date:
    """The day on which the span starts. With fewer moments than `fewest`, a day does not count as held."""
    span = spec.span
    offsets = [moment - span.start for moment in moments]
    inside = [offset for offset in offsets if offset % MINUTES_PER_DAY < span.minutes]
    if not inside:
        raise InputError(f"{table.grid.origin} has no rows in the hours that start and hours select.")
    counts = Counter(offset // MINUTES_PER_DAY for offset in inside)
    days = [dt.date.fromordinal(max(day, 1)) for day in sorted(counts) if counts[day] >= fewest]
    days = days or [dt.date.fromordinal(max(day, 1)) for day in sorted(counts)]
    held = f"{len(days)} days, from {days[0]} to {days[-1]}" if len(days) > 1 else f"only {days[0]}"
    if (wanted := spec.day) is None:
        if (days[-1] - days[0]).days * MINUTES_PER_DAY < span.minutes:
            return days[0]
        raise InputError(
            f"{table.grid.origin} holds {held}. Choose one in {spec.kind}, such as day = {days[0]}."
        )
    if any(0 <= (day - wanted.toordinal()) * MINUTES_PER_DAY < span.minutes for day in counts):
        return wanted
    nearest = min(days, key=lambda day: abs(day - wanted))
    raise InputError(
        f"{table.grid.origin} has no rows for day = {wanted}. It holds {held}; the nearest is {nearest}."
    )


def warn_if_day_is_idle(table: Table, spec: Spec, unread: Iterable[Column] = ()) -> None:
    """For a table in which no dates were found.

    The scenario's `day` may be meant for another file, so it warns only if an `unread` column shows its year.
    """
    if spec.day is None:
        return
    year = re.compile(rf"(?<!\d){spec.day.year}|{spec.day.year}(?!\d)")

    def shows_year(cell: Cell) -> bool:
        stamp = numeric_stamp(number.value) if (number := parse_number(cell, ".")) else None
        text = stamp.date if stamp else cell_text(cell)
        return len(text) >= len("20260131") and bool(year.search(text))

    for column in unread:
        if (cells := table.sample(column)) and sum(map(shows_year, cells)) > len(cells) / 2:
            warn(
                f"{table.grid.origin}: no dates were found for day = {spec.day} to select by, so every "
                f"row was read. If column {column} holds them, write them as 2026-01-31 17:30, "
                f"and name it in {spec.kind}."
            )
            return
    if spec.values.get("day"):
        warn(f"{table.grid.origin} has no column of dates, so day = {spec.day} selects nothing.")
