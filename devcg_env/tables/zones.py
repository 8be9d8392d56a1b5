"""Time zones as files name them: in a header, in a title, or in a column of their own."""

import datetime as dt
import re
from contextlib import suppress
from zoneinfo import ZoneInfo

from devcg_env.core import InputError
from devcg_env.tables.spec import find_zone
from devcg_env.tables.table import Column, Table, cell_text, name_key

_UTC_OR_OFFSET = re.compile(r"(?:(?<![A-Za-z])(?i:utc|gmt)|U(?:TC|tc)|GMT)(?![a-z]) ?([-+]\d[\d:]*)?")
_REGION = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)(?:/[A-Z][A-Za-z_]+)+")
_ABBREVIATION = re.compile(
    r"(?<![A-Za-z])(?:(?i:[ce]es?t|mes?z)|WES?T|GMT|BST|[ECMP][SDP]T|A[ECW][SD]T|NZ[SD]T|[JK]ST|MSK)(?![A-Za-z])"
    r"|(?<=\()ET(?=\))"  # Elsewhere it is a word, as in DATE ET HEURE.
)
_GERMAN_NAMES = {"MEZ": "CET", "MESZ": "CEST"}
# Names that cover winter and summer stand for one clock. A lone CET or EST may or may not change with it.
_CLOCKS = {
    "CEST/CET": "Europe/Brussels",
    "EEST/EET": "Europe/Athens",
    "WEST/WET": "Europe/Lisbon",
    "BST/GMT": "Europe/London",
    "AEDT/AEST": "Australia/Sydney",
    "NZDT/NZST": "Pacific/Auckland",
    **dict.fromkeys(("EDT/EST", "EPT", "ET"), "America/New_York"),
    **dict.fromkeys(("CDT/CST", "CPT"), "America/Chicago"),
    **dict.fromkeys(("MDT/MST", "MPT"), "America/Denver"),
    **dict.fromkeys(("PDT/PST", "PPT"), "America/Los_Angeles"),
}
_SAYS_ZONE = re.compile(r"time ?zone|zeitzone|\btime(?:s|stamps)? (?:are )?in\b", re.IGNORECASE)


def zone_named(text: str) -> str:
    """The zone in a header such as `Time (UTC)`, `Start GMT+1` or `MTU (CET/CEST)`. Empty if it has none."""
    abbreviations = "/".join(dict.fromkeys(name.upper() for name in _ABBREVIATION.findall(text)))
    if region := _REGION.search(text):
        return region[0]
    if _sorted_names(abbreviations) in _CLOCKS:
        return abbreviations
    if utc := _UTC_OR_OFFSET.search(text):
        return utc[1] or "UTC"
    return abbreviations


def zone_of_columns(*columns: Column | None) -> str:
    """The first zone that their headers name."""
    return next((zone for column in columns if column and (zone := zone_named(column.heading))), "")


def listed_zone(table: Table) -> str:
    """The one zone that a column of time zones names in full, as UTC or like Europe/Berlin."""
    names = _zone_cells(table)
    with suppress(InputError):
        if len(names) == 1 and ("/" in names[0] or names[0] == "UTC"):
            return find_zone(names[0], "").key
    return ""


def noted_zone(table: Table) -> str:
    """The zone that a line above the header names, or that a column of time zones abbreviates."""
    titles = [" ".join(map(cell_text, row)) for row in table.preamble]
    abbreviations = [name for name in _zone_cells(table) if _ABBREVIATION.fullmatch(name)]
    notes = [*filter(_SAYS_ZONE.search, titles), " ".join(abbreviations)]
    return next(filter(None, map(zone_named, notes)), "")


def source_zone(name: str, target: ZoneInfo, table: Table) -> dt.tzinfo:
    """The zone that `name` stands for: `target` itself, if the name is one of that zone's own."""
    own_names = {dt.datetime(2026, month, 1, tzinfo=target).tzname() or "" for month in (1, 7)}
    key = _sorted_names(name)
    clock, own_clock = _CLOCKS.get(key), _CLOCKS.get("/".join(sorted(own_names)))
    if set(key.split("/")) <= own_names or (clock and clock == own_clock):
        return target
    with suppress(ValueError):
        if offset := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", name):
            shift = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return dt.timezone(-shift if offset[1] == "-" else shift)
        if clock or name == "UTC" or "/" in name:
            return find_zone(clock or name, "")
    raise InputError(
        f"{table.grid.origin}: times marked {name!r} cannot be converted to {target}. "
        "Write an offset such as UTC+01:00 in its place, or leave out timezone."
    )


def _sorted_names(name: str) -> str:
    return "/".join(sorted({_GERMAN_NAMES.get(part, part) for part in name.split("/")}))


def _zone_cells(table: Table) -> list[str]:
    columns = [column for column in table.columns if name_key(column.name) in ("timezone", "tz")]
    return sorted({cell_text(row[column.index]) for column in columns for row in table.rows} - {""})
