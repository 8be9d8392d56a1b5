"""The files that an audit writes: its record, each witness, and a report."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from devcg_env.core import FORMAT_VERSION
from devcg_env.game import Game
from training.auditing.request import Request, listed
from training.pages.outcomes import add_outcome_picture
from training.pages.write import check_report_folder, write_report
from training.records.findings import Audit
from training.records.replay import scenario_file
from training.records.rows import Row, rows_of
from training.storage import own_record, package_versions, refuse_foreign, write_document, write_scenario

_RECORD, _TITLE = "audit.json", "Audit of "


def _profile_files(stored_findings: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The profiles to write, by file name, for the `results` of a record."""
    files = {}
    for index, finding in enumerate(stored_findings):
        files[f"witness-{index}.json"] = finding["witness"]
        if finding["opponents"]:
            files[f"baseline-{index}.json"] = finding["opponents"]
    return files


def _earlier_profiles(folder: Path) -> list[str] | None:
    """The files that still hold what the folder's audit found. None if it has no audit of ours."""
    record = own_record(folder / _RECORD, "settings", "versions")
    try:
        profiles = _profile_files(record["results"])
    except (LookupError, TypeError):
        return None
    stored = {name: {"format_version": FORMAT_VERSION, **profile} for name, profile in profiles.items()}
    return [name for name, document in stored.items() if own_record(folder / name) == document]


def check_audit_folder(folder: Path, game: Game, request: Request) -> list[str]:
    """Refuses a folder where the audit would replace what no audit wrote. Returns the earlier profiles."""
    earlier = _earlier_profiles(folder)
    kinds = ("witness",) if request.opponents in (None, "truthful") else ("witness", "baseline")
    names = [f"{kind}-{index}.json" for kind in kinds for index in range(len(request.targets(game)))]
    refuse_foreign(folder, [_RECORD, *names], () if earlier is None else [_RECORD, *earlier])
    check_report_folder(folder, _TITLE, [game.problem.to_scenario()], is_recorded=earlier is not None)
    return earlier or []


def report_rows(audit: Audit, game: Game, scenario: Any, request: Request) -> list[Row]:
    """The audit's findings, ready for a report. `scenario` is as the user gave it."""
    add_outcome_picture(audit, game)
    return rows_of(audit, scenario, listed(request.attacker), request.seed)


def write_audit(folder: Path, audit: Audit, game: Game, scenario: Any, request: Request) -> None:
    # In this order, the record shows every profile in the folder whenever the process dies.
    for name in check_audit_folder(folder, game, request):
        (folder / name).unlink()
    record = audit.to_dict()
    write_document(folder / _RECORD, record | {"versions": package_versions()})
    for name, profile in _profile_files(record["results"]).items():
        write_document(folder / name, profile)
    write_report(folder, _TITLE + audit.results[0].mechanism, report_rows(audit, game, scenario, request))
    if isinstance(audit.settings["scenario"], dict):
        # An audit has one game, so its scenario can hold the settings too.
        write_scenario(folder / scenario_file(audit.settings["scenario"]), game)
