"""Flags that commands share. Values are checked by the library, so errors read alike everywhere."""

import functools
import inspect
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, redirect_stdout
from pkgutil import resolve_name
from typing import Annotated, Any, NamedTuple, get_origin

import typer

Scenario = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A built-in name (default: the paper's example), a TOML or MATPOWER file, or file.py:name.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes every random choice.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


class Flags(NamedTuple):
    """Marks a command's parameter `given`, which receives the settings and options that were set by flags."""

    options: str | None = None  # the model of the command's own options, as module:name
    default: str = "{}"  # how each default is worded, where {} stands for the usual words
    listed: tuple[str, ...] | None = None  # the only ones that its help shows, where few concern it


def prints_to_stderr() -> AbstractContextManager[Any]:
    """For the work of a command: users' own code may print, and standard output is for results."""
    return redirect_stdout(sys.stderr)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a flag for each declared setting and option, in place of its parameter `given`."""
    parameters = dict(inspect.signature(command).parameters)
    if "given" not in parameters:
        return command
    from devcg_env.scenarios import Settings, declared

    (flags,) = parameters.pop("given").annotation.__metadata__
    options = declared(resolve_name(flags.options), Settings) if flags.options else declared(Settings)
    for option in options:
        name, shown = option.name, option.shown
        text = option._replace(default=flags.default.format(option.default)).help
        concerns_it = shown.commands is None or command.__name__ in shown.commands
        flag = typer.Option(
            *([shown.flag] if shown.flag else []),
            help=f"{text} Repeatable." if shown.repeatable else text,
            metavar="LOW HIGH" if get_origin(option.flag_type) is tuple else None,
            hidden=not concerns_it if flags.listed is None else name not in flags.listed,
            rich_help_panel=shown.group,
        )
        annotation = Annotated[option.flag_type | None, flag]  # type: ignore[name-defined]
        parameters[name] = inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )

    @functools.wraps(command)
    def collecting(**arguments: Any) -> None:
        values = {option.name: arguments.pop(option.name) for option in options}
        command(**arguments, given={name: value for name, value in values.items() if value is not None})

    collecting.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    collecting.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return collecting
