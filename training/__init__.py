"""What users run: train, audit, benchmark and reproduce.

The names in `__all__` are the public interface. They load on first use, which keeps `devcg --help` quick.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_HOMES = {
    "assert_incentive_compatible": "auditing.run",
    "audit": "auditing.run",
    "benchmark": "suites.run",
    "reproduce": "paper.run",
    "load_run": "learning.saved",
    "train": "learning.run",
}
__all__ = sorted(_HOMES)


def _refuse_namesake() -> None:
    """Python looks beside the user's script first, and `agents` is a common name."""
    found = find_spec("agents")
    if found is not None and found.origin and Path(found.origin).parents[1] != Path(__file__).parents[1]:
        raise ImportError(
            f"{found.origin} hides devcg-env's package `agents`. Rename it, run Python with -P, "
            "or use the `devcg` command, which is not affected."
        )


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'training' has no attribute {name!r}")
    _refuse_namesake()
    return getattr(import_module(f"training.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
