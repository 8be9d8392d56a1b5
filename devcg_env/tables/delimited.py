"""CSV and its relatives: finding the separator and splitting the rows."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from devcg_env.core import InputError
from devcg_env.tables.clock import FEWEST_HOURS
from devcg_env.tables.grid import HEAD_ROWS, Grid, Row, check_size
from devcg_env.tables.numerals import is_number
from devcg_env.tables.stamps import parse_stamp
from devcg_env.tables.text import Decoded

# The comma is last because it also occurs inside numbers and titles.
_SEPARATORS = "\t;|,"
_NO_SEPARATOR = "\x1f"
_HEAD_CHARACTERS = 200_000
_NUMBER_WITH_COMMA = re.compile(r"[-+]?\d[\d. \u00a0]*(,\d+)?|[-+]?\d{1,3}(,\d{3})+\.\d+")


def split_rows(decoded: Decoded, path: Path) -> Grid:
    text = re.sub(r"^```.*", "", decoded.text, flags=re.MULTILINE) if "```" in decoded.text else decoded.text
    declared = re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _find_separator(text)
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
    elif separator == _NO_SEPARATOR and _opens_with_hours(text[:_HEAD_CHARACTERS].split("\n"), " "):
        # "7 120" would pass for a number with a thousands separator.
        raise InputError(f"{path} has only spaces between its columns. Use commas, semicolons or tabs.")
    lines = text.count("\n")
    check_size(path, lines, lines + text.count(separator))
    rows: list[Row] = []
    row_numbers = []
    number = 0
    try:
        # Without strict, an unclosed quote would swallow the rows after it.
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        for number, row in enumerate(reader, start=1):
            cells = tuple(map(str.strip, row))
            if any(cells):
                rows.append(cells)
                row_numbers.append(number)
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{path}, row {number + 1}: cannot split the row ({error}). Look for a stray quotation mark."
        ) from None
    return Grid(str(path), rows, row_numbers, separator, guessed_encoding=decoded.guess)


def _find_separator(text: str) -> str:
    lines = [line for line in text[:_HEAD_CHARACTERS].split("\n") if line.strip()][:HEAD_ROWS]
    scores = {separator: _fit(lines, separator) for separator in _SEPARATORS}
    best = max(rows for rows, _ in scores.values())
    separator = next(s for s in _SEPARATORS if scores[s][0] >= 0.75 * best)
    # A list inside a cell splits the rows evenly too, but not the header, and into fewer numbers and times.
    for rival, (rows, values) in scores.items():
        if rows > scores[separator][0] and values > scores[separator][1]:
            separator = rival
    if best == 0 or (separator == "," and _is_one_column_of_numbers(lines)):
        return _NO_SEPARATOR
    return separator


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """How many rows share a width, and how many cells in each are numbers or times."""
    try:
        rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if row[1:]]
    except csv.Error:
        return 0, 0
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[1], default=(0, 0))
    cells = [cell.strip() for row in rows if len(row) == width for cell in row[:30]]
    return count, sum(bool(is_number(cell) or parse_stamp(cell)) for cell in cells) // max(count - 1, 1)


def _is_one_column_of_numbers(lines: list[str]) -> bool:
    """Tells lines of `12,5` (decimal commas) from lines of `hour,value`."""
    matches = [bool(_NUMBER_WITH_COMMA.fullmatch(line.strip())) for line in lines]
    if not any(matches):
        return False
    first = matches.index(True)
    numbers = [line.strip() for line, number in zip(lines, matches, strict=True) if number]
    if len(numbers) < 0.8 * (len(lines) - first) or (first > 0 and "," in lines[first - 1]):
        return False
    return first > 0 or not _opens_with_hours(numbers, ",")


def _opens_with_hours(lines: list[str], separator: str) -> bool:
    leading = {int(found[1]) for line in lines if (found := re.match(rf" *(\d{{1,9}}){separator}", line))}
    return len(leading) >= FEWEST_HOURS and max(leading) <= 24
