"""Spread work over the cores, and keep long work in sight and within reach of Ctrl-C.

Plain threads stand in for Numba's `prange`, whose OpenMP pool aborts after a fork (SuperSuit
forks) and spins against PyTorch's. `NUMBA_NUM_THREADS` and `numba.set_num_threads` set the count.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np

from devcg_env.core.progress import listener, reporting

Result = TypeVar("Result")

# Waking a thread costs about as much as this many arithmetic operations.
_OPERATIONS_PER_THREAD = 8_000_000
# A kernel with more to do is watched from another thread, as Python hears no signal inside it.
_LONG = 3e9
# Entries of a kernel's `pulse`: it writes how many of its items are done, and returns once told to stop.
DONE, STOP = range(2)
_PULSE_SIZE = 8  # a cache line


class _Role(threading.local):
    sharing = False


_role = _Role()


def thread_count() -> int:
    """The threads free for new work: one, inside work that is shared out already."""
    if _role.sharing:
        return 1
    try:
        numba.threading_layer()
    except ValueError:
        # Asking for the count would start Numba's own pool. Until that runs, nobody has changed it.
        config: Any = numba.config
        return config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Keep the work inside on the calling thread, because the other cores are in use."""
    before, _role.sharing = _role.sharing, _role.sharing or wanted
    try:
        yield
    finally:
        _role.sharing = before


@cache
def _pool(process: int, purpose: str) -> ThreadPoolExecutor:
    """By process id, since a forked child inherits no threads, and by purpose, as tasks wait on kernels."""
    return ThreadPoolExecutor(max(2, os.cpu_count() or 1), thread_name_prefix=f"devcg-{purpose}")


def share_out(task: Callable[[int], Result], tasks: int, threads: int) -> list[Result]:
    """`[task(0), task(1), ...]`, with each thread taking the next task when it is free."""
    threads, report = min(threads, tasks), listener.report
    waiting, shares = iter(range(tasks)), np.zeros(tasks)
    failures: list[BaseException] = []
    results: dict[int, Result] = {}

    def tell(index: int, share: float) -> None:
        if failures:  # After an error or Ctrl-C, the other threads drop what they are doing.
            raise CancelledError
        shares[index] = share
        report(shares.sum() / tasks)

    def work() -> None:
        try:
            with one_thread(threads > 1):
                for index in waiting:
                    with reporting(partial(tell, index)):
                        results[index] = task(index)
                    tell(index, 1.0)
        except BaseException as error:
            failures.append(error)

    others = [_pool(os.getpid(), "tasks").submit(work) for _ in range(threads - 1)]
    try:
        work()
        wait(others)
    except BaseException as error:
        failures.insert(0, error)
        wait(others)
    if failures:
        raise failures[0]
    return [results[index] for index in range(tasks)]


def run_split(kernel: Any, items: int, operations: float, *arguments: Any) -> None:
    """Call `kernel(start, stop, pulse, *arguments)` on ranges that together cover `range(items)`.

    `operations` is a rough count of the arithmetic, at its worst.
    """
    parts = min(items, int(operations // _OPERATIONS_PER_THREAD))
    parts = 1 if parts <= 1 else min(parts, thread_count())
    if parts == 1 and operations < _LONG:
        return kernel(0, items, np.zeros(_PULSE_SIZE), *arguments)
    pulses = np.zeros((parts, _PULSE_SIZE))

    def run(part: int) -> None:
        kernel(items * part // parts, items * (part + 1) // parts, pulses[part], *arguments)

    kernel(0, 0, pulses[0], *arguments)  # Any compiling is done here, where Ctrl-C reaches it.
    own = int(operations < _LONG)
    others = [_pool(os.getpid(), "kernels").submit(run, part) for part in range(own, parts)]
    try:
        if own:
            run(0)
        while wait(others, 0.05).not_done:
            listener.report(pulses[:, DONE].sum() / items)
    finally:
        pulses[:, STOP] = 1
        wait(others)
    for other in others:
        other.result()
