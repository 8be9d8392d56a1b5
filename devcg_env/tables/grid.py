"""The cells of a text file or worksheet, before any row is known to be the header."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from devcg_env.core import InputError, InputWarning

MAX_ROWS = 2_000_000
MAX_CELLS = 10_000_000
# Titles and headers are looked for, and columns judged, in this many rows.
HEAD_ROWS = 300

# A float is a workbook's own number. Its dates and times are turned into ISO text.
Cell = str | float
# The garbage collector skips tuples of plain values, which matters in files of a million rows.
Row = tuple[Cell, ...]


class PercentCell(float):
    """A workbook number displayed as a percentage, so known to be a fraction."""


class PricedCell(str):
    """The amount in a cell such as `12 ct/kWh`. Either part of its unit may be empty."""

    money: str
    energy: str


@dataclass(frozen=True)
class Grid:
    """Non-empty rows with trimmed cells. `row_numbers` counts as a spreadsheet does."""

    origin: str
    rows: list[Row]
    row_numbers: list[int]
    separator: str | None = None
    sheet: str | None = None
    guessed_encoding: str | None = None


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def check_size(path: Path, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{path} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Export a shorter period or fewer columns."
        )
