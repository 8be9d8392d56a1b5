"""A scenario's entry for a file: a bare path, or a table of keys."""

import datetime as dt
import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from devcg_env.core import InputError, unknown
from devcg_env.tables.clock import MINUTES_PER_DAY
from devcg_env.tables.stamps import DATE_ORDERS, date_readings, parse_stamp

Entry = str | Path | Mapping[str, Any]

_FILE_KEYS = ("file", "sheet", "encoding", "decimal", "day", "where", "timezone", "date_order")


@dataclass(frozen=True)
class Span:
    """The time to read, in minutes from a midnight. `day` and `timezone` serve entries that set none."""

    start: int = 0
    minutes: int = MINUTES_PER_DAY
    step: int = 60
    day: dt.date | None = None
    timezone: str | None = None

    @property
    def hours(self) -> range:
        """The hours of the clock that it touches, counted on past 24."""
        return range(self.start // 60, math.ceil((self.start + self.minutes) / 60))


class Spec:
    """Typed access to the keys. Each accessor returns None for a key that is left out."""

    def __init__(
        self, kind: str, spec: Entry, base: Path, own_keys: Collection[str], span: Span | None = None
    ) -> None:
        if isinstance(spec, str | Path):
            spec = {"file": spec}
        if not isinstance(spec, Mapping):
            raise InputError(f"{kind} must be a path or a table with a `file` key, not {spec!r}.")
        known = (*_FILE_KEYS, *own_keys)
        for key in spec:
            if key not in known:
                raise unknown(f"{kind} key", key, known)
        self.kind = kind
        self.values = spec
        file = spec.get("file")
        if not isinstance(file, str | Path) or not str(file).strip():
            raise InputError(f'{kind} needs a path in `file`, such as file = "{kind}.csv".')
        self.path = locate(str(file), Path(base))
        self.encoding = self.text("encoding")
        self.decimal = self.choice("decimal", (".", ","))
        self.sheet = self.text("sheet")
        self.span = span or Span()
        self.date_order = self.choice("date_order", DATE_ORDERS)
        self.day = parse_day(spec.get("day"), f"{kind}.day", self.date_order) or self.span.day
        zone = self.text("timezone") or self.span.timezone
        self.zone = find_zone(zone, f"{kind}.timezone") if zone else None

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        # A sheet or column may be called 2026, which TOML reads as a number.
        if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
            raise InputError(f"{self.kind}.{key} must be a name in quotes, not {value!r}.")
        return str(value)

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        for choice in choices:
            if str(value).strip().lower() == choice.lower():
                return choice
        raise unknown(f"{self.kind}.{key}", value, [repr(c) if len(c) == 1 else c for c in choices])

    def positive_number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
            raise InputError(f"{self.kind}.{key} must be a number above 0, not {value!r}.")
        return float(value)

    def table(self, key: str, known: Collection[str] | None = None) -> Mapping[str, Any]:
        value = self.values.get(key, {})
        if not isinstance(value, Mapping):
            raise InputError(f"{self.kind}.{key} must be a table, such as {{ name = ... }}, not {value!r}.")
        for name in value:
            if known and name not in known:
                raise unknown(f"{self.kind}.{key} key", name, known)
        return value


def parse_day(value: object, setting: str, order: str | None = None) -> dt.date | None:
    if value is None or isinstance(value, dt.date):
        return value.date() if isinstance(value, dt.datetime) else value
    stamp = parse_stamp(str(value).strip())
    readings = date_readings([stamp.date], order) if stamp and stamp.date else []
    if stamp is None or len(readings) != 1:
        raise InputError(f"{setting} must be one date, year first, such as 2026-01-31, not {value!r}.")
    return readings[0][stamp.date]


def find_zone(name: str, setting: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'{setting}: unknown time zone {name!r}. Write a name such as "Europe/Berlin". '
            "A system without a list of zones needs: pip install tzdata."
        ) from None


def locate(file: str, base: Path) -> Path:
    """A scenario written on Windows or macOS should find its files on any system."""
    spellings = (file, file.replace("\\", "/"), unicodedata.normalize("NFD", file))
    for spelling in spellings:
        try:
            path = base / Path(spelling).expanduser()
            if path.exists():
                return path
        except (OSError, RuntimeError):
            continue
    return base / file
