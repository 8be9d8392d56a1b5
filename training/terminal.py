"""Printing for people. Nothing is read as markup, so users' names stay as they are."""

from collections.abc import Iterable, Sequence
from io import StringIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from devcg_env.core import number

__all__ = ["number", "print_table", "table_text"]

_UNLIMITED_WIDTH = 10_000


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int]) -> Table:
    """Columns outside `text_columns` are numbers, and align right. No cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def table_text(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> str:
    """The table as plain text, wherever it will be shown."""
    text = StringIO()
    console = Console(file=text, width=_UNLIMITED_WIDTH, color_system=None, force_jupyter=False)
    console.print(_table(headers, rows, text_columns))
    return text.getvalue().rstrip("\n")


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    console = Console()
    (console if console.is_terminal else Console(width=_UNLIMITED_WIDTH)).print(
        _table(headers, rows, text_columns)
    )
