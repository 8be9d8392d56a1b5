"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

Report = Callable[[float], None]

_SECONDS_BETWEEN_LINES = 10


def silent(share: float) -> None:
    """Reports nothing."""


def part_of(report: Report, index: int, parts: int) -> Report:
    """Progress within one of several equal parts, as progress of the whole."""
    return lambda share: report((index + min(share, 1.0)) / parts)


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Report]:
    """Yields a function to call with the share of the work that is done."""
    console = Console(stderr=True)
    if not shown:
        yield silent
    elif console.is_terminal:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
        with Progress(
            *columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(title, total=1.0)
            yield lambda share: bar.update(task, completed=share)
    else:
        last_line = float("-inf")

        def log(share: float) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                print(f"{title} [{'#' * int(20 * share):<20}] {share:.0%}", file=sys.stderr, flush=True)

        yield log
