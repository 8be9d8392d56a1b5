"""What commands store: encoding it, writing it atomically, and reading it back."""

import io
import json
import os
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import tomli_w

from devcg_env.core import (
    FORMAT_VERSION,
    InputError,
    fitting_fonts,
    is_reference,
    replacing,
    stand_in,
    without_version,
)
from devcg_env.game import Game
from devcg_env.tables import read_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Content: TypeAlias = "str | Mapping[str, Any] | Figure"

_PACKAGES = ("devcg-env", "numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch", "cma")
# The settings that can hold a user's own code.
PLUGGABLE = ("scenario", "mechanism", "algorithm")


class ForeignFileError(InputError):
    """A file that is not ours is in the way."""


def make_folder(out: str | os.PathLike[str]) -> Path:
    """Make the folder if need be, and check that it can be written to."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the output folder: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot use {folder} as the output folder: it is not writable.")
    return folder


def own_record(path: Path, *keys: str) -> dict[str, Any]:
    """Return the document at `path` if it has our format and these keys, and otherwise an empty one."""
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else {}
        is_ours = document["format_version"] == FORMAT_VERSION and all(key in document for key in keys)
    except (OSError, ValueError, RecursionError, LookupError, TypeError):
        return {}
    return document if is_ours else {}


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    """Refuse the folder if it holds any of these files."""
    if taken := sorted({name for name in names if os.path.lexists(folder / name)}):
        raise ForeignFileError(
            f"This would replace {', '.join(taken)} in {folder}, where no record shows that this command "
            "wrote that as it now is. Move it away, or choose another folder."
        )


def plain_data(value: Any) -> Any:
    """Return `value` as JSON would give it back: with lists for tuples and arrays, and without NumPy."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **document}, indent=2, allow_nan=False)


def as_bytes(content: Content) -> bytes:
    """Encode a text as UTF-8, a document as JSON with its `format_version`, and a figure as PNG."""
    if isinstance(content, str):
        return content.encode()
    if isinstance(content, Mapping):
        return (to_json(content) + "\n").encode()
    image = io.BytesIO()
    with fitting_fonts(content):
        content.savefig(image, format="png", dpi=130)
    return image.getvalue()


def write_file(path: Path, content: Content) -> None:
    with replacing(path) as draft:
        draft.write_bytes(as_bytes(content))


def read_document(path: Path) -> dict[str, Any]:
    document = read_json(path)
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object.")
    return without_version(document, str(path))


def stored_settings(game: Game) -> dict[str, Any]:
    """Return `game.resolved()` as plain data. A user's object leaves only its name, as `<name>`."""
    resolved = game.resolved()
    for key in PLUGGABLE:
        if not isinstance(resolved[key], str | dict):
            resolved[key] = stand_in(resolved[key])
    return resolved


def scenario_text(game: Game) -> str:
    """Return a built-in problem's game as a scenario file that needs no data files and names no code."""
    settings = game.resolved()
    scenario = settings.pop("scenario")
    for key in ("mechanism", "algorithm"):
        if is_reference(settings[key]) or not isinstance(settings[key], str):
            del settings[key]
    if "mechanism" not in settings:
        del settings["mechanism_options"]
    given = {key: value for key, value in settings.items() if value not in (None, {})}
    return tomli_w.dumps({"format_version": FORMAT_VERSION, **given, **scenario})


def package_versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
