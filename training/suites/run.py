"""`benchmark`: run what is missing of a suite, and report all of it."""

import os
import warnings
from contextlib import closing
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from devcg_env.core import FORMAT_VERSION, InputError, InputWarning, Progress, counted, label
from training.auditing.records import Finding
from training.auditing.request import listed
from training.progress import progress_bar
from training.report import board
from training.report.rows import Row, failed_row, result_rows, scenario_name
from training.report.write import check_report_folder, write_report
from training.storage import output_folder, own_record, package_versions, refuse_foreign, write_document
from training.suites import leaderboard
from training.suites.cells import Cell, plan_cell
from training.suites.cluster import run_on_cluster
from training.suites.grid import Suite, read_suite
from training.suites.rematches import rematches
from training.suites.runners import run_here, run_in_processes

_RECORD, _TITLE = "results.json", "Benchmark: "
_MOST_REMATCHES = 6


def _plan(suite: Suite, seed: int, progress: Progress) -> list[tuple[dict[str, Any], Cell | str]]:
    """Each distinct point with its cell, or with the reason why it has none."""
    planned: dict[str, tuple[dict[str, Any], Cell | str]] = {}
    for index, point in enumerate(suite.points):
        progress(index / len(suite.points))
        if isinstance(point.get("seed", 0), int):
            point = point | {"seed": point.get("seed", 0) + seed}
        try:
            cell = plan_cell(point, suite.folder)
            planned.setdefault(cell.key, (point, cell))
        except InputError as error:
            planned[repr(point)] = point, str(error)
    faults = list(dict.fromkeys(cell for _, cell in planned.values() if isinstance(cell, str)))
    if not any(isinstance(cell, Cell) for _, cell in planned.values()):
        raise InputError(f"No cell of the suite {suite.name} can run. {faults[0]}")
    for fault in faults:
        warnings.warn(f"A cell cannot run, and will be shown as failed. {fault}", InputWarning, stacklevel=3)
    return list(planned.values())


def _saved(path: Path) -> dict[str, Any] | None:
    """A finished cell's outcome, and none of the code in it. A failed or damaged one counts as missing."""
    stored, keys = own_record(path), {field.name for field in fields(Finding)}
    match stored:
        case {"results": list(results), "warnings": list(warned)} if all(
            isinstance(found, dict) and found.keys() == keys for found in results
        ):
            return {"results": results, "warnings": warned, "self_play": stored.get("self_play")}
    return None


def _check_folder(folder: Path, cells: list[Cell], is_leaderboard: bool) -> None:
    is_finished = bool(own_record(folder / _RECORD, "suite", "results", "versions"))
    refuse_foreign(folder, [_RECORD], [_RECORD] if is_finished else ())
    # The report is written before its record, so a run killed in between is known by its cells.
    is_recorded = is_finished or any(
        own_record(path, "request", "build") for path in folder.glob("cells/*.json")
    )
    check_report_folder(
        folder, _TITLE, (cell.settings["scenario"] for cell in cells), is_recorded, is_leaderboard
    )


class _Run:
    """The cells of one benchmark, and the rows that they have given so far."""

    def __init__(
        self,
        suite: Suite,
        out: str | os.PathLike[str],
        jobs: int | None,
        scheduler: str | None,
        progress: bool,
    ) -> None:
        self.suite, self.out, self.jobs, self.scheduler, self.progress = suite, out, jobs, scheduler, progress
        self.cells: list[Cell] = []
        self.points: dict[str, dict[str, Any]] = {}  # by the key of their cell
        self.rows: list[Row] = []
        self.plays: list[Row] = []

    def checked_folder(self) -> Path:
        folder = output_folder(self.out)
        _check_folder(folder, self.cells, self.suite.is_leaderboard)
        return folder

    def _outcomes(self, cells: list[Cell]) -> dict[str, dict[str, Any]]:
        store = output_folder(self.checked_folder() / "cells")
        outcomes = {cell.key: stored for cell in cells if (stored := _saved(store / f"{cell.key}.json"))}
        missing, reused = [cell for cell in cells if cell.key not in outcomes], len(outcomes)
        title = f"{len(missing)} of {counted(len(cells), 'cell')} to run"
        with progress_bar(title, self.progress and bool(missing)) as report:

            def advance(share_of_a_cell: float) -> None:
                report((len(outcomes) - reused + min(share_of_a_cell, 1.0)) / max(1, len(missing)))

            if self.scheduler is not None and missing:
                finished = run_on_cluster(missing, self.scheduler)
            elif self.jobs and self.jobs > 1:
                finished = run_in_processes(missing, self.jobs)
            else:
                finished = run_here(missing, advance)
            advance(0)
            with closing(finished):
                for cell, outcome in finished:
                    write_document(store / f"{cell.key}.json", asdict(cell) | outcome)
                    outcomes[cell.key] = outcome
                    advance(0)
        return outcomes

    def _rule_name(self, mechanism: str) -> str:
        """Without its file, unless another rule has that name."""
        rules = {point["mechanism"] for point in self.suite.points}
        return label(mechanism) if [*map(label, rules)].count(label(mechanism)) == 1 else mechanism

    def add(self, points: list[dict[str, Any]], seed: int) -> None:
        with progress_bar(f"Planning {counted(len(points), 'cell')}", self.progress) as report:
            plan = _plan(replace(self.suite, points=points), seed, report)
        cells = [cell for _, cell in plan if isinstance(cell, Cell)]
        self.cells += cells
        outcomes = self._outcomes(cells)
        for point, cell in plan:
            outcome: Row = {"error": cell} if isinstance(cell, str) else outcomes[cell.key]
            if isinstance(cell, str) or "results" not in outcome:
                self.rows.append(failed_row(point, outcome["error"]))
                continue
            self.points[cell.key] = point
            scenario = point.get("scenario")
            context = {"cell": cell.key, "warnings": outcome["warnings"]}
            if self.suite.is_leaderboard:
                context["rule"] = self._rule_name(point["mechanism"])
            if play := outcome.get("self_play"):
                self.plays.append(
                    play | context | {"scenario": scenario_name(scenario, cell.settings["scenario"])}
                )
            else:
                found = result_rows(outcome["results"], cell.settings, cell.request, scenario)
                self.rows += [row | context for row in found]

    def settled_board(self) -> list[Row]:
        """A rematch polishes its witness, which the other rules then have to face in turn."""
        tried: list[dict[str, Any]] = []
        for left in reversed(range(_MOST_REMATCHES + 1)):
            points, replayed = rematches(self.rows, self.plays, self.points)
            # One that failed is not tried again.
            points = [point for point in points if point not in tried]
            if not points or not left:
                break
            tried += points
            self.add(points, 0)
        return board.entries(self.rows, self.plays, replayed)


def benchmark(
    suite: str | os.PathLike[str] = "quick",
    *,
    out: str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: bool = False,
    rule: Any = None,
    case: Any = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Returns what `out/results.json` holds. A cell that failed has the verdict "failed" and an `error`.

    `seed` is added to the suite's seeds. With `jobs`, call this under `if __name__ == "__main__":`.
    The suite "leaderboard" takes one or more of `rule` (`file.py:name`) and `case` (a scenario's file).
    """
    if jobs is not None and scheduler is not None:
        raise InputError("Give jobs or scheduler, not both.")
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"jobs must be a whole number from 1 on, not {jobs!r}.")
    if suite == leaderboard.NAME:
        with progress_bar("Seating the agents", progress) as report:
            report(0)
            grid = leaderboard.leaderboard_suite(listed(rule), listed(case), overrides)
    elif rule or case:
        raise InputError("rule and case add to the suite leaderboard. Elsewhere, set mechanism or scenario.")
    else:
        grid = read_suite(suite, overrides)
    run = _Run(grid, out, jobs, scheduler, progress)
    run.add(grid.points, seed)
    entries = run.settled_board() if grid.is_leaderboard else None
    heading = {"suite": grid.name, "suite_version": grid.version, "versions": package_versions()}
    title = _TITLE + grid.name + (f", version {grid.version}" if grid.version else "")
    with progress_bar("Writing the report", progress) as report:
        report(0)
        folder = run.checked_folder()
        document = {
            "format_version": FORMAT_VERSION,
            **heading,
            **({} if entries is None else {"leaderboard": entries}),
            "results": write_report(folder, title, run.rows, entries),
        }
        write_document(folder / _RECORD, document)
    return document
