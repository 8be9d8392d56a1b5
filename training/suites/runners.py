"""Where cells run: in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from devcg_env.errors import InputError
from training.suites.cells import Cell, run_cell

Finished = Iterator[tuple[Cell, dict[str, Any]]]

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 600


def run_here(cells: list[Cell]) -> Finished:
    for cell in cells:
        yield cell, run_cell(cell, all_cores=True)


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


def _start_worker() -> None:
    """It ends with its parent, and keeps what users' code prints out of the results."""

    def watch() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _worker() -> ProcessPoolExecutor:
    """A pool of one, so that a crash takes down one cell and no other."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def run_in_processes(cells: list[Cell], jobs: int) -> Finished:
    waiting, idle = cells[::-1], [_worker() for _ in range(min(jobs, len(cells)))]
    running: dict[Future[dict[str, Any]], tuple[Cell, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                cell, worker = waiting.pop(), idle.pop()
                with _threads_for_children(jobs):
                    running[worker.submit(run_cell, cell, all_cores=True)] = cell, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, worker = running.pop(future)
                try:
                    outcome = future.result()
                except BrokenProcessPool:
                    outcome, worker = {"error": "Its process died, perhaps out of memory."}, _worker()
                idle.append(worker)
                yield cell, outcome
    finally:
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown(wait=not running, cancel_futures=True)


def run_on_cluster(cells: list[Cell], address: str) -> Finished:
    """Dask runs a lost worker's cells again elsewhere. Results come back here, so no disk is shared."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("scheduler needs Dask: pip install 'devcg-env[dask]'.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError(f"No worker joined the scheduler at {address} in ten minutes.") from None
        futures = {client.submit(run_cell, cell, key=f"devcg-{cell.key}"): cell for cell in cells}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], outcome
