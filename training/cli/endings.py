"""How the command ends. Status 1 is kept for verdicts, though Typer, Rich and Python use it for faults."""

import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import typer

BAD_INPUT, CRASHED, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141

_SECONDS_TO_TIDY_UP = 1.5
_SHOW_CURSOR = b"\x1b[?25h\n"


def _watch_for_ctrl_c() -> threading.Event:
    """Python acts on Ctrl-C only between its own steps, so compiled code or a library can sit on it.

    Ending the process outright loses nothing, since every file is replaced atomically.
    """
    pressed, ends = threading.Event(), socket.socketpair()

    def watch() -> None:
        while ends[0].recv(1)[0] != signal.SIGINT:
            pass
        pressed.set()
        time.sleep(_SECONDS_TO_TIDY_UP)
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)  # A progress bar hides it.
        os._exit(INTERRUPTED)

    ends[1].setblocking(False)
    signal.set_wakeup_fd(ends[1].fileno())
    threading.Thread(target=watch, daemon=True).start()
    return pressed


def _name_standard_output() -> None:
    """A full disk's error names no file."""

    def named(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                error.filename = "standard output"
                raise

        return call

    for name in ("write", "flush"):
        with suppress(AttributeError):
            setattr(sys.stdout, name, named(getattr(sys.stdout, name)))


def _ending(error: BaseException) -> tuple[Any, str]:
    """The exit status, and what to say."""
    if isinstance(error, SystemExit):
        if not isinstance(error.__context__, BrokenPipeError | typer.Abort):
            return error.code, ""
        error = error.__context__
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, ""
    if isinstance(error, BrokenPipeError):
        return PIPE_CLOSED, ""
    if isinstance(error, MemoryError):
        remedy = "use fewer agents, fewer games at once, or a later filter_start"
        return BAD_INPUT, f"error: Out of memory: {remedy}.\n"
    # If the package failed to load, that is the fault, and importing it again would repeat it.
    errors = sys.modules.get("devcg_env.core.errors")
    if isinstance(error, OSError) or (errors and isinstance(error, errors.InputError)):
        return BAD_INPUT, f"error: {error}\n"
    return CRASHED, "".join(traceback.format_exception(error))


def run_to_the_end(command: Callable[[], None]) -> NoReturn:
    pressed, status, message = _watch_for_ctrl_c(), 0, ""
    _name_standard_output()
    try:
        try:
            command()
        finally:
            print(end="", flush=True)
    except BaseException as error:
        # Libraries turn Ctrl-C into errors of their own.
        status, message = (INTERRUPTED, "") if pressed.is_set() else _ending(error)
    for stream, text in ((sys.stdout, ""), (sys.stderr, message)):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            # Python would try the unwritten rest again as it exits, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)
