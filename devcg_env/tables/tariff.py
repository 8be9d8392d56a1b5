"""Prices of energy, as the mean price of a kWh in each step."""

import re
import unicodedata
from pathlib import Path
from statistics import median

from devcg_env.core import InputError
from devcg_env.tables.clock import FEWEST_HOURS
from devcg_env.tables.grid import PricedCell, warn
from devcg_env.tables.money import CURRENCY, HUNDREDTHS
from devcg_env.tables.resampling import held_means, interval_minutes, step_means
from devcg_env.tables.series import PRICE_WORDS, SERIES_KEYS, Series, describe, read_column, titles
from devcg_env.tables.spec import Entry, Span, Spec
from devcg_env.tables.table import Column, Table, cell_text, name_words
from devcg_env.tables.units import Unit, has_unclear_unit, units_in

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
    table, column, day, numbers = read_column(spec, _fit, are_prices=True)
    if not day.label and len(set(day.minutes.values())) < FEWEST_HOURS:
        means, values = held_means(table, day, numbers, spec), "each price holding until the next"
    else:
        interval = interval_minutes(table, day)
        means, values = step_means(table, column, day, numbers, interval, spec), f"{interval}-minute prices"

    first = min(numbers)
    place = table.place(first, column)
    label = unicodedata.normalize("NFKC", spec.text("unit") or _stated_unit(table, column, list(numbers)))
    units = _per(label)
    is_unclear = bool(spec.text("unit") or numbers[first].suffix or has_unclear_unit(_PER.sub("_", label)))
    if (len(units) != 1 or not units[0].is_energy) if units else is_unclear:
        raise InputError(f"{place}: {label!r} is not clearly a price of energy. {_REMEDY}")
    in_hundredths = _is_in_hundredths(label, place)
    divisor = (units[0].factor if units else 1) * (100 if in_hundredths else 1)
    if not units and median(map(abs, means)) / divisor > _DEAREST_KWH:
        warn(f"{place}: the prices have no unit, and were read as per kWh. {_REMEDY}")
    values += ", in hundredths" * in_hundredths + f", per {units[0].name if units else 'kWh'}"
    return Series([mean / divisor for mean in means], describe(spec, table, column, day, values))


def _stated_unit(table: Table, column: Column, rows: list[int]) -> str:
    """The unit of these rows, as their cells, the header, a column of units or a title gives it."""
    beside = [text for text in (*map(cell_text, table.rows[min(rows)]), *titles(table)) if _PER.search(text)]
    around = next((label for label in (column.heading, *beside) if _per(label)), column.heading)
    cell = next((cell for row in rows if isinstance(cell := table.rows[row][column.index], PricedCell)), None)
    if cell is None:
        return around
    if not cell.money:
        return around if _per(around) == _per(f"/{cell.energy}") else f"{around} /{cell.energy}"
    if cell.energy:
        return f"{cell.money}/{cell.energy}"
    # The cell's money outranks the header's, as "€0.12" does under "ct/kWh".
    return cell.money + "".join(f"/{unit.name}" for unit in _per(around))


def _is_in_hundredths(label: str, place: str) -> bool:
    """Whether the label's money is cents or the like. An unknown name of money is refused."""
    money = found[1] if (found := _MONEY_PER_ENERGY.search(label)) else None
    words = [money] if money and not _NO_MONEY.fullmatch(money) else []
    in_hundredths = "¢" in label or any(map(HUNDREDTHS.fullmatch, [*words, *name_words(label)]))
    if words and not (in_hundredths or CURRENCY.fullmatch(words[0])):
        raise InputError(f"{place}: {money!r} may be a currency or a part of one. {_REMEDY}")
    return in_hundredths


def _per(label: str) -> list[Unit]:
    return units_in(_PER.sub("_", label))


def _fit(column: Column) -> int:
    is_price = name_words(column.heading) & {"rate", "eur", "usd", "gbp", *PRICE_WORDS}
    return (
        1
        if is_price or (_PER.search(column.heading) and _per(column.heading))
        else -len(_per(column.heading))
    )
