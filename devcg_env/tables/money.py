"""Money in a tariff: its names, and cells that carry one, such as `12 ct/kWh` or `$0.12`."""

import re
from collections import Counter
from dataclasses import replace

from devcg_env.tables.grid import HEAD_ROWS, Cell, Grid, PricedCell
from devcg_env.tables.numerals import is_number

HUNDREDTHS = re.compile(
    r"(?i:(?:[€$]|euro?|usd?)?(?:¢|c|cts?|cents?)[€$]?|p|pence|[øöo]re|rp|rappen|snt|gr|paise)|GBp|GBX|ZA[cC]|USX"
)
CURRENCY = re.compile(
    r"[A-Z]{3}|(?![KM]\W)[A-Z]{0,2}[$€£¥₹₩₪₺₽]|(?i:euros?|dollars?|pounds?|yen|eur|usd|gbp|chf|[acn]ud|cad|nzd"
    r"|[dns][koe]k|pln|czk|huf|jpy|cny|inr|zar|kr|fr|rs|zł|kč|元|円)"
)
_MONEY = r"[^\s\d/.,+\u2212-]{1,8}"
_PRICE = re.compile(
    rf"(?P<sign>[-\u2212]?)(?:(?P<before>{_MONEY})\s?)?(?P<amount>[-+\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?)"
    rf"(?:\s?(?P<after>{_MONEY})\.?)??(?:\s?(?:/|per\s|pro\s)\s?(?P<energy>(?i:[kmg]?wh)))?"
)


def with_prices_as_numbers(grid: Grid) -> Grid:
    """The grid, with each price turned into a number that remembers its unit.

    Only columns with more prices than plain numbers are touched, so a header such as `2026 EUR` stays one.
    """
    votes: Counter[int] = Counter()
    for row in grid.rows[:HEAD_ROWS]:
        for index, cell in enumerate(row):
            votes[index] += -1 if is_number(cell) else _price(cell) is not None
    priced = {index for index, count in votes.items() if count > 0}
    if not priced:
        return grid
    rows = [
        tuple(_price(cell) or cell if index in priced else cell for index, cell in enumerate(row))
        for row in grid.rows
    ]
    return replace(grid, rows=rows)


def _price(cell: Cell) -> PricedCell | None:
    parts = _PRICE.fullmatch(cell) if isinstance(cell, str) else None
    if parts is None or (parts["before"] and parts["after"]) or is_number(cell):
        return None
    money, amount = parts["before"] or parts["after"] or "", parts["sign"] + parts["amount"]
    # Money "per kWh" is a price even if its name is unknown: the tariff's reader then asks about that.
    is_price = parts["energy"] or HUNDREDTHS.fullmatch(money) or CURRENCY.fullmatch(money)
    if not (is_price and is_number(amount)):
        return None
    price = PricedCell(amount)
    price.money, price.energy = money, parts["energy"] or ""
    return price
