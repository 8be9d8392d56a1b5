"""The files of a report's folder."""

import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from devcg_env.core import FORMAT_VERSION
from training.pages.page import headline_groups, to_html
from training.pages.plots import gain_against_rounds
from training.pages.spreadsheet import to_csv
from training.pages.summary import Line, verdict_lines
from training.pages.trade_off import leaderboard_points, sweep_points, trade_off
from training.records.leaderboard import Entry
from training.records.replay import scenario_file
from training.records.rows import Failure, Row, finished
from training.storage import is_plot, opening, refuse_foreign, write_figure, write_text

PAGE, _TABLE, _PLOT = "report.html", "results.csv", "gain-against-rounds.png"
_TRADE_OFF = "trade-off.png"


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
    folder: Path,
    title: str,
    scenarios: Iterable[Any],
    is_recorded: bool,
    is_leaderboard: bool = False,
    sweeps_options: bool = False,
) -> None:
    """An earlier report may be replaced if the folder's record shows one, and each file still reads as it."""
    files = _scenario_files(scenarios)
    plots = [_TRADE_OFF] if is_leaderboard else [_PLOT, *[_TRADE_OFF] * sweeps_options]
    ours = [name for name, scenario in files.items() if _holds(folder / name, scenario)]
    if is_recorded:
        recognised = {
            PAGE: is_page(folder, title),
            _TABLE: opening(folder / _TABLE).startswith("\ufeffformat_version,scenario,".encode()),
            **{plot: is_plot(folder / plot) for plot in plots},
        }
        ours += [name for name, is_ours in recognised.items() if is_ours]
    refuse_foreign(folder, [PAGE, _TABLE, *plots, *files], ours)


def _write_plots(folder: Path, lines: list[Line]) -> None:
    if groups := headline_groups(lines):
        condition, own_lines = next(iter(groups.items()))
        write_figure(folder / _PLOT, gain_against_rounds(condition, own_lines))
    if points := sweep_points(lines):
        write_figure(folder / _TRADE_OFF, trade_off(points))


def write_report(
    folder: Path, title: str, results: Sequence[Row | Failure], leaderboard: list[Entry] | None = None
) -> None:
    """Write the page, its headline plot, the CSV and the scenarios."""
    rows = finished(results)
    for name, scenario in _scenario_files(row.settings["scenario"] for row in rows).items():
        write_text(folder / name, tomli_w.dumps({"format_version": FORMAT_VERSION, **scenario}))
    write_text(folder / PAGE, to_html(title, results, leaderboard or []))
    if leaderboard is not None:
        write_figure(folder / _TRADE_OFF, trade_off(leaderboard_points(leaderboard)))
    else:
        _write_plots(folder, verdict_lines(rows))
    # Excel reads UTF-8 only after a byte order mark.
    write_text(folder / _TABLE, "\ufeff" + to_csv(results))
