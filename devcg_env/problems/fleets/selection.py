"""Which rows of a charger's log count, and when each of those vehicles is plugged in."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from devcg_env.core import InputError
from devcg_env.problems.fleets.columns import unused_columns
from devcg_env.problems.fleets.plug_times import TIME_FIELDS, Visit
from devcg_env.tables import (
    MINUTES_PER_DAY,
    Cell,
    Column,
    Spec,
    Table,
    choose_day,
    is_missing,
    is_on_another_day,
    midnight,
    parse_number,
    warn,
    warn_if_day_is_idle,
)

# Logs mark a visit that never ended with a date such as 1970-01-01.
_LONG_BEFORE = -365 * MINUTES_PER_DAY


def select_visits(
    table: Table,
    columns: Mapping[str, Column],
    visits: list[Visit],
    defaults: Mapping[str, Any],
    spec: Spec,
    wraps: bool,
) -> tuple[dict[int, dict[str, Any]], str]:
    """The times of each row that counts, and a note on the day.

    If the day `wraps`, they are times of day. Otherwise a dated visit has a `stay`, in hours of the span.
    """
    arrivals = {row: visit.arrived for row, visit in enumerate(visits) if visit.arrived is not None}
    start, note = None, ""
    rows = _without_faults_elsewhere(table, columns, visits, spec) if arrivals else list(range(len(visits)))
    _refuse_faults(visits, [row for row in rows if row not in arrivals])
    if not arrivals:
        warn_if_day_is_idle(table, spec, unused_columns(table, columns))
    elif spec.day or not wraps:
        day = choose_day(table, arrivals.values(), spec)
        start = midnight(day) + spec.span.start
        rows = [row for row in rows if 0 <= arrivals.get(row, start) - start < spec.span.minutes]
        earlier = sum(
            moment < start < moment + (visits[row].minutes or 0) for row, moment in arrivals.items()
        )
        note = f"day {day}" * bool(spec.day) + f" (without {earlier} that arrived earlier)" * bool(earlier)
    elif len(days := {moment // MINUTES_PER_DAY for moment in arrivals.values()}) > 1:
        warn(
            f"{table.grid.origin} holds visits from {len(days)} days, which were stacked on one. "
            f"Choose one in fleet, such as day = {dt.date.fromordinal(min(days))}."
        )

    _refuse_faults(visits, rows)
    void = [
        row
        for row in rows
        if (start is not None and row not in arrivals)
        or _is_void(table, columns, row, visits[row], defaults, wraps)
    ]
    if len(void) == len(rows):
        raise InputError(
            f"{_visits(table, void)} empty or unfinished, and no other is left. Check the times."
        )
    if void:
        warn(f"{_visits(table, void)} left out as empty or unfinished.")

    times: dict[int, dict[str, Any]] = {row: dict(visits[row].hours) for row in sorted({*rows} - {*void})}
    minutes = {row: visits[row].minutes or 0 for row in times}
    if start is not None and not wraps:
        times = {
            r: {"stay": ((arrivals[r] - start) / 60, (arrivals[r] + minutes[r] - start) / 60)} for r in times
        }
        return times, note.strip()
    all_day = {"arrival": 0.0, "departure": 24.0}
    if long := [row for row in times if minutes[row] >= MINUTES_PER_DAY and all_day | times[row] != all_day]:
        warn(f"{_visits(table, long)} plugged in all day, since the stay lasts a day or more.")
    return times | dict.fromkeys(long, all_day), note


def _without_faults_elsewhere(
    table: Table, columns: Mapping[str, Column], visits: list[Visit], spec: Spec
) -> list[int]:
    """All rows but those with an unreadable time, whose arrival's date still shows another day."""
    dates = columns.get("arrival_date") or columns["arrival"]
    return [
        row
        for row, visit in enumerate(visits)
        if not (visit.fault and is_on_another_day(table.rows[row][dates.index], spec))
    ]


def _refuse_faults(visits: list[Visit], rows: list[int]) -> None:
    for row in rows:
        if fault := visits[row].fault:
            raise InputError(fault)


def _is_void(
    table: Table,
    columns: Mapping[str, Column],
    row: int,
    visit: Visit,
    defaults: Mapping[str, Any],
    wraps: bool,
) -> bool:
    """Whether the visit has no end, no length or no energy."""
    hours = {**defaults, **visit.hours}
    if any(
        f in columns and f not in hours and other in hours for f, other in (TIME_FIELDS, TIME_FIELDS[::-1])
    ):
        return True
    if visit.minutes is None:
        is_instant = "arrival" in hours and hours.get("departure") in (
            hours["arrival"],
            hours["arrival"] - 24,
        )
        if is_instant and hours["arrival"].is_integer():
            raise InputError(
                f"{table.place(row, columns.get('departure'))}: arrival and departure are both "
                f"{hours['arrival']:g}, which could mean no time or all day. Add the dates or the minutes, "
                "or write 0 and 24 for all day."
            )
        return is_instant
    # Within an hour, the clocks may have gone back.
    if _LONG_BEFORE < visit.minutes < -60:
        raise InputError(f"{table.place(row)}: the departure comes before the arrival.")
    energy = table.rows[row][columns["energy_kwh"].index] if "energy_kwh" in columns else "?"
    has_no_other = not {"capacity_kwh", "energy_kwh"} & {*defaults} and "capacity_kwh" not in columns
    return visit.minutes <= 0 or (has_no_other and is_missing(energy)) or (not wraps and _is_zero(energy))


def _is_zero(cell: Cell) -> bool:
    """With any decimal mark, and any unit beside it."""
    return any((number := parse_number(cell, mark)) and number.value == 0 for mark in ".,")


def _visits(table: Table, rows: list[int]) -> str:
    numbers = ", ".join(str(table.row_numbers[row]) for row in rows[:5]) + ", ..." * (len(rows) > 5)
    count = f"rows {numbers}: {len(rows)} visits were" if rows[1:] else f"row {numbers}: 1 visit was"
    return f"{table.grid.origin}, {count}"
