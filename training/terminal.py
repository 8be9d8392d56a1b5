"""Printing for people. Nothing is read as markup, so users' names stay as they are."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from devcg_env.core import number

__all__ = ["number", "print_table"]

_UNLIMITED_WIDTH = 10_000


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Columns outside `text_columns` are numbers, and align right. No cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=_UNLIMITED_WIDTH)).print(table)
