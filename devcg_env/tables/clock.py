"""Times of day: 17.5, 17:30 and 5:30 PM."""

import datetime as dt
import numbers
import re
import unicodedata

from devcg_env.core import InputError

MINUTES_PER_DAY = 1440
MAX_FILLED_HOURS = 3
# Fewer values than this cannot make a day, even with its gaps filled.
FEWEST_HOURS = 24 - MAX_FILLED_HOURS

_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?",
    re.IGNORECASE,
)


def parse_hour(value: object) -> float:
    """Hours in [0, 24] from a number, a `datetime.time` or text.

    >>> parse_hour("17:30"), parse_hour("5:30 PM"), parse_hour(17.5)
    (17.5, 17.5, 17.5)
    """
    hour = None
    if isinstance(value, dt.time):
        hour = value.hour + value.minute / 60 + value.second / 3600
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        hour = float(value)
    elif isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).strip()
        hour = float(text.replace(",", ".")) if re.fullmatch(r"\d+[.,]\d+", text) else clock_hours(text)
    if hour is None or not 0 <= hour <= 24:
        raise InputError(f'{value!r} is not a time of day. Write hours from 0 to 24 (17.5) or "17:30".')
    return hour


def clock_hours(text: str) -> float | None:
    """The hours since midnight that a clock time shows, or None if the text is not one."""
    clock = _CLOCK.fullmatch(unicodedata.normalize("NFKC", text))
    if clock is None:
        return None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    hours = hour + minute / 60 + second / 3600
    return hours if minute < 60 and second < 60 and hours <= 24 else None


def clock_text(minute: int) -> str:
    days, minute = divmod(minute, MINUTES_PER_DAY)
    return f"{minute // 60:02}:{minute % 60:02}" + (f" (day {days + 1})" if days else "")
