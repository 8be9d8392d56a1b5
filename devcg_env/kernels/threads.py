"""Spread work over the cores.

Plain threads stand in for Numba's `prange`, whose OpenMP pool aborts after a fork (SuperSuit
forks) and spins against PyTorch's. `NUMBA_NUM_THREADS` and `numba.set_num_threads` set the count.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from numba.np.ufunc import parallel

Result = TypeVar("Result")

# Waking a thread costs about as much as this many arithmetic operations.
_OPERATIONS_PER_THREAD = 8_000_000


class _Role(threading.local):
    sharing = False


_role = _Role()


def thread_count() -> int:
    """The threads free for new work: one, inside work that is shared out already."""
    if _role.sharing:
        return 1
    # Asking Numba would start its own pool. Until that runs, nobody has changed the count.
    config: Any = numba.config
    return numba.get_num_threads() if getattr(parallel, "_is_initialized", True) else config.NUMBA_NUM_THREADS


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Keep the work inside on the calling thread, because the other cores are in use."""
    before, _role.sharing = _role.sharing, _role.sharing or wanted
    try:
        yield
    finally:
        _role.sharing = before


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process id, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="devcg")


def share_out(task: Callable[[int], Result], tasks: int, threads: int) -> list[Result]:
    """`[task(0), task(1), ...]`, with each thread taking the next task when it is free."""
    threads = min(threads, tasks)
    if threads <= 1:
        return [task(index) for index in range(tasks)]
    waiting = iter(range(tasks))
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            with one_thread():
                for index in waiting:
                    results[index] = task(index)
        finally:
            for _ in waiting:  # After an error or Ctrl-C, the other threads take no more.
                pass

    others = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        wait(others)
    for other in others:
        other.result()
    return [results[index] for index in range(tasks)]


def run_split(kernel: Any, items: int, operations: float, *arguments: Any) -> None:
    """Call `kernel(start, stop, *arguments)` on ranges that together cover `range(items)`."""
    parts = min(items, int(operations // _OPERATIONS_PER_THREAD))
    if parts <= 1 or (parts := min(parts, thread_count())) == 1:
        kernel(0, items, *arguments)
    else:
        share_out(lambda k: kernel(items * k // parts, items * (k + 1) // parts, *arguments), parts, parts)
