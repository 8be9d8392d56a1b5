"""A cell is one audit or run as plain data: all that its result depends on, and no path to a data file."""

import hashlib
import importlib.util
import json
import tempfile
import threading
import traceback
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from agents.registry import ATTACKER_NAMES
from devcg_env import __version__
from devcg_env.core import (
    InputError,
    Progress,
    anchored,
    is_json_text,
    is_reference,
    is_stand_in,
    one_thread,
    silent,
    validated,
)
from devcg_env.game import Game, read_profile
from devcg_env.scenarios import DEFAULT_SCENARIO, PROBLEMS, TASKS, load_scenario, overridden, with_task
from training.auditing.request import Request, listed
from training.auditing.run import prepare, run_audit
from training.learning.plan import Plan
from training.learning.policies import names_a_policy
from training.pages.outcomes import add_outcome_picture
from training.storage import PLUGGABLE, stored_settings
from training.suites.outcomes import Crashed, Done, Outcome
from training.suites.repeated_play import Q_LEARNING, RepeatedRequest, run_repeated_play
from training.suites.self_play import run_self_play

_NAMES_CODE = (*PLUGGABLE, "attacker")
# The RL libraries seed generators that the whole process shares.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Cell:
    settings: dict[str, Any]
    request: dict[str, Any]
    code: dict[str, str]  # the source of each file or module that a reference names
    build: str

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:32]


@cache
def this_build() -> str:
    """The version and a hash of the source, since a checkout changes between versions."""
    root = Path(__file__).parents[2]
    files = [
        path for package in ("devcg_env", "agents", "training") for path in (root / package).rglob("*.py")
    ]
    source = "".join(sorted(path.read_text(encoding="utf-8") for path in files))
    return f"{__version__}+{hashlib.sha256(source.encode()).hexdigest()[:12]}"


def _located(key: str, value: Any, folder: Path) -> Any:
    """Paths in a suite start at its folder."""
    if isinstance(value, list) and key in ("attacker", "opponents", "witnesses"):
        return [_located(key, item, folder) for item in value]
    if key in _NAMES_CODE and is_reference(value):
        return anchored(str(folder / value)) if ".py:" in value else value
    is_path = isinstance(value, str) and not is_json_text(value)
    if key == "scenario" and is_path and value not in (*PROBLEMS, *TASKS):
        return folder / value
    if key == "witnesses" or (key == "opponents" and value not in ("truthful", "sampled")):
        return read_profile(folder / value if is_path else value)
    return value


def _source_of(origin: str) -> str:
    """The text of a file.py or of a module, or nothing if this machine lacks it."""
    spec = None if origin.endswith(".py") else importlib.util.find_spec(origin)
    path = Path(spec.origin if spec and spec.origin else origin)
    return path.read_bytes().decode("latin-1") if path.is_file() else ""


def _prepared(scenario: Any, arguments: dict[str, Any]) -> tuple[Game, Request | Plan | RepeatedRequest]:
    """An audit, or with `learners` a training run or a collusion test."""
    if "learners" not in arguments:
        return prepare(scenario, arguments)
    is_repeated = arguments["learners"] == Q_LEARNING
    own_keys = (RepeatedRequest if is_repeated else Plan).model_fields
    game = Game(scenario, **{key: value for key, value in arguments.items() if key not in own_keys})
    asked = {key: value for key, value in arguments.items() if key in own_keys}
    if is_repeated:
        return game, validated(RepeatedRequest, asked)
    return game, validated(Plan, {"attacker": "es"} | asked).seated(game)


def plan_cell(point: dict[str, Any], folder: Path) -> Cell:
    """The cell for one point of a suite whose paths start at `folder`. Bad arguments raise InputError."""
    arguments = {key: _located(key, value, folder) for key, value in point.items()}
    arguments = with_task(arguments.get("scenario"), arguments)
    problem, stored = load_scenario(arguments.pop("scenario", DEFAULT_SCENARIO), folder)
    game, request = _prepared(problem, overridden(stored, arguments))
    settings, asked = stored_settings(game), request.model_dump()
    named = [item for key in _NAMES_CODE for item in listed((settings | asked)[key])]
    if any(is_stand_in(item) or not isinstance(item, str | dict) for item in named):
        raise InputError("A benchmark cannot store an object. Name your own as file.py:name or module:name.")
    if any(names_a_policy(item) and item not in ATTACKER_NAMES for item in listed(asked["attacker"])):
        raise InputError("A benchmark cannot store a run or a model. Name a policy as file.py:name.")
    origins = sorted({item.rpartition(":")[0] for item in named if is_reference(item)})
    return Cell(settings, asked, {origin: _source_of(origin) for origin in origins}, this_build())


def _with_local_code(cell: Cell, scratch: Path) -> dict[str, Any]:
    """The cell's arguments, with a copy standing in for each file that this machine lacks."""
    moved = {}
    for index, (origin, source) in enumerate(cell.code.items()):
        if _source_of(origin) == source:
            continue
        if not origin.endswith(".py"):
            raise InputError(f"The module {origin} differs here from where the benchmark was started.")
        moved[origin] = scratch / f"code_{index}.py"
        moved[origin].write_bytes(source.encode("latin-1"))

    def local(value: Any) -> Any:
        if isinstance(value, list):
            return [local(item) for item in value]
        origin, _, name = value.rpartition(":") if is_reference(value) else ("", "", "")
        return f"{moved[origin]}:{name}" if origin in moved else value

    return {key: local(value) for key, value in (cell.settings | cell.request).items()}


def _run(cell: Cell, scratch: Path, progress: Progress) -> Done:
    arguments = _with_local_code(cell, scratch)
    game, request = _prepared(arguments.pop("scenario"), arguments)
    if isinstance(request, Plan):
        return Done(results=[], warnings=[], self_play=run_self_play(game, request, progress))
    if isinstance(request, RepeatedRequest):
        return Done(results=[], warnings=[], repeated_play=run_repeated_play(game, request, progress))
    audit = run_audit(game, request, progress)
    add_outcome_picture(audit, game)
    return Done(audit.results, warnings=[])


def run_cell(cell: Cell, all_cores: bool = False, progress: Progress = silent) -> Outcome:
    """It raises nothing of the cell's own."""
    try:
        if cell.build != this_build():
            raise InputError(f"This worker has devcg-env {this_build()}, and the benchmark {cell.build}.")
        with (
            _ONE_AT_A_TIME,
            one_thread(not all_cores),
            tempfile.TemporaryDirectory() as scratch,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("default", UserWarning)
            done = _run(cell, Path(scratch), progress)
        ours = [warning for warning in caught if warning.category.__module__.startswith("devcg_env")]
        return replace(done, warnings=sorted({str(warning.message) for warning in ours})).as_stored()
    except Exception as error:
        return Crashed(f"{type(error).__name__}: {error}", traceback.format_exc())
