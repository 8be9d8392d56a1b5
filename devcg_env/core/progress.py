"""Telling how far long work has come. Each thread reports to a listener of its own, by default none."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

# Called with the share of the work that is done. It may raise, to end the work.
Progress = Callable[[float], None]


def silent(share: float) -> None:
    """Reports nothing."""


def part_of(report: Progress, index: float, parts: float, length: float = 1.0) -> Progress:
    """Progress within `length` of several equal parts, from `index` on, as progress of the whole."""
    return lambda share: report((index + length * min(share, 1.0)) / parts)


class _Listener(threading.local):
    report: Progress = staticmethod(silent)


listener = _Listener()
_UNHEARD = nullcontext()


@contextmanager
def reporting(report: Progress) -> Iterator[None]:
    """Games played inside tell `report` how far they are."""
    before, listener.report = listener.report, report
    try:
        yield
    finally:
        listener.report = before


def as_part(index: float, parts: float, length: float = 1.0) -> AbstractContextManager[None]:
    """The work inside is that part of what is being reported."""
    if listener.report is silent:
        return _UNHEARD
    return reporting(part_of(listener.report, index, parts, length))
