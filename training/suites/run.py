"""`benchmark`: run what is missing of a suite, and report all of it."""

import os
import warnings
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from devcg_env.core import FORMAT_VERSION, InputError, InputWarning, Report
from training.auditing.records import Finding
from training.progress import progress_bar
from training.report.rows import failed_row, result_rows
from training.report.write import check_report_folder, write_report
from training.storage import output_folder, own_record, package_versions, refuse_foreign, write_document
from training.suites.cells import Cell, plan_cell
from training.suites.cluster import run_on_cluster
from training.suites.grid import Suite, read_suite
from training.suites.runners import run_here, run_in_processes

_RECORD, _TITLE = "results.json", "Benchmark: "


def _plan(suite: Suite, seed: int, progress: Report) -> list[tuple[dict[str, Any], Cell | str]]:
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
            return {"results": results, "warnings": warned}
    return None


def _check_folder(folder: Path, cells: list[Cell]) -> None:
    is_finished = bool(own_record(folder / _RECORD, "suite", "results", "versions"))
    refuse_foreign(folder, [_RECORD], [_RECORD] if is_finished else ())
    # The report is written before its record, so a run killed in between is known by its cells.
    is_recorded = is_finished or any(
        own_record(path, "request", "build") for path in folder.glob("cells/*.json")
    )
    check_report_folder(folder, _TITLE, (cell.settings["scenario"] for cell in cells), is_recorded)


def benchmark(
    suite: str | os.PathLike[str] = "quick",
    *,
    out: str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """Returns what `out/results.json` holds. A cell that failed has the verdict "failed" and an `error`.

    `seed` is added to the suite's seeds. With `jobs`, call this under `if __name__ == "__main__":`.
    """
    if jobs is not None and scheduler is not None:
        raise InputError("Give jobs or scheduler, not both.")
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"jobs must be a whole number from 1 on, not {jobs!r}.")
    grid = read_suite(suite, overrides)
    with progress_bar(f"Planning {len(grid.points):,} cells", progress) as report:
        plan, folder = _plan(grid, seed, report), output_folder(out)
        cells = [cell for _, cell in plan if isinstance(cell, Cell)]
        _check_folder(folder, cells)
        store = output_folder(folder / "cells")
        outcomes = {cell.key: stored for cell in cells if (stored := _saved(store / f"{cell.key}.json"))}
        missing = [cell for cell in cells if cell.key not in outcomes]
    with progress_bar(f"{len(missing)} of {len(cells)} cells to run", progress and bool(missing)) as report:
        reused = len(outcomes)

        def advance(share_of_a_cell: float) -> None:
            report((len(outcomes) - reused + min(share_of_a_cell, 1.0)) / max(1, len(missing)))

        if scheduler is not None and missing:
            finished = run_on_cluster(missing, scheduler)
        else:
            finished = run_in_processes(missing, jobs) if jobs and jobs > 1 else run_here(missing, advance)
        advance(0)
        with closing(finished):
            for cell, outcome in finished:
                write_document(store / f"{cell.key}.json", asdict(cell) | outcome)
                outcomes[cell.key] = outcome
                advance(0)

    rows = []
    for point, planned in plan:
        outcome = {"error": planned} if isinstance(planned, str) else outcomes[planned.key]
        if isinstance(planned, Cell) and "results" in outcome:
            found = result_rows(outcome["results"], planned.settings, planned.request, point.get("scenario"))
            rows += [row | {"cell": planned.key, "warnings": outcome["warnings"]} for row in found]
        else:
            rows.append(failed_row(point, outcome["error"]))
    heading = {"suite": grid.name, "suite_version": grid.version, "versions": package_versions()}
    title = _TITLE + grid.name + (f", version {grid.version}" if grid.version else "")
    with progress_bar("Writing the report", progress) as report:
        report(0)
        _check_folder(folder, cells)
        document = {"format_version": FORMAT_VERSION, **heading, "results": write_report(folder, title, rows)}
        write_document(folder / _RECORD, document)
    return document
