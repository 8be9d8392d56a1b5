"""Users' own objects, named as `file.py:name` or `package.module:name`."""

import importlib
import re
import runpy
from pathlib import Path
from typing import Any

from devcg_env.core.errors import InputError, unknown

_REFERENCE = re.compile(r"(?P<source>.+\.py|[^\W\d][\w.]+):(?P<name>[^\W\d]\w*)")


def is_reference(value: object) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def stand_in(value: Any) -> str:
    """`<name>`: what is left of a user's code in a record. It can never be run."""
    return f"<{label(value)}>"


def is_stand_in(value: object) -> bool:
    return isinstance(value, str) and value.startswith("<") and value.endswith(">")


def refuse_stand_in(value: object, kind: str = "code") -> None:
    if is_stand_in(value):
        raise InputError(f"The run used your own {kind}, {value}, and keeps only its name. Pass it again.")


def anchored(value: Any) -> Any:
    """A reference with its file made absolute, so that it holds in any folder. Else `value` itself."""
    refuse_stand_in(value)
    if not is_reference(value):
        return value
    source, _, name = value.rpartition(":")
    return f"{Path(source).resolve()}:{name}" if source.endswith(".py") else value


def named_object(value: Any) -> Any:
    """What a reference names, or the object itself."""
    if is_reference(value):
        source, _, name = value.rpartition(":")
        try:
            is_file = source.endswith(".py")
            names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
        except Exception as error:
            raise InputError(f"{source} could not be loaded: {type(error).__name__}: {error}") from error
        if name not in names:
            raise unknown(f"name in {source},", name, [key for key in names if not key.startswith("_")])
        return names[name]
    return value


def users_object(value: Any) -> Any:
    """As `named_object`, but a class is called without arguments."""
    value = named_object(value)
    if not isinstance(value, type):
        return value
    try:
        return value()
    except TypeError as error:
        raise InputError(
            f"{value.__name__} cannot be built without arguments; pass an instance: {error}"
        ) from error


def label(value: Any) -> str:
    """A short name for a setting that may be a user's object."""
    if isinstance(value, str):
        return value.rpartition(":")[2]
    return str(getattr(value, "name", None) or getattr(value, "__name__", None) or type(value).__name__)
