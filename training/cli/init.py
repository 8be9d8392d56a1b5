"""`devcg init`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from training.cli.options import Json


def init(folder: Annotated[Path, typer.Argument(metavar="DIR")], json: Json = False) -> None:
    """Write a commented scenario, with sample files to edit."""
    from devcg_env import InputError
    from training.storage import output_folder, to_json, write_text

    samples = {folder / file.name: file for file in (resources.files("training") / "starter").iterdir()}
    if existing := sorted(path.name for path in samples if path.exists()):
        raise InputError(
            f"{folder} already holds {', '.join(existing)}. Nothing was written; choose another folder."
        )
    output_folder(folder)
    for path, sample in samples.items():
        write_text(path, sample.read_text(encoding="utf-8"))
    written = sorted(map(str, samples))
    if json:
        print(to_json({"files": written}))
    else:
        print(f"Wrote {', '.join(written)}.\nEdit them, then run: devcg play {folder / 'scenario.toml'}")
