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

# A number before a unit makes it a rating, as in "50 kW feeder", unless the number is a year.
_RATING = r"\d(?<!\b20[1-4]\d)\s+[kmg]?wh?(?![a-z])"
_MULTIPLE = r"(?<![a-z])[kmg]?wh?\s*[x*\u00d7]\s*\d"
_SPELLINGS = (
    # EUR/MWh is a price, but Load/MW is a load.
    (r"(?:(?:[$€£¢]|eur|usd|gbp|chf|ct|cents?|price|cost|preis|co2e?)\s*/|\bper\b)\s*[kmg]?wh?", " "),
    (_RATING, " "),
    (_MULTIPLE, " "),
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
    r"[kmg]wh|(?:kw|(?<!\bb)mw|(?<![a-z])(?:gw|wh))(?![a-z])|(?:^|(?<=[(\[_/])|(?<=in ))w(?=$|[)\]])"
)
_UNCLEAR = (
    r"(?<![a-z])(?:[km]va(?:rh?|h)?|ah|amps?)(?![a-z])|%",
    r"[(\[](?:a|v|var?|p\.?u\.?|[kmg]?j)[)\]]",
    r"\d\s+(?:kwh|[mg]?wh?)(?![a-z])",  # "Meter 1 kW" is in kW either way
    r" w$",
    _MULTIPLE,
)


def units_in(label: str) -> list[Unit]:
    """Every distinct unit in a label such as `Load (MW)`, `AEP_MW` or `kwhTotal`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[KMG]?W)|(?<=[kMG][wW])(?=[A-Z][a-z])", "_", label).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return [UNITS[name] for name in dict.fromkeys(_UNIT.findall(text))]


def has_unclear_unit(label: str) -> bool:
    """True for another quantity, as in `Capacity (Ah)`, and for a possible unit, as in `Feeder 2 MW`."""
    return not units_in(label) and any(re.search(pattern, label.lower()) for pattern in _UNCLEAR)
