"""`devcg check`."""

from typing import Annotated, Any

import typer

from training.cli.options import Flags, Json, Seed, prints_to_stderr


def _show_scenario(scenario: str, json: bool) -> None:
    from devcg_env.game import Game
    from training.storage import stored_settings, to_json
    from training.terminal import print_table

    with prints_to_stderr():
        game = Game(scenario)
    read, settings = game.problem.describe(), stored_settings(game)
    if json:
        print(to_json({"passed": True, "checks": [], "read": read, "settings": settings}))
        return
    print(*read, sep="\n")
    table = settings.pop("scenario")
    for key, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, list) and isinstance(value[0], dict):
            columns = list(dict.fromkeys(column for entry in value for column in entry))
            print()
            print_table(columns, [[_shown(entry.get(column, "-")) for column in columns] for entry in value])
            print()
        else:
            print(f"{key} = {_shown(value)}")
    chosen = [f"{key} = {_shown(settings[key])}" for key in settings if key in game.given]
    print(f"Settings: {', '.join(chosen)}; the rest are defaults." if chosen else "Settings: the defaults.")


def _shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _show_findings(findings: list[Any], heading: str | None, json: bool) -> None:
    from training.storage import to_json

    passed = all(finding.status != "fault" for finding in findings)
    if json:
        print(to_json({"passed": passed, "checks": [finding._asdict() for finding in findings]}))
    else:
        if heading:
            print(heading)
        for finding in findings:
            print(f"{finding.check:<12} {finding.status:<8} {finding.message}".rstrip())
    if not passed:
        raise typer.Exit(1)


def _check_algorithm(scenario: str | None, settings: dict[str, Any], seed: int) -> tuple[list[Any], str]:
    """The findings, and what they are about. Without a scenario, a market's algorithm gets the PJM grid."""
    from devcg_env.core import counted, label
    from devcg_env.game import Game, examine_algorithm
    from devcg_env.scenarios import DEFAULT_SCENARIO

    # The rule plays no part, and a filter's window could only get in the way.
    game = Game(scenario, **settings | {"mechanism": "none", "mechanism_options": {}, "filter_start": None})
    findings = examine_algorithm(game, seed)
    if scenario is None and "needs a market" in findings[0].message:
        return _check_algorithm("dispatch", settings, seed)
    rounds = counted(game.settings.rounds, "round")
    return findings, f"{label(settings['algorithm'])} on {label(scenario or DEFAULT_SCENARIO)}, for {rounds}:"


def check(
    problem: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO", help="A scenario file, or your own problem or algorithm as file.py:name."
        ),
    ] = None,
    *,
    seed: Seed = 0,
    json: Json = False,
    given: Annotated[dict[str, Any], Flags(listed=("algorithm", "network", "rounds", "step_scale"))],
) -> None:
    """Print what a scenario holds, or name what is wrong with your own problem or algorithm (and exit 1)."""
    from devcg_env import InputError
    from devcg_env.core import is_reference, named_object
    from devcg_env.scenarios import examine

    if problem is not None and problem.endswith(".py"):
        raise InputError(f"Name your own code as file.py:name or package.module:name, not {problem!r}.")
    with prints_to_stderr():
        own = named_object(problem) if is_reference(problem) else None
        if "algorithm" not in given and hasattr(own, "start") and hasattr(own, "step"):
            problem, own, given = None, None, given | {"algorithm": own}
        if hasattr(own, "payments"):
            raise InputError(f"That is a payment rule. Test it with: devcg audit --mechanism {problem}")
        if given and "algorithm" not in given:
            raise InputError(f"--{next(iter(given)).replace('_', '-')} goes with an algorithm to check.")
        findings, heading = [] if own is None else examine(own, seed), None
        if given and all(finding.status != "fault" for finding in findings):
            of_algorithm, heading = _check_algorithm(problem, given, seed)
            findings += of_algorithm
    if findings:
        _show_findings(findings, heading, json)
    elif problem is None:
        raise InputError("Name a scenario, a problem or an algorithm to check.")
    else:
        _show_scenario(problem, json)
