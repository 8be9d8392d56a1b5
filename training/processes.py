"""Tasks shared out among local processes, which end with their parent and let Ctrl-C through quietly."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from devcg_env.core import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Ask = Callable[[Any], Any]  # sends the parent a question, and waits for its answer

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Died(NamedTuple):
    """In place of the result of a task whose process ended under it."""

    reason: str = (
        "Its process died, perhaps out of memory. A script must start processes under "
        '`if __name__ == "__main__":`.'
    )


def check_jobs(jobs: object) -> None:
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"jobs must be a whole number from 1 on, not {jobs!r}.")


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
    if os.name == "posix":
        resource_tracker.ensure_running()  # The first child would start it, and that lifts the block.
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


def _end_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)


def _serve(parent: Connection) -> None:
    """A worker's life. What users' code prints is kept out of the results."""
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _block_ctrl_c(False)
    threading.Thread(target=_end_with_parent, daemon=True).start()

    def ask(question: Any) -> Any:
        parent.send(("question", question))
        return parent.recv()

    with suppress(EOFError, ConnectionError):  # The parent has no more work.
        while True:
            pickled = parent.recv_bytes()
            try:
                work, task = cloudpickle.loads(pickled)
                parent.send(("result", work(task, ask)))
            except Exception as error:
                if not isinstance(error, InputError):
                    error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                parent.send_bytes(cloudpickle.dumps(("error", error)))


class _Worker:
    def __init__(self, jobs: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, own_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(own_end,))
        with _threads_for_children(jobs):
            self.process.start()
        own_end.close()

    def begin(self, work: Any, task: Any) -> None:
        try:
            pickled = cloudpickle.dumps((work, task))
        except Exception as error:
            raise InputError(f"Your code cannot be sent to another process ({error}). Use jobs=1.") from None
        with suppress(ConnectionError):  # `hear` reports its death.
            self.connection.send_bytes(pickled)

    def hear(self) -> tuple[str, Any]:
        try:
            return self.connection.recv()
        except (EOFError, ConnectionError):
            return "result", Died()

    def end(self, is_busy: bool) -> None:
        if is_busy:
            self.process.kill()
        self.connection.close()
        self.process.join()


def in_processes(
    work: Callable[[Task, Ask], Result],
    tasks: Sequence[Task],
    jobs: int,
    answer: Callable[[Task, Any], Any] = lambda task, question: None,
) -> Generator[tuple[Task, Result | Died], None, None]:
    """Yield each task with its result, as they finish. A crash takes down one task and no other.

    `work(task, ask)` runs in a worker. What it asks is answered here, by `answer(task, question)`.
    """
    waiting = list(tasks)[::-1]
    workers: list[_Worker] = []
    running: dict[_Worker, Task] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                if len(workers) == len(running):
                    with _ctrl_c_deferred():
                        workers.append(_Worker(jobs))
                worker = next(each for each in workers if each not in running)
                running[worker] = waiting.pop()
                worker.begin(work, running[worker])
            ready = wait([worker.connection for worker in running])
            for worker in [each for each in running if each.connection in ready]:
                kind, content = worker.hear()
                if kind == "error":
                    raise content
                if kind == "question":
                    reply = answer(running[worker], content)
                    with suppress(ConnectionError):
                        worker.connection.send(reply)
                    continue
                if isinstance(content, Died):
                    workers.remove(worker)
                    worker.end(is_busy=True)
                yield running.pop(worker), content
    finally:
        for worker in workers:
            worker.end(is_busy=worker in running)
