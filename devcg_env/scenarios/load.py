"""From whatever `scenario=` was given to a problem, and the settings stored beside it."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from devcg_env.core import (
    InputError,
    Problem,
    anchored,
    is_json_text,
    is_reference,
    is_stand_in,
    parse_json_text,
    refuse_stand_in,
    refuse_unknown,
    stand_in,
    unknown,
    users_object,
    validated,
    without_version,
)
from devcg_env.problems.custom.problem import CustomProblem
from devcg_env.scenarios.built_in import DEFAULT_SCENARIO, PROBLEMS
from devcg_env.scenarios.settings import Settings
from devcg_env.scenarios.tasks import TASKS
from devcg_env.tables import read_json, read_toml


def load_scenario(scenario: Any, folder: Path = Path()) -> tuple[Problem, dict[str, Any]]:
    """Paths in a dict start at `folder`, and paths in a file at that file."""
    if isinstance(scenario, Problem):
        return scenario, {}
    refuse_stand_in(scenario, "scenario")
    scenario = DEFAULT_SCENARIO if scenario is None else scenario
    if is_json_text(scenario):
        scenario = parse_json_text(scenario, "The scenario")
    if isinstance(scenario, Mapping):
        return _from_table(scenario, folder)
    if isinstance(scenario, str) and scenario in PROBLEMS:
        return _from_table({"problem": scenario}, Path())
    if isinstance(scenario, str) and scenario in TASKS:
        return _from_table(TASKS[scenario].scenario, Path())
    if isinstance(scenario, str | os.PathLike) and not is_reference(scenario):
        return _from_file(Path(scenario))
    problem = users_object(scenario)
    problem = copy.copy(problem) if isinstance(problem, Problem) else CustomProblem(problem)
    problem.origin = anchored(scenario)
    return problem, {}


def _refuse_code(table: Mapping[str, Any], path: Path) -> None:
    """Opening somebody's file must not run their code. Every scenario that a file holds passes here."""
    for key in ("problem", "mechanism", "algorithm"):
        if is_reference(table.get(key)):
            raise InputError(f"{path}: {key} names Python code. Pass that as an argument, not in the file.")


def without_code(stored: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A record's settings as arguments that run no code, whichever function they are handed to.

    Users' code becomes a stand-in, and any shape that `Game.resolved` never gives is refused.
    """
    refuse_unknown("setting", stored, ["scenario", *Settings.model_fields], path)
    settings = {key: stand_in(value) if is_reference(value) else value for key, value in stored.items()}
    scenario = settings.get("scenario")
    if isinstance(scenario, Mapping):
        _refuse_code(scenario, path)
    elif not is_stand_in(scenario):
        raise InputError(f"{path}: scenario must be a table that holds the problem, not a path or text.")
    return settings


def _from_file(path: Path) -> tuple[Problem, dict[str, Any]]:
    if not path.suffix and len(path.parts) <= 1 and not os.path.lexists(path):
        raise InputError(
            f"{unknown('scenario', str(path), [*PROBLEMS, *TASKS])} Or give the path of a TOML file."
        )
    if path.suffix.lower() in (".m", ".mat"):
        return _from_table({"problem": "dispatch", "case": path}, Path())
    table = read_json(path) if path.suffix.lower() == ".json" else read_toml(path)
    if not isinstance(table, dict):
        raise InputError(f"{path} must hold a table of settings.")
    _refuse_code(table, path)
    try:
        return _from_table(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_table(table: Mapping[str, Any], folder: Path) -> tuple[Problem, dict[str, Any]]:
    entries = without_version(table, "The scenario")
    kind = entries.pop("problem", DEFAULT_SCENARIO)
    settings = {key: entries.pop(key) for key in list(entries) if key in Settings.model_fields}
    is_users = is_reference(kind) or hasattr(kind, "cost") or isinstance(kind, Problem)
    if not is_users and not (isinstance(kind, str) and kind in PROBLEMS):
        raise unknown("problem", kind, PROBLEMS)
    own_keys = [] if is_users else list(PROBLEMS[kind].model_fields)
    refuse_unknown("scenario key", entries, ["problem", *own_keys, *Settings.model_fields])
    problem = load_scenario(kind)[0] if is_users else validated(PROBLEMS[kind], entries).build(folder)
    return problem, settings
