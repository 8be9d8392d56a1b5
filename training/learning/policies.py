"""A policy from whatever users hold: a function, a model, a run, a `model.zip` or `file.py:name`."""

import json
import os
import sys
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.learning.arrays import UNREADABLE
from agents.learning.conventions import Conventions
from agents.learning.network import read_policy
from agents.learning.policy import LearnedPolicy
from agents.learning.portable import PortablePolicy
from agents.learning.users import Predictor, UsersPolicy
from devcg_env.core import InputError, InputWarning, is_reference, label, users_object
from training.learning.folder import read_record, seed_folder


def load_policies(folder: Path) -> dict[int, LearnedPolicy]:
    """A run's policies by seat."""
    record = read_record(folder)
    plan = record.plan
    if record.seeds:
        first = folder / seed_folder(plan.seed)
        raise InputError(f"{folder} holds a run for each seed. Choose one, such as {first}.")
    if not all((folder / name).exists() for name in plan.policy_files()):
        raise InputError(f"The run in {folder} has no policy yet. Continue it with `--resume`.")
    return plan.by_seat([read_policy(folder / name) for name in plan.policy_files()])


def policy_for(policies: dict[int, LearnedPolicy], agent: int) -> LearnedPolicy:
    """The seat's own, or the only one there is."""
    if agent not in policies and len(set(policies.values())) > 1:
        raise InputError(f"The run has several policies, but none for agent_{agent}.")
    return policies.get(agent, next(iter(policies.values())))


def _algorithm_for(policy_class: type) -> Any:
    """A `model.zip` names only its policy's class. Any algorithm that offers that class can play it."""
    from stable_baselines3 import DQN, PPO, SAC, TD3

    algorithms: list[Any] = [PPO, SAC, TD3, DQN]
    if contrib := sys.modules.get("sb3_contrib"):  # Unpickling one of its classes has imported it.
        algorithms += [getattr(contrib, name) for name in contrib.__all__]
    for base in policy_class.__mro__:
        for algorithm in algorithms:
            if base in getattr(algorithm, "policy_aliases", {}).values():
                return algorithm
    return PPO


def _load_model(path: Path) -> Any:
    from stable_baselines3.common.save_util import json_to_data

    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.dumps({"policy_class": json.loads(archive.read("data"))["policy_class"]})
    except UNREADABLE as error:
        raise InputError(f"{path} is not a model that Stable-Baselines3 saved: {error}") from None
    message = f"{path} is a pickle: loading it runs any code that its sender put there."
    warnings.warn(message, InputWarning, stacklevel=4)
    try:
        return _algorithm_for(json_to_data(stored)["policy_class"]).load(path, device="cpu")
    except Exception as error:
        lacks_contrib = isinstance(error, ModuleNotFoundError) and str(error.name).startswith("sb3_contrib")
        advice = "Run: pip install sb3-contrib" if lacks_contrib else "Load it yourself, and pass the model."
        raise InputError(f"{path} could not be loaded: {type(error).__name__}: {error}. {advice}") from error


def names_a_policy(given: Any) -> bool:
    """Whether it is the path of a run's folder, of its `policy.npz` or of a saved model."""
    if not isinstance(given, str | os.PathLike):
        return False
    return Path(given).suffix in (".zip", ".npz") or os.path.isdir(given)  # noqa: PTH112


def as_policy(given: Any, seats: Sequence[int], conventions: Conventions | None = None) -> PortablePolicy:
    """The policy for these seats. It is an opponent, an attacker, and what `score` plays.

    Args:
        given: A function of one observation, a model with SB3's `predict`, a run or its folder, the path
            of a `policy.npz` or of a `model.zip`, or `file.py:name`. A `model.zip` is a pickle.
        seats: One, or a coalition's.
        conventions: What a function's or a model's observations and actions mean. By default what they
            mean in the game where it is seated. A run and its model know their own.
    """
    name = label(given) if is_reference(given) else None
    if is_reference(given):
        given = users_object(given)
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if os.path.isdir(path):  # noqa: PTH112
            return policy_for(load_policies(path), seats[0])
        if not names_a_policy(path) or not path.is_file():
            raise InputError(f"{given} is not a run's folder, a model.zip, a policy.npz or file.py:name.")
        if path.suffix == ".npz":
            return read_policy(path)
        return UsersPolicy(_load_model(path), conventions, path.name)
    if hasattr(given, "policy_for"):
        return given.policy_for(seats[0])
    if isinstance(given, PortablePolicy):
        return given
    if isinstance(given, Predictor) or callable(given):
        return UsersPolicy(given, conventions, name)
    raise InputError(
        "A policy must be a function from an observation to an action, a Stable-Baselines3 model or a run, "
        f"not {type(given).__name__}."
    )
