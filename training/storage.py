"""Writing files so that a crash leaves the old one or the new one, and reading them back."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from devcg_env.errors import InputError
from devcg_env.game import Game
from devcg_env.scenarios.files import read_json
from devcg_env.scenarios.plugins import is_reference, label
from devcg_env.scenarios.validation import FORMAT_VERSION, without_version

_PACKAGES = ("devcg-env", "numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch", "cma")
# The settings that can hold a user's own code.
PLUGGABLE = ("scenario", "mechanism", "algorithm")


def output_folder(out: str | os.PathLike[str]) -> Path:
    """Made if need be, and checked before any long work."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the output folder: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot use {folder} as the output folder: it is not writable.")
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes `path`'s place once the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{secrets.token_hex(4)}-{path.name}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **document}, indent=2, allow_nan=False)


def write_document(path: Path, document: Mapping[str, Any]) -> None:
    """As JSON, with its `format_version`."""
    write_text(path, to_json(document) + "\n")


def read_document(path: Path) -> dict[str, Any]:
    document = read_json(path)
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object.")
    return without_version(document, str(path))


def write_figure(path: Path, figure: Any) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def stored_settings(game: Game) -> dict[str, Any]:
    """`game.resolved()` as plain data. A user's object leaves only its name, as `<name>`."""
    resolved = game.resolved()
    for key in PLUGGABLE:
        if not isinstance(resolved[key], str | dict):
            resolved[key] = f"<{label(resolved[key])}>"
    return resolved


def write_scenario(path: Path, game: Game) -> None:
    """The game as a scenario file that needs no data files. Users' code stays out: files never name any.

    Nothing is written if the problem itself is a user's.
    """
    settings = game.resolved()
    scenario = settings.pop("scenario")
    if not isinstance(scenario, dict):
        return
    for key in ("mechanism", "algorithm"):
        if is_reference(settings[key]) or not isinstance(settings[key], str):
            del settings[key]
    given = {key: value for key, value in settings.items() if value is not None}
    write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION, **given, **scenario}))


def package_versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
