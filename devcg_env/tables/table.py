"""A grid with its header found: named columns, data rows, and places for messages to name."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

from devcg_env.core import InputError, unknown
from devcg_env.tables.grid import HEAD_ROWS, Cell, Grid, Row
from devcg_env.tables.spec import Spec
from devcg_env.tables.units import UNITS

_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[-%°/]\w?|h|hours?|utc|[ymdhs:./ -]{5,}|[km]?va?r?h?|a|text"
    r"|[$€£¥¢]|eur|usd|gbp|chf|ct|[^\s\d/]{1,5} ?/ ?[km]?wh"
)
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean|mittelwert)\s*:?", re.IGNORECASE)


def name_key(name: Cell) -> str:
    """A column name without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", cell_text(name)).casefold()))


def name_words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold()))


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_units_row(row: Row) -> bool:
    cells = [cell_text(cell).lower() for cell in row if cell != ""]
    return all(cell in UNITS or _UNIT_CELL.fullmatch(cell) for cell in cells)


def ends_in_totals(rows: list[Row]) -> bool:
    """A label that opens the first row as well is a category, such as a zone called Total."""
    first, last = (next(cell_text(cell) for cell in row if cell != "") for row in (rows[0], rows[-1]))
    return bool(_TOTAL.fullmatch(last)) and last != first


@dataclass(frozen=True)
class Column:
    """`unit_label` is the column's entry in a row of units under the header."""

    index: int
    name: str
    unit_label: str = ""

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit_label})" if self.unit_label else self.name

    def __str__(self) -> str:
        return repr(self.name) if self.name else str(self.index + 1)


@dataclass(frozen=True)
class Table:
    """Every row has one cell for each column. `preamble` holds the rows above the header."""

    grid: Grid
    columns: list[Column]
    rows: list[Row]
    row_numbers: list[int]
    preamble: list[Row]

    def place(self, row: int, column: Column | None = None) -> str:
        return f"{self.grid.origin}, row {self.row_numbers[row]}" + (f", column {column}" if column else "")

    def sample(self, column: Column) -> list[Cell]:
        """Non-empty cells from the top and from all the way down."""
        spread = self.rows[HEAD_ROWS :: max(1, len(self.rows) // HEAD_ROWS)]
        return [row[column.index] for row in self.rows[:HEAD_ROWS] + spread if row[column.index] != ""]

    def keep(self, rows: list[int]) -> "Table":
        return replace(
            self, rows=[self.rows[r] for r in rows], row_numbers=[self.row_numbers[r] for r in rows]
        )

    def where(self, spec: Spec) -> "Table":
        """The rows whose cells have the value, or one of the values, that the key `where` asks for."""
        table = self
        for name, wanted in spec.table("where").items():
            column = self.find(str(name), f"{spec.kind}.where")
            values = wanted if isinstance(wanted, list | tuple) else [wanted]
            texts = {str(cell_text(v) if isinstance(v, float) else v).strip().casefold() for v in values}
            cells = [cell_text(row[column.index]) for row in table.rows]
            table = table.keep([row for row, cell in enumerate(cells) if cell.casefold() in texts])
            if not table.rows:
                error = unknown("value", wanted, dict.fromkeys(cells[: 10 * HEAD_ROWS]))
                raise InputError(f"{self.grid.origin}, column {column}, {spec.kind}.where: {error}")
        return table

    def find(self, name: str, setting: str) -> Column:
        """The column with that name, or else at that position, counted from 1."""
        key = name_key(name)
        found = (
            [c for c in self.columns if c.name == name]
            or [c for c in self.columns if key and key in (name_key(c.name), name_key(c.heading))]
            or [c for c in self.columns if key and key == name_key(c.unit_label)]
            or [c for c in self.columns if name == str(c.index + 1)]
        )
        if len(found) > 1:
            positions = " and ".join(str(column.index + 1) for column in found)
            raise InputError(
                f"{self.grid.origin}: columns {positions} are both called {name!r}. "
                f"Set {setting} to the position of the one you mean."
            )
        if not found:
            names = [c.name or str(c.index + 1) for c in self.columns]
            message = f"{self.grid.origin}, {setting}: {unknown('column', name, names)}"
            if self.grid.guessed_encoding and not name.isascii():
                message += f" The file was read as {self.grid.guessed_encoding}: if wrongly, set `encoding`."
            raise InputError(message)
        return found[0]


def listing(columns: Iterable[Column]) -> str:
    names = [str(column) for column in columns]
    return ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def make_table(grid: Grid, header: int | None, first_data: int) -> Table:
    """A row between `header` and `first_data` holds units. Repeats of either row are dropped."""
    names = grid.rows[header] if header is not None else ()
    headings = grid.rows[header:first_data] if header is not None else []
    units = headings[1] if len(headings) > 1 else ()
    kept = [i for i in range(first_data, len(grid.rows)) if grid.rows[i] not in headings]
    if not kept:
        raise InputError(f"{grid.origin} has no rows of data under its header.")
    rows, row_numbers = [grid.rows[i] for i in kept], [grid.row_numbers[i] for i in kept]
    width = max(len(names), max(map(len, rows)))
    if width * len(rows) > 2 * sum(map(len, rows)) + 1_000_000:
        longest = max(range(len(grid.rows)), key=lambda i: len(grid.rows[i]))
        raise InputError(f"{grid.origin}, row {grid.row_numbers[longest]} is far wider than the other rows.")
    if grid.separator == "," and names and width > len(names):
        _refuse_split_numbers(grid, rows, row_numbers, len(names))

    def padded(row: Row) -> Row:
        return row + ("",) * (width - len(row))

    columns = [
        Column(index, " ".join(cell_text(name).split()), cell_text(unit).strip("()[]"))
        for index, (name, unit) in enumerate(zip(padded(names), padded(units), strict=False))
    ]
    preamble = grid.rows[: first_data if header is None else header]
    return Table(grid, columns, [padded(row) for row in rows], row_numbers, preamble)


def _refuse_split_numbers(grid: Grid, rows: list[Row], row_numbers: list[int], width: int) -> None:
    for row, number in zip(rows, row_numbers, strict=True):
        if any(row[width:]):
            raise InputError(
                f"{grid.origin}, row {number} has {len(row)} cells, but the header has {width}. "
                "Put quotes around a value that holds a comma, or separate the cells with semicolons."
            )
