"""Flags that commands share. Values are checked by the library, so errors read alike everywhere."""

import functools
import inspect
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, redirect_stdout
from typing import Annotated, Any

import typer

Scenario = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A built-in name (default: the paper's example), a TOML or MATPOWER file, or file.py:name.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes every random choice.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]

SETTING_FLAGS: dict[str, tuple[Any, str]] = {
    "mechanism": (
        str,
        "devcg-g (default), devcg, vcg, none, devcg-strict, devcg-floor, price, pay-as-bid, or file.py:name.",
    ),
    "mechanism_options": (str, "The rule's parameters, such as floor=1,fine_scale=2, or JSON."),
    "algorithm": (
        str,
        "admm (default), exchange (default on markets), exact, cutting-plane, gradient-tracking, "
        "subgradient, or file.py:name.",
    ),
    "network": (str, "ring (default), complete, line, star, or edges such as 0-1,1-2,2-3."),
    "rounds": (int, "Rounds of negotiation (default 300)."),
    "filter_start": (str, "The first round that the filter watches, or random (default: rounds - 4)."),
    "strategy": (str, "tisd (default), tisi, or tv (time-varying)."),
    "stages": (int, "Stages of a negotiation under tv (default 10)."),
    "parameters": (str, "wide (default), paper, or names such as scale,capacity."),
    "side_blocks": (str, "each (default), or one for all side sequences (default on markets)."),
    "dead_zone": (float, "Side entries of an action nearer zero than this change nothing (default 0)."),
    "reward": (str, "payoff (default), gain or scaled."),
    "spite": (float, "Weight of the others' mean loss in a reward (default 0)."),
    "allow_quit": (bool, "Let agents quit."),
    "all_quit_charge": (float, "What each pays if all quit (default: far above any cost)."),
    "type_spread": (float, "Above 0, private types are drawn around the scenario's."),
    "episode_length": (int, "Games in an episode (default 1, or one for each period)."),
    "period": (int, "Under a load_profile, play only this period, counted from 0."),
    "history": (int, "Past games of the episode in an observation (default 0)."),
    "feedback": (str, "What each of those shows: own (default), prices or bids."),
    "menu": (str, "The actions to choose from, as JSON: a list of a profile's entries, or lists by agent."),
    "endless": (bool, "Truncate episodes (default: if history or menu is set, and types are fixed)."),
    "standardise": (
        bool,
        "Centre and scale observations (default: in training with a history or a load_profile).",
    ),
    "tolerance": (float, "Warn if a sequence ends further from its optimum (default 0.1, or by the stakes)."),
    "step_scale": (float, "Multiplies the algorithm's step (default 1)."),
    "type_range": (float, "Greatest factor on a positive type (default 100)."),
    "scale_range": (tuple[float, float], "Least and greatest scale (default 0.01 10000)."),
    "offset_range": (float, "Greatest offset (default 10000)."),
    "tilt_range": (float, "Greatest tilt (default 1000)."),
    "capacity_range": (float, "Least share of its capacity that an agent in a market offers (default 0.01)."),
    "tilt_basis": (str, "compact (default), or full for one tilt per coordinate."),
    "role": (str, "For envs only: the agent, objective and loss_limit of their one learner, as JSON."),
}


def prints_to_stderr() -> AbstractContextManager[Any]:
    """For the work of a command: users' own code may print, and standard output is for results."""
    return redirect_stdout(sys.stderr)


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag per setting. It receives those that were set as its `settings` dict."""

    @functools.wraps(command)
    def collecting(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in SETTING_FLAGS}
        command(**arguments, settings={name: value for name, value in flags.items() if value is not None})

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
    for name, (kind, text) in SETTING_FLAGS.items():
        flag = Annotated[kind | None, typer.Option(help=text, rich_help_panel="Settings")]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        )
    collecting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    collecting.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return collecting
