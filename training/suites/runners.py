"""Where cells run: in this process, or in local processes."""

from collections.abc import Generator
from contextlib import closing

from devcg_env.core import Progress
from training.processes import Ask, Died, in_processes
from training.suites.cells import Cell, run_cell
from training.suites.outcomes import Crashed, Outcome

Finished = Generator[tuple[Cell, Outcome], None, None]


def run_here(cells: list[Cell], progress: Progress) -> Finished:
    """`progress` hears the share of the current cell that is done."""
    for cell in cells:
        yield cell, run_cell(cell, all_cores=True, progress=progress)


def _run_in_worker(cell: Cell, ask: Ask) -> Outcome:
    return run_cell(cell, all_cores=True)


def run_in_processes(cells: list[Cell], jobs: int) -> Finished:
    with closing(in_processes(_run_in_worker, cells, jobs)) as finished:
        for cell, outcome in finished:
            yield cell, Crashed(outcome.reason) if isinstance(outcome, Died) else outcome
