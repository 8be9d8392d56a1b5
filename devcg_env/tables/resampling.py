"""From a day's readings to 24 hourly means, through clock changes and small gaps."""

import warnings
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean

import numpy as np

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.clock import MAX_FILLED_HOURS, clock_text
from devcg_env.tables.days import Day
from devcg_env.tables.table import Column, Table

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


def hourly_means(
    table: Table, column: Column, day: Day, values: dict[int, float], interval: int, is_energy: bool
) -> list[float]:
    """`values` maps each row that has a reading to its value."""
    subject = f"{_subject(table, day)}, column {column},"
    by_hour = defaultdict(list)
    readings = _merge_repeats(table, day, values)
    for minute, value in readings.items():
        by_hour[minute // 60].append(value)

    missing = [hour for hour in range(24) if hour not in by_hour]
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
        _warn(
            f"{subject} does not have {60 // interval} readings in {_hours(uneven)}. "
            "The readings that are there were averaged."
        )
    if missing:
        _warn(
            f"{subject} has no reading for {_hours(missing)} (a clock change or a gap). "
            "The neighbouring hours were used to fill it."
        )
    known = sorted(by_hour)
    return [float(v) for v in np.interp(range(24), known, [fmean(by_hour[hour]) for hour in known])]


def _merge_repeats(table: Table, day: Day, values: dict[int, float]) -> dict[int, float]:
    rows_at = defaultdict(list)
    for row in values:
        rows_at[day.minutes[row]].append(row)
    repeated = {minute: rows for minute, rows in sorted(rows_at.items()) if len(rows) > 1}
    differing = {minute: rows for minute, rows in repeated.items() if len({values[r] for r in rows}) > 1}
    hours = {minute // 60 for minute in differing}
    is_clock_change = (
        len(hours) == 1 and hours <= _CLOCK_CHANGE_HOURS and max(map(len, differing.values())) == 2
    )
    if differing and not is_clock_change:
        minute, rows = next(iter(differing.items()))
        numbers = " and ".join(str(table.row_numbers[row]) for row in rows[:3])
        raise InputError(
            f"{_subject(table, day)} has different readings for {clock_text(minute + day.stamps_mark_ends)} "
            f"in rows {numbers}. Keep one meter and one reading for each time."
        )
    if repeated:
        _warn(
            f"{_subject(table, day)} repeats {_hours(sorted({minute // 60 for minute in repeated}))} "
            "(a clock change or copied rows). The repeated readings were averaged."
        )
    return {minute: fmean(values[row] for row in rows) for minute, rows in rows_at.items()}


def _subject(table: Table, day: Day) -> str:
    return f"{table.grid.origin}, day {day.label}" if day.label else table.grid.origin


def _hours(hours: list[int]) -> str:
    return ("the hour " if len(hours) == 1 else "the hours ") + ", ".join(clock_text(60 * h) for h in hours)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
