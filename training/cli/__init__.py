"""The `devcg` command. Commands import what they need when they run, which keeps `--help` quick."""

import atexit
import gc
import sys
import warnings
from typing import Any

import typer

from training.cli import audit, benchmark, check, collude, init, play, reproduce, score, train
from training.cli.endings import run_to_the_end

app = typer.Typer(
    help="Test whether a distributed mechanism can be cheated.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for _command in (
    play.play,
    audit.audit,
    train.train,
    train.evaluate,
    score.score,
    collude.collude,
    benchmark.benchmark,
    reproduce.reproduce,
    play.rounds,
    init.init,
    check.check,
):
    app.command()(_command)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    # Imports make objects that all live on, and collecting among them takes a fifth of `devcg play`.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    run_to_the_end(lambda: app(prog_name="devcg"))
