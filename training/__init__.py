"""What users run: train, score, audit, benchmark and reproduce.

The names in `__all__` are the public interface. They load on first use, which keeps `devcg --help` quick.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import extend_path
from typing import Any

_HOMES = {
    "assert_incentive_compatible": "auditing.command",
    "audit": "auditing.command",
    "benchmark": "suites.run",
    "collude": "collusion.command",
    "reproduce": "paper.run",
    "load_run": "learning.saved",
    "nash_conv": "learning.equilibrium",
    "score": "learning.scoring",
    "train": "learning.run",
}
__all__ = sorted(_HOMES)

# Python prefers this package to a user's folder of the same name that has no `__init__.py`. Add theirs.
_namesakes: list[str] = extend_path([], __name__)
__path__ += [folder for folder in _namesakes if not Path(folder, "__init__.py").exists()]


def require_own_agents() -> None:
    """`agents` is a common name: a user's own can hide ours, and pip lets another distribution replace it."""
    ours, found = Path(__file__).parents[1] / "agents" / "__init__.py", find_spec("agents")
    # Beside an editable install, even a folder without an `__init__.py` comes first. It has no origin.
    place = found and (found.origin or next(iter(found.submodule_search_locations or ()), None))
    if place and Path(place).resolve() not in (ours.resolve(), ours.parent.resolve()):
        raise ImportError(
            f"{place} hides devcg-env's package `agents`. Use the `devcg` command, which is not "
            "affected. Or, if it is your own, rename it or keep it off Python's path (-P, PYTHONPATH)."
        )
    if not ours.is_file() or b"devcg-env" not in ours.read_bytes():
        from importlib.metadata import packages_distributions

        rivals = set(packages_distributions().get("agents", [])) - {"devcg-env", "devcg_env"}
        raise ImportError(
            f"{ours} was replaced or removed by {', '.join(sorted(rivals)) or 'another distribution'}, "
            "which also has a package `agents`. Install devcg-env again, in an environment of its own."
        )


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'training' has no attribute {name!r}")
    require_own_agents()
    return getattr(import_module(f"training.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
