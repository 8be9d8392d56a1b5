"""A fleet's arrivals and departures: hours, clock times, or the stamps of a charger's log."""

import re
import warnings
from collections.abc import Mapping

from devcg_env.core import InputError, InputWarning
from devcg_env.tables import (
    MINUTES_PER_DAY,
    Column,
    Stamp,
    Table,
    date_readings,
    is_missing,
    parse_hour,
    parse_number,
    parse_stamp,
)

TIME_FIELDS = ("arrival", "departure")


def read_plug_times(table: Table, columns: Mapping[str, Column]) -> dict[str, dict[int, float]]:
    """Each field's hour by row. A stay of a day or more becomes 0 to 24."""
    hours: dict[str, dict[int, float]] = {field: {} for field in TIME_FIELDS if field in columns}
    stamps: dict[tuple[str, int], Stamp] = {}
    plain: dict[tuple[str, int], str] = {}
    for field in hours:
        for row, cells in enumerate(table.rows):
            cell = cells[columns[field].index]
            if is_missing(cell):
                continue
            stamp = parse_stamp(cell)
            if stamp and stamp.date and stamp.minute is not None:
                stamps[field, row] = stamp
                hours[field][row] = stamp.minute / 60
                continue
            number = parse_number(cell, "." if "." in str(cell) else ",")
            is_plain = number is not None and number.suffix in ("", "h")
            try:
                hours[field][row] = parse_hour(number.value if number and is_plain else cell)
            except InputError as error:
                raise InputError(f"{table.place(row, columns[field])}: {error}") from None
            if is_plain:
                plain[field, row] = str(cell)
    _check_plain_hours(table, columns, hours, plain)
    for row in _stays_of_a_day_or_more(table, stamps):
        message = f"{table.place(row)}: the stay lasts a day or more, so the vehicle is plugged in all day."
        warnings.warn(message, InputWarning, stacklevel=2)
        hours["arrival"][row], hours["departure"][row] = 0.0, 24.0
    return hours


def _check_plain_hours(
    table: Table,
    columns: Mapping[str, Column],
    hours: dict[str, dict[int, float]],
    plain: dict[tuple[str, int], str],
) -> None:
    """Two other ways to write a time look like decimal hours: 0.73 of a day, and 17.30."""
    fractional = [(field, row) for field, row in plain if not hours[field][row].is_integer()]
    if not fractional:
        return
    field, row = fractional[0]
    place = f"{table.place(row, columns[field])}: {plain[field, row]}"
    if all(hour <= 1 for by_row in hours.values() for hour in by_row.values()):
        raise InputError(
            f"{place} and the other times look like fractions of a day. Write clock times such as 17:30, "
            "or format the cells as times."
        )
    texts = [plain[key] for key in fractional]
    quarters_only = all(re.search(r"[.,](25|50)$", text) for text in texts)
    if not quarters_only and all(re.fullmatch(r"\d\d?[.,][0-5][05]", text) for text in texts):
        warnings.warn(
            f"{place} was read as decimal hours. If it is hours and minutes, write it with a colon.",
            InputWarning,
            stacklevel=2,
        )


def _stays_of_a_day_or_more(table: Table, stamps: dict[tuple[str, int], Stamp]) -> list[int]:
    rows = [row for field, row in stamps if field == "arrival" and ("departure", row) in stamps]
    if not rows:
        return []
    readings = date_readings({stamp.date for stamp in stamps.values()})
    if not readings:
        raise InputError(
            f"{table.grid.origin} mixes day-first and month-first dates. Write them in one order."
        )
    options = []
    for dates in readings:
        moments = {
            key: dates[stamp.date].toordinal() * MINUTES_PER_DAY + (stamp.minute or 0)
            for key, stamp in stamps.items()
        }
        options.append({row: moments["departure", row] - moments["arrival", row] for row in rows})
    # With day and month swapped, a night's stay would last a month.
    stays = min(options, key=lambda option: sum(map(abs, option.values())))
    for row, minutes in stays.items():
        if minutes < 0:
            raise InputError(f"{table.place(row)}: the departure comes before the arrival.")
    return [row for row, minutes in stays.items() if minutes >= MINUTES_PER_DAY]
