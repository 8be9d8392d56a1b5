"""Where cells run: in this process, or in local processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from devcg_env.core import Progress
from training.suites.cells import Cell, run_cell
from training.suites.outcomes import Crashed, Outcome

Finished = Generator[tuple[Cell, Outcome], None, None]

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_here(cells: list[Cell], progress: Progress) -> Finished:
    """`progress` hears the share of the current cell that is done."""
    for cell in cells:
        yield cell, run_cell(cell, all_cores=True, progress=progress)


@contextmanager
def _threads_for_children(jobs: int) -> Iterator[None]:
    """Libraries read these as they load, so children must inherit them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(max(1, cores // jobs))))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _block_ctrl_c(blocked: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if blocked else signal.SIG_UNBLOCK, {signal.SIGINT})


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A child that is interrupted as it starts, or whose parent is, prints a traceback.

    It inherits the block, and lifts it once it can end quietly.
    """
    pressed = []
    handler = (
        signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
    )
    if callable(handler):
        signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    _block_ctrl_c(True)
    try:
        yield
    finally:
        _block_ctrl_c(False)
        if callable(handler):
            signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _start_worker() -> None:
    """It ends with its parent, and keeps what users' code prints out of the results."""

    def watch() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _block_ctrl_c(False)
    threading.Thread(target=watch, daemon=True).start()


def _worker() -> ProcessPoolExecutor:
    """A pool of one, so that a crash takes down one cell and no other."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def run_in_processes(cells: list[Cell], jobs: int) -> Finished:
    waiting, idle = cells[::-1], [_worker() for _ in range(min(jobs, len(cells)))]
    running: dict[Future[Outcome], tuple[Cell, ProcessPoolExecutor]] = {}
    children: set[multiprocessing.process.BaseProcess] = set()
    try:
        while waiting or running:
            while waiting and idle:
                cell, worker = waiting.pop(), idle.pop()
                with _threads_for_children(jobs), _ctrl_c_deferred():
                    others = set(multiprocessing.active_children())
                    running[worker.submit(run_cell, cell, all_cores=True)] = cell, worker
                    children |= set(multiprocessing.active_children()) - others
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, worker = running.pop(future)
                try:
                    outcome = future.result()
                except BrokenProcessPool:
                    outcome, worker = Crashed("Its process died, perhaps out of memory."), _worker()
                idle.append(worker)
                yield cell, outcome
    finally:
        # A pool waits for its running task, even as Python exits.
        for child in children if running else ():
            child.kill()
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(cancel_futures=True)
