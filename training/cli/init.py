"""`devcg init`."""

from pathlib import Path
from typing import Annotated

import typer

from training.cli.options import Json


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    problem: Annotated[
        str | None, typer.Option(help="Which problem (default: the paper's). A real site is a charging-site.")
    ] = None,
    json: Json = False,
) -> None:
    """Write a commented scenario, with sample files to edit."""
    from devcg_env.scenarios import DEFAULT_SCENARIO, starter_files
    from training.storage import make_folder, refuse_foreign, to_json, write_file

    samples = {folder / file.name: file for file in starter_files(problem or DEFAULT_SCENARIO)}
    refuse_foreign(folder, [path.name for path in samples])
    make_folder(folder)
    for path, sample in samples.items():
        write_file(path, sample.read_text(encoding="utf-8"))
    written = sorted(map(str, samples))
    if json:
        print(to_json({"files": written}))
    else:
        print(f"Wrote {', '.join(written)}.\nEdit them, then run: devcg play {folder / 'scenario.toml'}")
