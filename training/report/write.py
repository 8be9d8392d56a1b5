"""The files of a report's folder."""

import tomllib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from devcg_env.core import FORMAT_VERSION
from devcg_env.game import Game
from training.auditing.records import Audit
from training.auditing.replay import scenario_file
from training.auditing.request import Request
from training.report.outcomes import findings_as_rows
from training.report.page import headline_groups, to_html
from training.report.plots import gain_against_rounds
from training.report.rows import Row, finished, result_rows
from training.report.spreadsheet import to_csv
from training.report.summary import verdict_lines
from training.report.trade_off import trade_off
from training.storage import (
    is_plot,
    opening,
    own_record,
    package_versions,
    refuse_foreign,
    write_document,
    write_figure,
    write_scenario,
    write_text,
)

PAGE, _TABLE, _PLOT = "report.html", "results.csv", "gain-against-rounds.png"
_TRADE_OFF = "trade-off.png"
_AUDIT_RECORD, _AUDIT_TITLE = "audit.json", "Audit of "


def _scenario_files(scenarios: Iterable[Any]) -> dict[str, dict[str, Any]]:
    return {scenario_file(scenario): scenario for scenario in scenarios if isinstance(scenario, dict)}


def _holds(path: Path, scenario: dict[str, Any]) -> bool:
    try:
        return scenario.items() <= tomllib.loads(path.read_text(encoding="utf-8")).items()
    except (OSError, ValueError):
        return False


def is_page(folder: Path, title: str) -> bool:
    """Whether the folder's page is ours, with a title that begins so."""
    start = opening(folder / PAGE)
    return f"<title>{title}".encode() in start and b".certified" in start


def check_report_folder(
    folder: Path, title: str, scenarios: Iterable[Any], is_recorded: bool, is_leaderboard: bool = False
) -> None:
    """An earlier report may be replaced if the folder's record shows one, and each file still reads as it."""
    files, plot = _scenario_files(scenarios), _TRADE_OFF if is_leaderboard else _PLOT
    ours = [name for name, scenario in files.items() if _holds(folder / name, scenario)]
    if is_recorded:
        recognised = {
            PAGE: is_page(folder, title),
            _TABLE: opening(folder / _TABLE).startswith("\ufeffformat_version,scenario,".encode()),
            plot: is_plot(folder / plot),
        }
        ours += [name for name, is_ours in recognised.items() if is_ours]
    refuse_foreign(folder, [PAGE, _TABLE, plot, *files], ours)


def write_report(
    folder: Path, title: str, rows: list[Row], leaderboard: list[Row] | None = None
) -> list[Row]:
    """Write the page, its headline plot, the CSV and the scenarios. Returns the rows as JSON holds them."""
    for name, scenario in _scenario_files(row["settings"]["scenario"] for row in finished(rows)).items():
        write_text(folder / name, tomli_w.dumps({"format_version": FORMAT_VERSION, **scenario}))
    with warnings.catch_warnings():
        # A name in a script that the plots' font lacks is still right everywhere else on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        write_text(folder / PAGE, to_html(title, rows, leaderboard))
        if leaderboard is not None:
            write_figure(folder / _TRADE_OFF, trade_off(leaderboard))
        elif groups := headline_groups(verdict_lines(rows)):
            write_figure(folder / _PLOT, gain_against_rounds(*next(iter(groups.items()))))
    # Excel reads UTF-8 only after a byte order mark.
    write_text(folder / _TABLE, "\ufeff" + to_csv(rows))
    return [{key: value for key, value in row.items() if key != "plots"} for row in rows]


def _profile_files(results: list[Row]) -> dict[str, Any]:
    witnesses = {f"witness-{k}.json": found["witness"] for k, found in enumerate(results)}
    return witnesses | {f"baseline-{k}.json": f["opponents"] for k, f in enumerate(results) if f["opponents"]}


def _earlier_profiles(folder: Path) -> list[str] | None:
    """The files that still hold what the folder's audit found. None if it has no audit of ours."""
    record = own_record(folder / _AUDIT_RECORD, "settings", "versions")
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
    names = [f"{kind}-{k}.json" for kind in kinds for k in range(len(request.targets(game)))]
    refuse_foreign(folder, [_AUDIT_RECORD, *names], () if earlier is None else [_AUDIT_RECORD, *earlier])
    check_report_folder(folder, _AUDIT_TITLE, [game.problem.to_scenario()], earlier is not None)
    return earlier or []


def write_audit(folder: Path, audit: Audit, game: Game, scenario: Any, request: Request) -> None:
    # In this order, the record shows every profile in the folder whenever the process dies.
    for name in check_audit_folder(folder, game, request):
        (folder / name).unlink()
    write_document(folder / _AUDIT_RECORD, audit.to_dict() | {"versions": package_versions()})
    results = findings_as_rows(audit, game)
    for name, profile in _profile_files(results).items():
        write_document(folder / name, profile)
    rows = result_rows(results, audit.settings, dict(request), scenario)
    write_report(folder, _AUDIT_TITLE + audit.results[0].mechanism, rows)
    if isinstance(audit.settings["scenario"], dict):
        # An audit has one game, so its scenario can hold the settings too.
        write_scenario(folder / scenario_file(audit.settings["scenario"]), game)
