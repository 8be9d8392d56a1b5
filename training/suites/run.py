"""`benchmark`: run what is missing of a suite, and report all of it."""

import os
import warnings
from collections import defaultdict
from contextlib import closing
from dataclasses import asdict, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from devcg_env.core import InputError, InputWarning, Progress, counted, label
from training.auditing.request import listed
from training.output import output_folder
from training.pages.notebook import BenchmarkResult
from training.pages.write import SUMMARY_FILES, report_files, write_report
from training.processes import check_jobs
from training.progress import progress_bar
from training.records.benchmark import Benchmark
from training.records.findings import Audit
from training.records.leaderboard import Entry, Place, RepeatedPlay, SelfPlayRow, attack_named, entries
from training.records.rows import Failure, Row, finished, rows_of, scenario_name
from training.storage import make_folder, package_versions, write_file
from training.suites import leaderboard
from training.suites.cells import Cell, plan_cell
from training.suites.cluster import run_on_cluster
from training.suites.grid import Point, Suite, read_suite, with_seeds
from training.suites.outcomes import Crashed, Done, Outcome, read_done, to_stored
from training.suites.rematches import rematches
from training.suites.runners import Finished, run_here, run_in_processes
from training.suites.summary import summarise

_RECORD, _TITLE = "results.json", "Benchmark: "
_MOST_REMATCHES = 6


class _Planned(NamedTuple):
    point: Point
    cell: Cell | Failure  # a failure if the point's arguments are bad


def _plan(suite: Suite, points: list[Point], seed: int, progress: bool) -> list[_Planned]:
    """Pair each distinct point with its cell. `seed` is added to the points' own."""
    planned: dict[str, _Planned] = {}
    with progress_bar(f"Planning {counted(len(points), 'cell')}", progress) as advance:
        for index, point in enumerate(points):
            advance(index / len(points))
            if isinstance(point.get("seed", 0), int):
                point = point | {"seed": point.get("seed", 0) + seed}
            try:
                cell = plan_cell(point, suite.folder)
                planned.setdefault(cell.key, _Planned(point, cell))
            except InputError as error:
                planned[repr(point)] = _Planned(point, Failure.at(point, str(error)))
    errors = [cell.error for _, cell in planned.values() if isinstance(cell, Failure)]
    if len(errors) == len(planned):
        raise InputError(f"No cell of the suite {suite.name} can run. {errors[0]}")
    for fault in dict.fromkeys(errors):
        warnings.warn(f"A cell cannot run, and will be shown as failed. {fault}", InputWarning, stacklevel=3)
    return list(planned.values())


def _files(plan: list[_Planned], is_leaderboard: bool) -> list[str]:
    settings = [cell.settings for _, cell in plan if isinstance(cell, Cell)]
    sweeps_options = len({repr(each["mechanism_options"]) for each in settings}) > 1
    report = report_files((each["scenario"] for each in settings), is_leaderboard, sweeps_options)
    return [_RECORD, *SUMMARY_FILES, *report]


class _Tally:
    """The rows that one benchmark's cells have given so far."""

    def __init__(
        self, suite: Suite, store: Path, jobs: int | None, scheduler: str | None, progress: bool
    ) -> None:
        self.suite, self.store = suite, store
        self.jobs, self.scheduler, self.progress = jobs, scheduler, progress
        self.points: dict[str, Point] = {}  # by the key of their cell
        self.results: list[Row | Failure] = []
        self.plays: list[SelfPlayRow] = []
        self.repeated: dict[Place, RepeatedPlay] = {}
        self.planned: dict[Place, set[str]] = defaultdict(set)  # the attacks of the leaderboard

    def _start(self, cells: list[Cell], progress: Progress) -> Finished:
        if self.scheduler is not None and cells:
            return run_on_cluster(cells, self.scheduler)
        if self.jobs and self.jobs > 1:
            return run_in_processes(cells, self.jobs)
        return run_here(cells, progress)

    def _outcomes(self, cells: list[Cell]) -> dict[str, Outcome]:
        """Return each cell's outcome by its key. A cell that is not yet saved is run and saved."""
        saved = {cell.key: done for cell in cells if (done := read_done(self.store / f"{cell.key}.json"))}
        missing = [cell for cell in cells if cell.key not in saved]
        new: dict[str, Outcome] = {}
        title = f"{len(missing)} of {counted(len(cells), 'cell')} to run"
        with progress_bar(title, self.progress and bool(missing)) as progress:

            def advance(share_of_a_cell: float) -> None:
                progress((len(new) + min(share_of_a_cell, 1.0)) / max(1, len(missing)))

            advance(0)
            with closing(self._start(missing, advance)) as arrivals:
                for cell, outcome in arrivals:
                    write_file(self.store / f"{cell.key}.json", asdict(cell) | to_stored(outcome))
                    new[cell.key] = outcome
                    advance(0)
        return {**saved, **new}

    def _rule_name(self, point: Point) -> str | None:
        """Name a rule for the leaderboard: without its file, unless another rule has that name."""
        if not self.suite.is_leaderboard:
            return None
        rule = point["mechanism"]
        namesakes = {
            each["mechanism"] for each in self.suite.points if label(each["mechanism"]) == label(rule)
        }
        is_verified = point.get("mechanism_options") == {"verify": True}
        return (label(rule) if len(namesakes) == 1 else rule) + " + verify" * is_verified

    def _keep(self, point: Point, cell: Cell, done: Done) -> None:
        self.points[cell.key] = point
        scenario = point.get("scenario")
        context: dict[str, Any] = {
            "cell": cell.key,
            "warnings": tuple(done.warnings),
            "rule": self._rule_name(point),
        }
        name = scenario_name(scenario, cell.settings["scenario"])
        if done.repeated_play:
            self.repeated[name, context["rule"]] = done.repeated_play
            return
        if done.self_play:
            context |= {"scenario": name, "seed": cell.request["seed"]}
            self.plays.append(SelfPlayRow(**vars(done.self_play), **context))
            return
        audit = Audit(done.results, cell.settings)
        rows = rows_of(audit, scenario, listed(cell.request["attacker"]), cell.request["seed"])
        self.results += [replace(row, **context) for row in rows]

    def _note_attack(self, point: Point, cell: Cell | Failure) -> None:
        """So that the leaderboard can tell an attack that failed from one that cannot be made."""
        if self.suite.is_leaderboard and "learners" not in point:
            resolved = None if isinstance(cell, Failure) else cell.settings["scenario"]
            place = scenario_name(point["scenario"], resolved), self._rule_name(point)
            self.planned[place].add(attack_named(point.get("objective", "gain"), point))

    def add(self, plan: list[_Planned]) -> None:
        """Run or read these cells, and keep their rows."""
        outcomes = self._outcomes([cell for _, cell in plan if isinstance(cell, Cell)])
        for point, cell in plan:
            self._note_attack(point, cell)
            if isinstance(cell, Failure):
                self.results.append(cell)
            elif isinstance(outcome := outcomes[cell.key], Crashed):
                self.results.append(Failure.at(point, outcome.error))
            else:
                self._keep(point, cell, outcome)

    def settled_leaderboard(self) -> list[Entry]:
        """Play rematches until none is left, since each one's witness is a new lie for the other rules."""
        tried: list[Point] = []
        for rounds_left in reversed(range(_MOST_REMATCHES + 1)):
            points, replays = rematches(finished(self.results), self.plays, self.points)
            # One that failed is not tried again.
            points = [point for point in points if point not in tried]
            if not points or not rounds_left:
                break
            tried += points
            self.add(_plan(self.suite, points, 0, self.progress))
        return entries(finished(self.results), self.plays, replays, self.repeated, self.planned)


def benchmark(
    suite: str | os.PathLike[str] = "quick",
    *,
    out: str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    seeds: int | None = None,
    progress: bool = False,
    rule: Any = None,
    case: Any = None,
    **overrides: Any,
) -> BenchmarkResult:
    """Run a grid of audits, and write one report. A second call does only what is missing.

    Args:
        suite: "quick", "standard", "leaderboard", or the path of a suite's TOML file.
        out: A folder for `report.html`, `results.json`, `results.csv`, `summary.csv`, `summary.tex` and
            each finished cell.
        jobs: How many local processes to use. With several, call this under `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to run the cells on its cluster.
        seed: Is added to the suite's seeds.
        seeds: Run each audit on the seeds 0 to `seeds` - 1, in place of the suite's. With several, every
            figure gets a mean and a 95% interval.
        progress: Whether to show a progress bar.
        rule: For the leaderboard: one or several payment rules of yours, each as "file.py:name".
        case: For the leaderboard: one or several MATPOWER cases or scenario files.
        **overrides: Settings and audit options that replace the suite's.

    Returns:
        What `out/results.json` holds. A cell that failed has the verdict "failed" and an `error`.
    """
    grid = load_suite(suite, rule, case, overrides, progress, seeds)
    return BenchmarkResult(run_suite(grid, out, jobs, scheduler, seed, progress))


def load_suite(
    suite: str | os.PathLike[str],
    rule: Any,
    case: Any,
    overrides: dict[str, Any],
    progress: bool,
    seeds: int | None = None,
) -> Suite:
    """Read a built-in suite or a file's, from the arguments of `benchmark`."""
    if seeds is not None and (isinstance(seeds, bool) or not isinstance(seeds, Integral) or seeds < 1):
        raise InputError(f"seeds must be a whole number from 1 on, not {seeds!r}.")
    if suite == leaderboard.NAME:
        with progress_bar("Seating the agents", progress) as advance:
            advance(0)
            loaded = leaderboard.leaderboard_suite(listed(rule), listed(case), overrides)
    elif rule or case:
        raise InputError("rule and case add to the suite leaderboard. Elsewhere, set mechanism or scenario.")
    else:
        loaded = read_suite(suite, overrides if seeds is None else overrides | {"seed": 0})
    return loaded if seeds is None else with_seeds(loaded, seeds)


def run_suite(
    suite: Suite,
    out: str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Benchmark:
    """Run the cells that `out` lacks, and write the report there."""
    if jobs is not None and scheduler is not None:
        raise InputError("Give jobs or scheduler, not both.")
    check_jobs(jobs)
    plan = _plan(suite, suite.points, seed, progress)
    with output_folder(out, "benchmark", _files(plan, suite.is_leaderboard)) as folder:
        # Cells are not listed: each is named by a hash that no user's file has, and a damaged one is redone.
        tally = _Tally(suite, make_folder(folder.path / "cells"), jobs, scheduler, progress)
        tally.add(plan)
        planned = set(tally.points)
        board = tally.settled_leaderboard() if suite.is_leaderboard else None
        summary = summarise(finished(tally.results), tally.points.keys() - planned, tally.plays)
        result = Benchmark(suite.name, suite.version, package_versions(), tally.results, board, summary)
        title = _TITLE + suite.name + (f", version {suite.version}" if suite.version else "")
        with progress_bar("Writing the report", progress) as advance:
            advance(0)
            write_report(folder, title, result.results, board, summary)
            folder.write(_RECORD, result.to_dict())
    return result
