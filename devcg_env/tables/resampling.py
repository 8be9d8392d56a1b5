"""From readings to the mean in each step, through clock changes and small gaps."""

import math
import re
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean, mean

import numpy as np

from devcg_env.core import InputError, counted
from devcg_env.tables.clock import MAX_FILLED_HOURS, MINUTES_PER_DAY, clock_text
from devcg_env.tables.days import Day
from devcg_env.tables.grid import warn
from devcg_env.tables.numerals import Number
from devcg_env.tables.spec import Spec
from devcg_env.tables.stamps import parse_stamp
from devcg_env.tables.table import Column, Table, cell_text

_BAND = re.compile(r"(?<=[\dmM]) ?(?:-|\u2013|to|bis) ?(?=\d\d?:)")
# Clocks go back around midnight or in the small hours.
_CLOCK_CHANGE_HOURS = {23, 0, 1, 2, 3}


def interval_minutes(table: Table, day: Day) -> int:
    """The usual distance between the day's stamps."""
    gaps = Counter(later - earlier for earlier, later in pairwise(sorted(set(day.minutes.values()))))
    if not gaps:
        raise InputError(f"{_subject(table, day)} has only one time stamp. A curve needs one for each hour.")
    interval = min(gaps, key=lambda gap: (-gaps[gap], gap))
    if 60 % interval:
        raise InputError(
            f"{_subject(table, day)} has readings {interval} minutes apart. They must be hourly, or at an "
            "interval that divides an hour."
        )
    return interval


def step_means(
    table: Table,
    column: Column,
    day: Day,
    numbers: dict[int, Number],
    interval: int,
    spec: Spec,
    is_energy: bool = False,
) -> list[float]:
    """A reading holds for its interval. In an hour that lacks some, the hour's mean does."""
    subject = f"{_subject(table, day)}, column {column},"
    by_hour = defaultdict(list)
    for minute, value in _merge_repeats(table, day, numbers, spec).items():
        by_hour[minute // 60].append(value)

    span = spec.span
    hours = [hour if day.label else hour % 24 for hour in span.hours]
    missing = sorted({*hours} - {*by_hour})
    if len(missing) > MAX_FILLED_HOURS:
        raise InputError(
            f"{subject} has no reading for {_hours(missing)}. At most {MAX_FILLED_HOURS} hours are "
            "filled in: complete the file or choose another day."
        )
    uneven = [hour for hour in sorted(by_hour) if len(by_hour[hour]) != 60 // interval]
    # Energy depends on the length of its interval, which uneven stamps leave unknown.
    crowded = any(len(by_hour[hour]) > 60 // interval for hour in uneven)
    if is_energy and (crowded or len(uneven) > MAX_FILLED_HOURS):
        raise InputError(
            f"{subject} leaves its {interval}-minute steps in {_hours(uneven)}, so energy cannot be turned "
            "into power. Export the day at one interval."
        )
    if uneven:
        warn(
            f"{subject} does not have {counted(60 // interval, 'reading')} in {_hours(uneven)}. "
            "The readings that are there were averaged."
        )
    if missing:
        warn(
            f"{subject} has no reading for {_hours(missing)} (a clock change or a gap). "
            "The neighbouring hours were used to fill it."
        )
    known = sorted(by_hour)
    means = np.interp(hours, known, [fmean(by_hour[hour]) for hour in known])
    # Pieces of this many minutes make up both the readings and the steps.
    piece = math.gcd(interval, span.step, span.start)
    pieces: list[float] = []
    for hour, whole in zip(hours, means, strict=True):
        values = [whole] if hour in missing or hour in uneven else by_hour[hour]
        pieces.extend(np.repeat(values, 60 // piece // len(values)))
    inside = pieces[span.start % 60 // piece :][: span.minutes // piece]
    return [fmean(step) for step in np.reshape(inside, (-1, span.step // piece))]


def held_means(table: Table, day: Day, numbers: dict[int, Number], spec: Spec) -> list[float]:
    """For a list of the times of day at which the value changes. The last holds on past midnight."""
    if lacking := day.minutes.keys() - numbers.keys():
        raise InputError(f"{table.place(min(lacking))} has no value.")
    # In a list of bands, each must end where another begins.
    edges = {(minute + day.stamps_mark_ends) % MINUTES_PER_DAY for minute in day.minutes.values()}
    for row in numbers:
        ends = [_BAND.split(cell)[-1] for cell in table.rows[row] if isinstance(cell, str)]
        for stamp in filter(None, map(parse_stamp, ends)):
            if (
                stamp.minute
                and not {stamp.minute % MINUTES_PER_DAY, (stamp.minute + 1) % MINUTES_PER_DAY} & edges
            ):
                raise InputError(
                    f"{table.place(row)} ends at {clock_text(stamp.minute)}, where no row begins."
                )
    changes, span = _merge_repeats(table, day, numbers, spec), spec.span
    minutes = (span.start + np.arange(span.minutes)) % MINUTES_PER_DAY
    latest = np.searchsorted([*changes], minutes - day.stamps_mark_ends, "right") - (not day.stamps_mark_ends)
    return [
        mean(step)
        for step in np.take([*changes.values()], latest, mode="wrap").reshape(-1, span.step).tolist()
    ]


def _merge_repeats(table: Table, day: Day, numbers: dict[int, Number], spec: Spec) -> dict[int, float]:
    """The value at each minute, in order."""
    values = {row: number.value for row, number in numbers.items()}
    rows_at = defaultdict(list)
    for row in sorted(values, key=day.minutes.__getitem__):
        rows_at[day.minutes[row]].append(row)
    repeated = {minute: rows for minute, rows in rows_at.items() if len(rows) > 1}
    differing = {minute: rows for minute, rows in repeated.items() if len({values[r] for r in rows}) > 1}
    hours = {minute // 60 for minute in differing}
    is_clock_change = (
        len(hours) == 1 and min(hours) % 24 in _CLOCK_CHANGE_HOURS and max(map(len, differing.values())) == 2
    )
    if differing and not is_clock_change:
        minute, rows = next(iter(differing.items()))
        places = " and ".join(str(table.row_numbers[row]) for row in rows[:3])
        remedy = "Keep one meter and one reading for each time."
        for column, one, other in zip(table.columns, table.rows[rows[0]], table.rows[rows[1]], strict=True):
            # A column that tells meters apart has about as many values as there are rows for one time.
            if one != other and len({*table.sample(column)}) <= len(rows):
                options = " or ".join(repr(cell_text(cell)) for cell in (one, other))
                remedy = f"Pick rows in {spec.kind} with where = {{ {column} = ... }}, such as {options}."
        raise InputError(
            f"{_subject(table, day)} has different readings for {clock_text(minute + day.stamps_mark_ends)} "
            f"in rows {places}. {remedy}"
        )
    if repeated:
        warn(
            f"{_subject(table, day)} repeats {_hours(sorted({minute // 60 for minute in repeated}))} "
            "(a clock change or copied rows). The repeated readings were averaged."
        )
    return {minute: fmean(values[row] for row in rows) for minute, rows in rows_at.items()}


def _subject(table: Table, day: Day) -> str:
    return f"{table.grid.origin}, day {day.label}" if day.label else table.grid.origin


def _hours(hours: list[int]) -> str:
    return ("the hour " if len(hours) == 1 else "the hours ") + ", ".join(clock_text(60 * h) for h in hours)
