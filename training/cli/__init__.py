"""The `devcg` command. Commands import what they need when they run, which keeps `--help` quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from training.cli import audit, benchmark, check, collude, init, play, reproduce, score, settle, train
from training.cli.endings import BAD_INPUT, run_to_the_end
from training.cli.options import with_flags

_COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__: command
    for command in (
        play.play,
        settle.settle,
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
    )
}


class _GroupedHelp(TyperCommand):
    """Plain help under each group's heading. Typer's own panels cut long flags short at 80 columns."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = (
                    getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"
                )
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=22)


class _BuiltOnUse(TyperGroup):
    """Only the command that is called gets its flags, since their declarations load the library."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in _COMMANDS:
            alone = typer.Typer(add_completion=False, rich_markup_mode=None)
            alone.command(cls=_GroupedHelp)(with_flags(_COMMANDS[args[0]]))
            self.commands[args[0]] = typer.main.get_command(alone)
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_BuiltOnUse, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for _name, _command in _COMMANDS.items():
    app.command(_name, short_help=_command.__doc__)(lambda: None)


@app.callback(invoke_without_command=True)
def _devcg(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Test whether a distributed mechanism can be cheated."""
    if version:
        from devcg_env import __version__

        print(f"devcg {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(BAD_INPUT)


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
