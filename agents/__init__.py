"""Who plays: scripted strategies, search attackers and RL attackers.

The names in `__all__` are the public interface. They load on first use, and only `AttackerVecEnv`
imports torch.
"""

import warnings
from importlib import import_module
from pathlib import Path
from pkgutil import extend_path
from typing import Any

from agents import released  # noqa: F401 (it must be there before a pickle is loaded)

_HOMES = {
    "ATTACKER_NAMES": "registry",
    "Attack": "target",
    "AttackerVecEnv": "vec_env",
    "Exaggerator": "scripted",
    "Malicious": "scripted",
    "Quitter": "scripted",
    "Random": "scripted",
    "Retaliator": "retaliator",
    "Truthful": "scripted",
}
__all__ = sorted(_HOMES)

# Python prefers this package to a user's folder of the same name that has no `__init__.py`. Add theirs.
_namesakes: list[str] = extend_path([], __name__)
__path__ += [folder for folder in _namesakes if not Path(folder, "__init__.py").exists()]

# `training` also knows this file by the name devcg-env in it.
if any(Path(__file__).parents[1].glob("openai_agents-*.dist-info")):
    warnings.warn(
        "devcg-env has replaced the package `agents` of openai-agents, which no longer works. "
        "Install each in an environment of its own.",
        stacklevel=2,
    )


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
