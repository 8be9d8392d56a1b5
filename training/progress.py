"""Progress on standard error: a bar in a terminal, and a line now and then in a log.

A thread draws it, so it shows however long the work is between two reports.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from rich.console import Console
from rich.live import Live
from rich.text import Text

from devcg_env.core import Progress, silent

_QUIET_SECONDS = 0.4
_SECONDS_BETWEEN_LINES = 10


class _Meter:
    def __init__(self, title: str) -> None:
        self.title, self.share = title, 0.0
        self.first: tuple[float, float] | None = None
        self.done = threading.Event()

    def report(self, share: float) -> None:
        self.share = min(max(self.share, share), 1.0)
        # Compiling, and work done by an earlier run, come before this and say nothing of the pace.
        if self.first is None and share > 0:
            self.first = time.monotonic(), self.share

    def seconds_left(self) -> float | None:
        if self.first is None or self.share == self.first[1]:
            return None
        return (time.monotonic() - self.first[0]) * (1 - self.share) / (self.share - self.first[1])

    def line(self) -> str:
        left = self.seconds_left()
        estimate = "starting" if left is None else f"about {timedelta(seconds=round(min(left, 1e9)))} left"
        return f"{self.title} [{'#' * int(20 * self.share):<20}] {self.share:.0%}, {estimate}"

    def show(self) -> None:
        if self.done.wait(_QUIET_SECONDS):
            return
        console = Console(stderr=True)
        if console.is_terminal:
            with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
                while not self.done.wait(0.1):
                    live.update(Text(self.line(), no_wrap=True), refresh=True)
            return
        with suppress(OSError, ValueError):  # Nobody reads the log any more.
            while not self.done.is_set():
                print(self.line(), file=sys.stderr, flush=True)
                had_estimate, due = self.seconds_left() is not None, time.monotonic() + _SECONDS_BETWEEN_LINES
                while not self.done.wait(0.25) and time.monotonic() < due:
                    if not had_estimate and self.seconds_left() is not None:
                        break


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Progress]:
    """Yields a function to call with the share of the work that is done."""
    if not shown:
        yield silent
        return
    meter = _Meter(title)
    drawing = threading.Thread(target=meter.show, daemon=True)
    drawing.start()
    try:
        yield meter.report
    finally:
        meter.done.set()
        drawing.join()
