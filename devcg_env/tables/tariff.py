"""Prices of energy, as the mean price of a kWh in each step."""

import re
from pathlib import Path
from statistics import median

from devcg_env.core import InputError
from devcg_env.tables.clock import FEWEST_HOURS
from devcg_env.tables.grid import warn
from devcg_env.tables.resampling import held_means, interval_minutes, step_means
from devcg_env.tables.series import PRICE_WORDS, SERIES_KEYS, Series, describe, read_column, titles
from devcg_env.tables.spec import Entry, Span, Spec
from devcg_env.tables.table import Column, cell_text, name_words
from devcg_env.tables.units import Unit, has_unclear_unit, units_in

_HUNDREDTHS = re.compile(
    r"(?i:(?:[€$]|euro?|usd?)?(?:¢|c|cts?|cents?)[€$]?|p|pence|[øöo]re|rp|rappen|snt|gr|paise)|GBp|GBX|ZA[cC]|USX"
)
_CURRENCY = re.compile(
    r"[A-Z]{3}|(?![KM]\W)[A-Z]{0,2}[$€£¥₹₩₪₺₽]|(?i:euros?|dollars?|pounds?|yen|eur|usd|gbp|chf|[acn]ud|cad|nzd"
    r"|[dns][koe]k|pln|czk|huf|jpy|cny|inr|zar|kr|fr|rs|zł|kč|元|円)"
)
_NO_MONEY = re.compile(
    r"(?i:.*(?:price|preis|cost|rate|tarif+|charge|lmp)s?|prix|pris|in|energy|electricity)"
)
_MONEY_PER_ENERGY = re.compile(r"([^\s\d_/(\[.,:-]+)\.?[\s_)\]]*(?:/|per|pro|_)[\s_]*[kmg]?w", re.IGNORECASE)
_PER = re.compile(r"/|(?<![a-z])(?:per|pro)(?![a-z])", re.IGNORECASE)
# A larger price without a unit is more likely in cents, or for a MWh.
_DEAREST_KWH = 5
_REMEDY = 'Set unit in tariff, such as unit = "EUR/kWh", "ct/kWh" or "USD/MWh".'


def read_tariff(entry: Entry, base: Path, span: Span | None = None) -> Series:
    """Read the `tariff` entry of a scenario. A relative path starts at the folder `base`."""
    spec = Spec("tariff", entry, base, SERIES_KEYS, span)
    table, column, day, numbers = read_column(spec, _fit)
    if not day.label and len(set(day.minutes.values())) < FEWEST_HOURS:
        means, values = held_means(table, day, numbers, spec), "each price holding until the next"
    else:
        interval = interval_minutes(table, day)
        means, values = step_means(table, column, day, numbers, interval, spec), f"{interval}-minute prices"

    first = min(numbers)
    beside = [text for text in (*map(cell_text, table.rows[first]), *titles(table)) if _PER.search(text)]
    stated = next((label for label in (column.heading, *beside) if _per(label)), column.heading)
    label = spec.text("unit") or stated
    units = _per(label)
    is_unclear = bool(spec.text("unit") or numbers[first].suffix or has_unclear_unit(_PER.sub("_", label)))
    if (len(units) != 1 or not units[0].is_energy) if units else is_unclear:
        raise InputError(
            f"{table.place(first, column)}: {label!r} is not clearly a price of energy. {_REMEDY}"
        )
    money = found[1] if (found := _MONEY_PER_ENERGY.search(label)) else None
    words = [money] if money and not _NO_MONEY.fullmatch(money) else []
    in_hundredths = "¢" in label or any(map(_HUNDREDTHS.fullmatch, [*words, *name_words(label)]))
    if words and not (in_hundredths or _CURRENCY.fullmatch(words[0])):
        raise InputError(
            f"{table.place(first, column)}: {money!r} may be a currency or a part of one. {_REMEDY}"
        )
    divisor = (units[0].factor if units else 1) * (100 if in_hundredths else 1)
    if not units and median(map(abs, means)) / divisor > _DEAREST_KWH:
        warn(f"{table.place(first, column)}: the prices have no unit, and were read as per kWh. {_REMEDY}")
    values += ", in hundredths" * in_hundredths + f", per {units[0].name if units else 'kWh'}"
    return Series([mean / divisor for mean in means], describe(spec, table, column, day, values))


def _per(label: str) -> list[Unit]:
    return units_in(_PER.sub("_", label))


def _fit(column: Column) -> int:
    is_price = name_words(column.heading) & {"rate", "eur", "usd", "gbp", *PRICE_WORDS}
    return (
        1
        if is_price or (_PER.search(column.heading) and _per(column.heading))
        else -len(_per(column.heading))
    )
