"""`devcg check`."""

from typing import Annotated

import typer

from training.cli.options import Json, Seed, prints_to_stderr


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


def check(
    problem: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A scenario file, or your own problem as file.py:name."),
    ],
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Print what a scenario file holds, or name what is wrong with your own problem (and exit 1)."""
    from devcg_env import InputError
    from devcg_env.core import is_reference
    from devcg_env.scenarios import examine
    from training.storage import to_json

    if problem.endswith(".py"):
        raise InputError(f"Name your problem as file.py:name or package.module:name, not {problem!r}.")
    if not is_reference(problem):
        _show_scenario(problem, json)
        return
    with prints_to_stderr():
        findings = examine(problem, seed)
    passed = all(finding.status != "fault" for finding in findings)
    if json:
        print(to_json({"passed": passed, "checks": [finding._asdict() for finding in findings]}))
    else:
        for finding in findings:
            print(f"{finding.check:<12} {finding.status:<8} {finding.message}".rstrip())
    if not passed:
        raise typer.Exit(1)
