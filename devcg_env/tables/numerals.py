"""Numbers as people write them: decimal points or commas, thousands separators, a unit beside them.

`1.234` alone could be either of two numbers. The decimal mark is therefore chosen for a whole
column, from any cell that can be read in only one way.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from devcg_env.core import InputError
from devcg_env.tables.grid import HEAD_ROWS, Cell, warn
from devcg_env.tables.spec import Spec
from devcg_env.tables.table import Column, Table

_SUFFIX = re.compile(r"(.*?) ?(%|[kmg]?wh?|h)", re.IGNORECASE)
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_NO_VALUE = re.compile(
    r"|-+|\u2013|\u2014|\?|n/?a|n\.a\.|n/e|nan|nat|null|none|#[a-z/0]+[!?]?"
    # What databases write for no date.
    r"|(?:0000-00-00|00[./]00[./]0000|0001-01-01|9999-12-31)(?:[ T].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Number:
    """`suffix` is the unit or percent sign written beside the value, in lower case."""

    value: float
    suffix: str = ""


def is_missing(cell: Cell) -> bool:
    """Empty, a placeholder such as n/a or 0000-00-00, or a spreadsheet's error value."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell))


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def parse_number(cell: Cell, mark: str) -> Number | None:
    cell = _ascii_form(cell)
    if not isinstance(cell, str):
        return Number(float(cell)) if math.isfinite(cell) else None
    with_suffix = _SUFFIX.fullmatch(cell) if not cell[-1:].isdigit() else None
    digits, suffix = with_suffix.groups() if with_suffix else (cell, "")
    if not _FORMS[mark].fullmatch(digits):
        return None
    value = float(re.sub(r"[, ']" if mark == "." else r"[. ']", "", digits).replace(",", "."))
    return Number(value, suffix.lower()) if math.isfinite(value) else None


def read_numbers(
    table: Table, column: Column, rows: Iterable[int], spec: Spec, *, any_scale: bool = False
) -> dict[int, Number]:
    """The numbers in those rows, without the missing ones. With `any_scale` only their ratios matter."""
    cells = {row: _ascii_form(table.rows[row][column.index]) for row in rows}
    cells = {row: cell for row, cell in cells.items() if not is_missing(cell)}
    mark = spec.decimal or _decimal_mark(table, column, cells, spec, any_scale)
    numbers = {}
    for row, cell in cells.items():
        number = parse_number(cell, mark)
        if number is None:
            cause = "is not a number"
            if is_number(cell):
                origin = f"{spec.kind}.decimal" if spec.decimal else "the other cells"
                cause = f"does not fit the decimal mark {mark!r} of {origin}"
            raise InputError(f"{table.place(row, column)}: {str(cell)[:60]!r} {cause}.")
        numbers[row] = number
    return numbers


def _ascii_form(cell: Cell) -> Cell:
    """Full-width digits, no-break spaces and typographic signs, as a keyboard would type them."""
    if not isinstance(cell, str) or cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")


def _only_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that allows only one."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def _decimal_mark(table: Table, column: Column, cells: dict[int, Cell], spec: Spec, any_scale: bool) -> str:
    if mark := _only_mark(cells.values()):
        return mark
    doubtful = [row for row, cell in cells.items() if parse_number(cell, ".") != parse_number(cell, ",")]
    if not doubtful:
        return "."
    head = [cell for row in table.rows[:HEAD_ROWS] for cell in row]
    if mark := _only_mark(table.sample(column)) or _only_mark(head):
        return mark
    example = str(cells[doubtful[0]])
    written = "." if "." in example else ","
    # Commas between cells go with decimal points, and semicolons with decimal commas.
    if (table.grid.separator, written) in ((",", "."), (";", ",")):
        return written
    if any_scale and all(written in str(cell) for cell in cells.values()):
        return written
    doubt = (
        f"{table.place(doubtful[0], column)}: in {example!r} the {written!r} could mark decimals or thousands"
    )
    remedy = f'Set decimal = "." or decimal = "," in {spec.kind}.'
    dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", str(cell)) for cell in head)
    if written == "," or table.grid.separator == ";" or dotted_dates:
        raise InputError(f"{doubt}. {remedy}")
    warn(f"{doubt}, and was read as a decimal point. {remedy}")
    return "."
