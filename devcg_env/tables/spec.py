"""The `demand` or `fleet` entry of a scenario: a bare path, or a table of keys."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from devcg_env.core import InputError, unknown

_FILE_KEYS = ("file", "sheet", "encoding", "decimal")


class Spec:
    """Typed access to the keys. Each accessor returns None for a key that is left out."""

    def __init__(
        self, kind: str, spec: str | Path | Mapping[str, Any], base: Path, own_keys: Collection[str]
    ) -> None:
        if isinstance(spec, str | Path):
            spec = {"file": spec}
        if not isinstance(spec, Mapping):
            raise InputError(f"{kind} must be a path or a table with a `file` key, not {spec!r}.")
        known = (*_FILE_KEYS, *own_keys)
        for key in spec:
            if key not in known:
                raise unknown(f"{kind} key", key, known)
        self.kind = kind
        self.values = spec
        file = spec.get("file")
        if not isinstance(file, str | Path) or not str(file).strip():
            raise InputError(f'{kind} needs a path in `file`, such as file = "{kind}.csv".')
        self.path = locate(str(file), Path(base))
        self.encoding = self.text("encoding")
        self.decimal = self.choice("decimal", (".", ","))
        self.sheet = self.text("sheet")

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        # A sheet or column may be called 2026, which TOML reads as a number.
        if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
            raise InputError(f"{self.kind}.{key} must be a name in quotes, not {value!r}.")
        return str(value)

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        for choice in choices:
            if str(value).strip().lower() == choice.lower():
                return choice
        raise unknown(f"{self.kind}.{key}", value, [repr(c) if len(c) == 1 else c for c in choices])

    def positive_number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
            raise InputError(f"{self.kind}.{key} must be a number above 0, not {value!r}.")
        return float(value)

    def table(self, key: str, known: Collection[str]) -> Mapping[str, Any]:
        value = self.values.get(key, {})
        if not isinstance(value, Mapping):
            raise InputError(f"{self.kind}.{key} must be a table, such as {{ alpha = ... }}, not {value!r}.")
        for name in value:
            if name not in known:
                raise unknown(f"{self.kind}.{key} key", name, known)
        return value


def locate(file: str, base: Path) -> Path:
    """A scenario written on Windows or macOS should find its files on any system."""
    spellings = (file, file.replace("\\", "/"), unicodedata.normalize("NFD", file))
    for spelling in spellings:
        try:
            path = base / Path(spelling).expanduser()
            if path.exists():
                return path
        except (OSError, RuntimeError):
            continue
    return base / file
