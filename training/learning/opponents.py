"""A run's opponents: from what users give, into the run's folder, and back."""

import inspect
import os
from pathlib import Path
from typing import Any

from agents.learning.network import read_policy
from agents.learning.policy import LearnedPolicy
from agents.learning.users import Predictor
from agents.retaliator import Retaliator
from agents.scripted import SCRIPTS
from devcg_env.core import (
    InputError,
    is_json_text,
    is_reference,
    label,
    refuse_unknown,
    unknown,
    users_object,
)
from devcg_env.envs import is_policy, seat_opponents
from devcg_env.game import Game, read_profile
from training.learning.folder import RECORD, opponent_file
from training.learning.policies import as_policy, names_a_policy
from training.storage import plain_data

_SCRIPTS: dict[str, Any] = {**SCRIPTS, "retaliator": Retaliator}


def _opponent(entry: Any, agent: int) -> Any:
    if hasattr(entry, "policy_for") or isinstance(entry, Predictor):
        return as_policy(entry, [agent])
    if not isinstance(entry, str | os.PathLike) or entry == "quit":
        return entry
    if entry in _SCRIPTS:
        return _SCRIPTS[str(entry)]()
    if names_a_policy(entry):
        return as_policy(entry, [agent])
    raise InputError(f"{unknown('opponent', str(entry), _SCRIPTS)} Or give a run's folder, or a profile.")


def _is_a_profile(given: str | os.PathLike[str]) -> bool:
    return is_json_text(given) or (not names_a_policy(given) and Path(given).is_file())


def load_opponents(given: Any, game: Game, learners: list[int]) -> dict[int, Any]:
    """As the envs take them, or from a profile's file. Entries may also name scripts, runs and models."""
    if is_reference(given):
        given = users_object(given)
    if isinstance(given, str | os.PathLike) and _is_a_profile(given):
        given = read_profile(given)
    seats = seat_opponents(given, game.problem, learners)
    return {agent: _opponent(entry, agent) for agent, entry in seats.items()}


def _described(opponent: Any) -> dict[str, Any]:
    if isinstance(opponent, LearnedPolicy):
        return {"policy": opponent.digest()}
    for name, script in _SCRIPTS.items():
        if type(opponent) is script:
            return {"script": name, "arguments": vars(opponent)}
    return {"code": label(opponent)} if is_policy(opponent) else {"profile": opponent}


def describe_opponents(opponents: dict[int, Any]) -> dict[str, Any]:
    """Describe them for `run.json`. Policies go beside it, and users' code leaves only its name."""
    return plain_data({f"agent_{agent}": _described(opponent) for agent, opponent in opponents.items()})


def _script(name: str, arguments: dict[str, Any], record: Path) -> Any:
    known = inspect.signature(_SCRIPTS[name]).parameters
    refuse_unknown(f"argument of {name}", arguments, known, record)
    for key, value in arguments.items():
        if isinstance(known[key].default, float) and not isinstance(value, int | float):
            raise InputError(f"{record}: the {key} of {name} must be a number, not {value!r}.")
    return _SCRIPTS[name](**arguments)


def restore_opponents(described: dict[str, Any], game: Game, folder: Path) -> dict[int, Any]:
    opponents = {}
    for name, entry in described.items():
        agent = game.problem.agent_index(name)
        match entry:
            case {"profile": profile}:
                opponents[agent] = profile
            case {"policy": _}:
                opponents[agent] = read_policy(folder / opponent_file(agent))
            case {"script": str(script), "arguments": dict(arguments)} if script in _SCRIPTS:
                opponents[agent] = _script(script, arguments, folder / RECORD)
            case _:
                raise InputError(f"The run met an opponent of your own, {entry}. Pass `opponents` again.")
    return opponents
