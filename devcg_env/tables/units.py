"""Units of power and energy, and finding one in a column's name."""

import re
import unicodedata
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
# Units that these words or numbers scale, and rates such as kWh a day, are left for the user to name.
_SCALED = (
    r"(?<![a-z])[kmg]?wh?\s*[x*\u00d7]\s*\d|(?<![a-z])[x*\u00d7]\s*1(?:,?000|0+)(?!\d)|10\s*(?:\^|\*\*)\s*\d"
    r"|(?:[(\[](?:in )?(?:1[,. ]?|')?000|\b1e\d|thousand|million|tausend|[万億亿])s?(?: of)?"
    r"(?: ?(?:[kmg]?w|kilo|mega|千瓦)|[)\]])|(?:milli|tera)[- ]?watt|(?<![a-z])twh(?![a-z])"
    r"|wh\s*(?:/|per)\s*(?:d|day|a|y|yr|year|month|m2)\b"
)
_SPELLINGS = (
    # EUR/MWh is a price, but Load/MW is a load.
    (r"(?:(?:[$€£¢]|eur|usd|gbp|chf|ct|cents?|price|cost|preis|co2e?)\s*/|\bper\b)\s*[kmg]?wh?", " "),
    (r"(k)ilo[-_ ]?(?=w)|(m)ega[-_ ]?(?=w)|(g)iga[-_ ]?(?=w)", r" \1\2\3"),
    (r"(?<![a-z\d])([kmg])[-_./ ]+(?=w(?:h|hrs?|atts?\w*)?(?![a-z]))", r"\1"),
    (
        r"(?<![a-z])([kmg]?)(?:watts?|w)[-_.·⋅* ]*(?:h(?:ou)?rs?|h|stunden?|heures?)(?![a-z\d])"
        r"(?![-_ ]+(?:end|beg|av|mean))",
        r"\1wh",
    ),
    (_RATING, " "),
    (r"(?<![a-z])([kmg])(?:watts?|w(?:el?|ac|dc))(?![a-z])", r"\1w"),
    (r"watts?(?![a-z])", " (w) "),
    (r"wh\s*(?:/|per)\s*h(?:r|our)?(?![a-z])", "w "),
    # kW/h is a common slip for either.
    (r"(?<![a-z])([kmg]w)\s*/\s*h(?:r|our)?(?![a-z])", r"\1 \1h"),
    (r"квт[ ·*.]?ч|千瓦[时時]", " kwh "),
    (r"квт|千瓦", " kw "),
    (r"мвт[ ·*.]?ч|兆瓦[时時]", " mwh "),
    (r"мвт|兆瓦", " mw "),
)
# A lone W is a unit only where it is set apart: "Feeder W" may be the western one.
_UNIT = re.compile(
    r"[kmg]wh|(?:kw|(?<!\bb)mw|(?<![a-z])(?:gw|wh))(?![a-z])|(?:^|(?<=[(\[_/])|(?<=in ))w(?=$|[)\]])"
)
_UNCLEAR = (
    r"(?<![a-z])(?:[km] ?v ?a(?:rh?|h)?|[kmg]wth|ah|amps?|[kmg]j|[a-z]*joules?"
    r"|(?:k|mm)?btu|therms?|[kmg]?wp|[kmg]wh?s)(?![a-z])|%|вт|瓦",
    r"[(\[](?:a|v|var?|p\.?u\.?|j|hp|[km]?cal|[tuμ] ?wh?)[)\]]",
    r"\d\s+(?:kwh|[mg]?wh?)(?![a-z])",  # "Meter 1 kW" is in kW either way
    r" w$|(?<![a-z])[kmg]?watt|(?:kilo|mega|giga) ?[vw]|(?<![a-z])mwh?(?![a-z])",
    _SCALED,
)


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[³⁴⁶])", "^", label))


def units_in(label: str) -> list[Unit]:
    """Every distinct unit in a label such as `Load (MW)`, `AEP_MW` or `kwhTotal`."""
    label = _plain(label)
    # A small m before a capital W means milli.
    if re.search(_SCALED, label.lower()) or re.search(r"(?<![A-Za-z])m ?W", label):
        return []
    text = re.sub(r"(?<=[a-z]{2})(?=[KMG]?W)|(?<=[kMG][wW])(?=[A-Z][a-z])(?!Hrs?\b)", "_", label).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return [UNITS[name] for name in dict.fromkeys(_UNIT.findall(text))]


def has_unclear_unit(label: str) -> bool:
    """True for another quantity, as in `Capacity (Ah)`, and for a possible unit, as in `Feeder 2 MW`."""
    text = _plain(label).lower()
    return not units_in(label) and any(re.search(pattern, text) for pattern in _UNCLEAR)
