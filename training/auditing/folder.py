"""The files that an audit writes: its record, each witness, and a report."""

from typing import Any

from devcg_env.game import Game
from training.auditing.request import Request, listed
from training.output import OutputFolder
from training.pages.negotiation import add_negotiation_picture
from training.pages.outcomes import add_outcome_picture
from training.pages.write import report_files, write_report
from training.records.findings import Audit
from training.records.replay import scenario_file
from training.records.rows import Row, rows_of
from training.storage import package_versions, scenario_text

_RECORD = "audit.json"


def audit_files(game: Game, request: Request) -> list[str]:
    """Return the names of the files that `write_audit` may write."""
    kinds = ("witness",) if request.opponents in (None, "truthful") else ("witness", "baseline")
    profiles = [f"{kind}-{index}.json" for kind in kinds for index in range(len(request.targets(game)))]
    return [_RECORD, *profiles, *report_files([game.problem.to_scenario()])]


def report_rows(audit: Audit, game: Game, scenario: Any, request: Request) -> list[Row]:
    """Return the audit's findings, ready for a report. `scenario` is as the user gave it."""
    add_outcome_picture(audit, game)
    return rows_of(audit, scenario, listed(request.attacker), request.seed)


def write_audit(folder: OutputFolder, audit: Audit, game: Game, scenario: Any, request: Request) -> None:
    folder.remove("witness-*.json", "baseline-*.json")  # An earlier audit's would pass for this one's.
    folder.write(_RECORD, audit.to_dict() | {"versions": package_versions()})
    for index, finding in enumerate(audit.results):
        folder.write(f"witness-{index}.json", finding.witness)
        if finding.opponents:
            folder.write(f"baseline-{index}.json", finding.opponents)
    add_negotiation_picture(audit, game)
    write_report(
        folder, f"Audit of {audit.results[0].mechanism}", report_rows(audit, game, scenario, request)
    )
    if isinstance(audit.settings["scenario"], dict):
        # An audit has one game, so its scenario can hold the settings too.
        folder.write(scenario_file(audit.settings["scenario"]), scenario_text(game))
