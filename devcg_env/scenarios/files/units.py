"""Units of power and energy, and finding one in a column's name."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """`factor` converts to kW, or to kWh for a unit of energy."""

    name: str
    factor: float
    is_energy: bool


UNITS = {
    f"{prefix}W{hours}".lower(): Unit(f"{prefix}W{hours}", factor, bool(hours))
    for hours in ("", "h")
    for prefix, factor in (("k", 1.0), ("", 1e-3), ("M", 1e3), ("G", 1e6))
}

_SPELLINGS = (
    (r"(?:/|\bper\b)\s*[kmg]?wh?(?![a-z])", " "),  # a price, such as EUR/MWh
    (r"\d\s+[kmg]?wh?(?![a-z])", " "),  # a rating, such as "50 kW feeder"
    (r"kilo ?watts?", " kw "),
    (r"mega ?watts?", " mw "),
    (r"watts?(?![a-z])", " (w) "),
    (r"w\)? +[-_]?hours?", "wh "),
    (r"wh\s*/\s*h(?![a-z])", "w "),
    (r"квт[ ·*.]?ч", " kwh "),
    (r"квт", " kw "),
    (r"мвт[ ·*.]?ч", " mwh "),
    (r"мвт", " mw "),
)
# A lone W is a unit only where it is set apart: "Feeder W" may be the western one.
_UNIT = re.compile(
    r"[kmg]wh|kw(?![a-z])|(?<![a-z])(?:[mg]w|wh)(?![a-z])|(?:^|(?<=[(\[_])|(?<=in ))w(?=$|[)\]])"
)


def units_in(label: str) -> list[Unit]:
    """Every distinct unit in a label such as `Load (MW)`, `AEP_MW` or `kwhTotal`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[KMG]?W)|(?<=[kMG][wW])(?=[A-Z][a-z])", "_", label).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return [UNITS[name] for name in dict.fromkeys(_UNIT.findall(text))]
