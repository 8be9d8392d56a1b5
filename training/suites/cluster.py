"""Running cells on a Dask cluster. Results come back here, so no disk is shared."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from devcg_env.core import InputError
from training.suites.cells import Cell, run_cell
from training.suites.outcomes import Crashed, Outcome
from training.suites.runners import Finished

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_ANSWER = 60
_SECONDS_TO_CLOSE = 1
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_FOR_A_WORKER = 600
_TO_GO_ON = "Finished cells are saved: run the same command again for the rest."


def _lost(address: str) -> InputError:
    return InputError(f"Lost the Dask scheduler at {address}. {_TO_GO_ON}")


def _has_workers(client: Any, address: str) -> bool:
    try:
        if client.status == "running":
            return bool(client.nthreads(callback_timeout=_SECONDS_TO_ANSWER))
    except Exception as error:  # Which one depends on how far the client has got with closing itself.
        raise _lost(address) from error
    raise _lost(address)


def _next_done(done: SimpleQueue[Any], client: Any, address: str) -> Any:
    """Dask itself would wait for ever, and in silence, on a cluster without workers."""
    deserted_at = None
    while True:
        with suppress(Empty):
            return done.get(timeout=_SECONDS_BETWEEN_LOOKS)
        if _has_workers(client, address):
            deserted_at = None
        elif deserted_at is None:
            deserted_at = time.monotonic()
            message = f"The scheduler at {address} has no worker. Waiting up to ten minutes for one."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        elif time.monotonic() - deserted_at > _SECONDS_FOR_A_WORKER:
            raise InputError(f"No worker joined the scheduler at {address} in ten minutes. {_TO_GO_ON}")


def _results(client: Any, address: str, cells: list[Cell], prefix: str) -> Iterator[tuple[Cell, Any]]:
    """Each cell with its outcome, or with the exception that Dask gives in its place."""
    done: SimpleQueue[Any] = SimpleQueue()
    by_key = {f"{prefix}-{cell.key}": cell for cell in cells}
    # Dask drops a task once its future is gone.
    futures = {}
    for key, cell in by_key.items():
        try:
            futures[key] = client.submit(run_cell, cell, key=key)
            futures[key].add_done_callback(done.put)
        except Exception:
            _has_workers(client, address)
            raise
    while futures:
        future = _next_done(done, client, address)
        try:
            outcome = future.result()
        except Exception as error:
            _has_workers(client, address)  # A lost scheduler is no fault of the cell.
            outcome = error
        del futures[future.key]
        yield by_key[future.key], outcome


def _as_outcome(result: Any) -> Outcome:
    return Crashed(f"{type(result).__name__}: {result}") if isinstance(result, Exception) else result


def _close(client: Any) -> None:
    """Closing cancels any attempt to reconnect, which Dask logs with a traceback."""
    log = logging.getLogger("distributed.client")
    before, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close(timeout=_SECONDS_TO_CLOSE)
    finally:
        log.disabled = before


def run_on_cluster(cells: list[Cell], address: str) -> Finished:
    """Dask runs a lost worker's cells again elsewhere."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("scheduler needs Dask: install the `dask` extra.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    try:
        suspects = []
        for cell, result in _results(client, address, cells, "devcg"):
            if isinstance(result, KilledWorker) and len(cells) > 1:
                suspects.append(cell)
            else:
                yield cell, _as_outcome(result)
        # Dask blames every task that a dying worker held. Only a cell that kills one alone has failed.
        for suspect in suspects:
            for cell, result in _results(client, address, [suspect], "devcg-alone"):
                yield cell, _as_outcome(result)
    finally:
        _close(client)
