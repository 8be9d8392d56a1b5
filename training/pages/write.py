"""The files of a report's folder."""

from collections.abc import Iterable, Sequence
from typing import Any

import tomli_w

from devcg_env.core import FORMAT_VERSION
from training.output import OutputFolder
from training.pages.latex import to_latex
from training.pages.page import headline_groups, to_html
from training.pages.plots import gain_against_rounds
from training.pages.spreadsheet import summary_csv, to_csv
from training.pages.summary import Line, verdict_lines
from training.pages.trade_off import leaderboard_points, sweep_points, trade_off
from training.records.leaderboard import Entry
from training.records.replay import scenario_file
from training.records.rows import Failure, Row, finished
from training.records.summary import Spread

PAGE, _TABLE, _PLOT = "report.html", "results.csv", "gain-against-rounds.png"
_TRADE_OFF = "trade-off.png"
SUMMARY_FILES = _SUMMARY_CSV, _SUMMARY_TEX = "summary.csv", "summary.tex"
# Excel reads UTF-8 only after a byte order mark.
_MARK = "\ufeff"


def _scenario_files(scenarios: Iterable[Any]) -> dict[str, dict[str, Any]]:
    return {scenario_file(scenario): scenario for scenario in scenarios if isinstance(scenario, dict)}


def report_files(
    scenarios: Iterable[Any], is_leaderboard: bool = False, sweeps_options: bool = False
) -> list[str]:
    """Return the names of the files that `write_report` may write."""
    plots = [_TRADE_OFF] if is_leaderboard else [_PLOT, *[_TRADE_OFF] * sweeps_options]
    return [PAGE, _TABLE, *plots, *_scenario_files(scenarios)]


def _write_plots(folder: OutputFolder, lines: list[Line]) -> None:
    if groups := headline_groups(lines):
        condition, own_lines = next(iter(groups.items()))
        folder.write(_PLOT, gain_against_rounds(condition, own_lines))
    if points := sweep_points(lines):
        folder.write(_TRADE_OFF, trade_off(points))


def write_report(
    folder: OutputFolder,
    title: str,
    results: Sequence[Row | Failure],
    leaderboard: list[Entry] | None = None,
    summary: list[Spread] | None = None,
) -> None:
    """Write the page, its headline plot, the CSV, the scenarios and any summary over seeds."""
    rows = finished(results)
    for name, scenario in _scenario_files(row.settings["scenario"] for row in rows).items():
        folder.write(name, tomli_w.dumps({"format_version": FORMAT_VERSION, **scenario}))
    folder.write(PAGE, to_html(title, results, leaderboard or [], summary or []))
    if leaderboard is not None:
        folder.write(_TRADE_OFF, trade_off(leaderboard_points(leaderboard)))
    else:
        _write_plots(folder, verdict_lines(rows))
    folder.write(_TABLE, _MARK + to_csv(results))
    if summary is not None:
        folder.write(_SUMMARY_CSV, _MARK + summary_csv(summary))
        folder.write(_SUMMARY_TEX, to_latex(summary))
