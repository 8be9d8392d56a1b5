"""Writing files so that a crash leaves the old one or the new one, and reading them back."""

import json
import os
import secrets
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from devcg_env.core import FORMAT_VERSION, InputError, fitting_fonts, is_reference, stand_in, without_version
from devcg_env.game import Game
from devcg_env.tables import read_json

_PACKAGES = ("devcg-env", "numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch", "cma")
# The settings that can hold a user's own code.
PLUGGABLE = ("scenario", "mechanism", "algorithm")
_PAUSES_FOR_A_READER = (0.01, 0.02, 0.05, 0.1, 0.3)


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


def own_record(path: Path, *keys: str) -> dict[str, Any]:
    """The document at `path`, if this package wrote it and it has these keys. Else an empty one."""
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else {}
        is_ours = document["format_version"] == FORMAT_VERSION and all(key in document for key in keys)
    except (OSError, ValueError, RecursionError, LookupError, TypeError):
        return {}
    return document if is_ours else {}


def opening(path: Path) -> bytes:
    """A file's first bytes, which tell who wrote it. Nothing if there is no such file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(16_384)


def is_plot(path: Path) -> bool:
    return b"Software\0Matplotlib" in opening(path)


def refuse_foreign(folder: Path, names: Iterable[str], ours: Collection[str] = ()) -> None:
    """Of the `names` about to be written, only those known to be `ours` may exist."""
    if taken := sorted({name for name in names if name not in ours and os.path.lexists(folder / name)}):
        raise InputError(
            f"This would replace {', '.join(taken)} in {folder}, where no record shows that this command "
            "wrote that. Move it away, or choose another folder."
        )


@contextmanager
def writing_to(place: object) -> Iterator[None]:
    """Names `place` in the system's errors, since a full disk's names nothing."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(place)) from error


def _move_over(draft: Path, path: Path) -> None:
    """Windows refuses while any program holds `path` open, which most do only for a moment."""
    for pause in _PAUSES_FOR_A_READER:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        raise PermissionError(error.errno, f"{error.strerror}; close any program that has it open") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes `path`'s place once the block ends well."""
    draft = path.with_name(f".draft-{secrets.token_hex(4)}-{path.name}")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            _move_over(draft, path)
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
    with replacing(path) as draft, fitting_fonts(figure):
        figure.savefig(draft, dpi=130)


def stored_settings(game: Game) -> dict[str, Any]:
    """`game.resolved()` as plain data. A user's object leaves only its name, as `<name>`."""
    resolved = game.resolved()
    for key in PLUGGABLE:
        if not isinstance(resolved[key], str | dict):
            resolved[key] = stand_in(resolved[key])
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
    if "mechanism" not in settings:
        del settings["mechanism_options"]
    given = {key: value for key, value in settings.items() if value not in (None, {})}
    write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION, **given, **scenario}))


def package_versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
