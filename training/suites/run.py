"""`benchmark`: run what is missing of a suite, and report all of it."""

import os
import warnings
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from devcg_env.errors import InputError, InputWarning
from devcg_env.scenarios.validation import FORMAT_VERSION
from training.progress import progress_bar
from training.report.rows import failed_row, result_rows
from training.report.write import report_folder, write_report
from training.storage import package_versions, read_document, write_document
from training.suites.cells import Cell, plan_cell
from training.suites.grid import Suite, read_suite
from training.suites.runners import run_here, run_in_processes, run_on_cluster


def _plan(suite: Suite, seed: int) -> list[tuple[dict[str, Any], Cell | str]]:
    """Each distinct point with its cell, or with the reason why it has none."""
    planned: dict[str, tuple[dict[str, Any], Cell | str]] = {}
    for point in suite.points:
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
    """A finished cell. One that failed, or whose file is damaged, counts as missing."""
    with suppress(InputError):
        if path.exists() and isinstance((stored := read_document(path)).get("results"), list):
            return stored
    return None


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
    plan, folder = _plan(grid, seed), report_folder(out, marker="cells")
    (folder / "cells").mkdir(exist_ok=True)
    cells = [cell for _, cell in plan if isinstance(cell, Cell)]
    paths = {cell.key: folder / "cells" / f"{cell.key}.json" for cell in cells}
    outcomes = {key: stored for key, path in paths.items() if (stored := _saved(path))}
    missing = [cell for cell in cells if cell.key not in outcomes]
    if scheduler is not None and missing:
        finished = run_on_cluster(missing, scheduler)
    else:
        finished = run_in_processes(missing, jobs) if jobs and jobs > 1 else run_here(missing)
    with progress_bar(f"{len(missing)} of {len(cells)} cells to run", progress) as report:
        report(len(outcomes) / len(cells))
        for cell, outcome in finished:
            write_document(paths[cell.key], asdict(cell) | outcome)
            outcomes[cell.key] = outcome
            report(len(outcomes) / len(cells))

    rows = []
    for point, planned in plan:
        outcome = {"error": planned} if isinstance(planned, str) else outcomes[planned.key]
        if isinstance(planned, Cell) and "results" in outcome:
            found = result_rows(outcome["results"], planned.settings, planned.request, point.get("scenario"))
            rows += [row | {"cell": planned.key, "warnings": outcome["warnings"]} for row in found]
        else:
            rows.append(failed_row(point, outcome["error"]))
    heading = {"suite": grid.name, "suite_version": grid.version, "versions": package_versions()}
    title = f"Benchmark: {grid.name}" + (f", version {grid.version}" if grid.version else "")
    document = {"format_version": FORMAT_VERSION, **heading, "results": write_report(folder, title, rows)}
    write_document(folder / "results.json", document)
    return document
