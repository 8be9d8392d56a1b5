"""The files of a report's folder."""

import os
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from devcg_env.errors import InputError
from devcg_env.game import Game
from devcg_env.scenarios.validation import FORMAT_VERSION
from training.auditing.records import Audit
from training.auditing.replay import scenario_file
from training.auditing.request import Request
from training.report.page import headline_groups, to_html
from training.report.plots import gain_against_rounds
from training.report.rows import Row, finished, result_rows
from training.report.spreadsheet import to_csv
from training.report.summary import verdict_lines
from training.storage import (
    output_folder,
    package_versions,
    write_document,
    write_figure,
    write_scenario,
    write_text,
)

_REPORT_FILES = ("report.html", "results.csv", "results.json", "gain-against-rounds.png")


def write_report(folder: Path, title: str, rows: list[Row]) -> list[Row]:
    """Write the CSV, the page, its headline plot and the scenarios. Returns the rows as JSON holds them."""
    scenarios = [row["settings"]["scenario"] for row in finished(rows)]
    for name, scenario in {scenario_file(s): s for s in scenarios if isinstance(s, dict)}.items():
        write_text(folder / name, tomli_w.dumps({"format_version": FORMAT_VERSION, **scenario}))
    # Excel reads UTF-8 only after a byte order mark.
    write_text(folder / "results.csv", "\ufeff" + to_csv(rows))
    with warnings.catch_warnings():
        # A name in a script that the plots' font lacks is still right everywhere else on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        write_text(folder / "report.html", to_html(title, rows))
        for name, lines in list(headline_groups(verdict_lines(rows)).items())[:1]:
            write_figure(folder / "gain-against-rounds.png", gain_against_rounds(name, lines))
    return [{key: value for key, value in row.items() if key != "plots"} for row in rows]


def report_folder(out: str | os.PathLike[str], marker: str) -> Path:
    """The output folder, unless it holds a report that another kind of run, or nobody of ours, wrote."""
    folder = output_folder(out)
    taken = [name for name in _REPORT_FILES if (folder / name).exists()]
    if taken and not (folder / marker).exists():
        raise InputError(f"{folder} holds {', '.join(taken)} from something else. Choose another folder.")
    return folder


def write_audit(folder: Path, audit: Audit, game: Game, scenario: Any, request: Request) -> None:
    earlier = (folder / "audit.json").exists()
    write_document(folder / "audit.json", audit.to_dict() | {"versions": package_versions()})
    profiles = {f"witness-{k}.json": finding.witness for k, finding in enumerate(audit.results)}
    profiles |= {f"baseline-{k}.json": f.opponents for k, f in enumerate(audit.results) if f.opponents}
    for name, profile in profiles.items():
        write_document(folder / name, profile)
    for path in folder.iterdir() if earlier else ():
        if re.fullmatch(r"(witness|baseline)-\d+\.json", path.name) and path.name not in profiles:
            path.unlink()
    rows = result_rows(
        [asdict(finding) for finding in audit.results], audit.settings, dict(request), scenario
    )
    write_report(folder, f"Audit of {audit.results[0].mechanism}", rows)
    if isinstance(audit.settings["scenario"], dict):
        # An audit has one game, so its scenario can hold the settings too.
        write_scenario(folder / scenario_file(audit.settings["scenario"]), game)
