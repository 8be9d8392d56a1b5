"""Dates and time stamps, as written.

`01/02/2026` alone could be either of two days, so a column's dates are read together, in every
order of day and month that fits them all.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from devcg_env.tables.clock import clock_hours
from devcg_env.tables.grid import Cell

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = "jan jän|feb|mar mär mrz|apr|may mai|jun|jul|aug|sep|oct okt|nov|dec dez"
_MONTHS = {name: i for i, names in enumerate(_MONTH_NAMES.split("|"), start=1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? ", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_NAMED_DATES = (
    re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-. ]*(?P<month>[^\W\d]{3,9})[-., ]*(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<month>[^\W\d]{3,9})[-. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{4}|\d\d)"),
)
_CLOCK_START = re.compile(r"\d\d?(?::\d\d| ?[AaPp][Mm]\b)")
_CLOCK_AND_REST = re.compile(
    r"(?P<clock>[\d:.,]+(?: ?[ap]\.?m\.?| ?uhr)?)"
    r"(?: ?(?:-|\u2013|to|bis) ?(?P<end>(?:[\d./-]{6,} )?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?))??"
    r" ?(?P<zone>z|\(?[a-z/]{3,9}\)?)?(?P<offset> ?[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T _-]?(\d\d):?(\d\d)(?::?(\d\d))?( ?[-+]\d\d:?\d\d|Z|)")
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)


class Stamp(NamedTuple):
    """`date` is still text, empty for a bare time. `minute` counts from midnight, None for a bare date.

    `zone` is "UTC", an offset such as "+01:00", an abbreviation, or empty.
    """

    date: str
    minute: int | None
    is_range: bool = False
    zone: str = ""


def parse_stamp(cell: Cell) -> Stamp | None:
    """A date, a clock time or both. Of a range such as `00:00 - 00:15`, its start."""
    if not isinstance(cell, str):
        return None
    colon = cell.find(":")
    clock = _CLOCK_START.search(cell, max(0, colon - 2))
    # Digits alone are a number, until their column is known to hold times.
    if cell[8:9] in ("T", " ", "_", "-") and (packed := packed_stamp(cell)):
        return packed
    if clock is None:
        return Stamp(cell, None) if _date_candidates(cell) else None
    date = _date_text(cell[: clock.start()])
    time = _parse_time(cell[clock.start() :], bool(date))
    return None if date is None or time is None else Stamp(date, *time)


def packed_stamp(cell: Cell) -> Stamp | None:
    """A date and time without their separators: 202601121730, 20260112173000 or 20260112T173000Z."""
    parts = _PACKED.fullmatch(cell if isinstance(cell, str) else f"{cell:.15g}")
    if parts is None:
        return None
    year, month, day, hour, minute, second, zone = parts.groups("00")
    return parse_stamp(f"{year}-{month}-{day} {hour}:{minute}:{second}{zone}")


def numeric_stamp(value: float) -> Stamp | None:
    """A spreadsheet serial, 20260112, 202601121730, or Unix time. Their ranges do not overlap."""
    if value >= 1e11 and (packed := packed_stamp(value)):
        return packed
    if 19_000_101 <= value <= 21_001_231:
        digits = str(int(value))
        return parse_stamp(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}")
    if 20_000 <= value < 80_000:
        epoch, minutes = _SPREADSHEET_EPOCH, value * 1440
    elif 5e8 <= value < 4e9:
        epoch, minutes = _UNIX_EPOCH, value / 60
    elif 5e11 <= value < 4e12:
        epoch, minutes = _UNIX_EPOCH, value / 60_000
    else:
        return None
    moment = epoch + dt.timedelta(minutes=round(minutes))
    return Stamp(
        moment.date().isoformat(), 60 * moment.hour + moment.minute, zone="UTC" * (epoch is _UNIX_EPOCH)
    )


def read_date(text: str, order: str) -> dt.date | None:
    """A form that shows its own order, such as ISO, reads the same in every `order`."""
    return _date_candidates(text).get(order)


def date_readings(texts: Collection[str], order: str | None = None) -> list[dict[str, dt.date]]:
    """Each distinct way to read all the dates, the one that spans the least time first."""
    orders = [order] if order else _customary_orders(texts)
    readings: list[dict[str, dt.date]] = []
    for candidate in orders:
        reading = {text: date for text in texts if (date := read_date(text, candidate))}
        if len(reading) == len(texts) and reading not in readings:
            readings.append(reading)
    return sorted(readings, key=lambda reading: max(reading.values()) - min(reading.values()))


def _customary_orders(texts: Collection[str]) -> list[str]:
    if all("." in text for text in texts) and all(read_date(text, "dmy") for text in texts):
        return ["dmy"]
    return list(DATE_ORDERS) if all("-" in text for text in texts) else ["dmy", "mdy"]


@lru_cache(maxsize=16384)
def _date_text(before_clock: str) -> str | None:
    """Cached, so that a day's stamps share one string."""
    text = unicodedata.normalize("NFKC", before_clock).rstrip("T ,_")
    return text if not text or _date_candidates(text) else None


@lru_cache(maxsize=4096)
def _parse_time(text: str, has_date: bool) -> tuple[int, bool, str] | None:
    parts = _CLOCK_AND_REST.fullmatch(unicodedata.normalize("NFKC", text))
    hours = clock_hours(parts["clock"]) if parts else None
    if parts is None or hours is None:
        return None
    # After a date, -05:00 is an offset from UTC. Without one it ends a range.
    is_range = bool(parts["end"] or (parts["offset"] and not has_date and not parts["zone"]))
    name = (parts["zone"] or "").strip("()").upper()
    offset = (parts["offset"] or "").strip() if has_date or name else ""
    return round(60 * hours), is_range, offset or ("UTC" if name in ("Z", "GMT") else name)


@lru_cache(maxsize=16384)
def _date_candidates(text: str) -> dict[str, dt.date]:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text))
    fields: dict[str, tuple[str, str, str]] = {}
    if numeric := _NUMERIC_DATE.fullmatch(text):
        first, _, second, third = numeric.groups()
        fields = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
        if len(first) == 4:
            fields = dict.fromkeys(DATE_ORDERS, fields["ymd"])
    for form in _NAMED_DATES:
        if (named := form.fullmatch(text)) and (month_number := _MONTHS.get(named["month"][:3].lower())):
            fields = dict.fromkeys(DATE_ORDERS, (named["year"], str(month_number), named["day"]))
    candidates = {}
    for order, (year, month, day) in fields.items():
        year_format = "%Y" if len(year) == 4 else "%y"
        try:
            candidates[order] = dt.datetime.strptime(f"{year} {month} {day}", f"{year_format} %m %d").date()
        except ValueError:
            continue
    return candidates
