"""What users run: train, audit, benchmark and reproduce.

The names in `__all__` are the public interface. They load on first use, which keeps `devcg --help` quick.
"""

from importlib import import_module
from typing import Any

_HOMES: dict[str, str] = {}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'training' has no attribute {name!r}")
    return getattr(import_module(f"training.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
