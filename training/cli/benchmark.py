"""`devcg benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from training.cli.audit import FailOnViolation
from training.cli.options import Flags, Json, prints_to_stderr

CELLS_FAILED = 3


def benchmark(
    suite: Annotated[
        str, typer.Argument(metavar="SUITE", help="quick, standard, leaderboard, or a TOML file.")
    ] = "quick",
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Cells and the report. A rerun does what is missing.")],
    jobs: Annotated[int | None, Option(min=1, help="Local processes (default 1, using all cores).")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    rule: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:NAME", help="Add your own rule to the leaderboard; repeatable."),
    ] = None,
    case: Annotated[
        list[str] | None, Option(metavar="FILE", help="Add a MATPOWER case or a scenario to it; repeatable.")
    ] = None,
    fail_on_violation: FailOnViolation = False,
    seed: Annotated[int | None, Option(min=0, help="Added to each of the suite's seeds.")] = None,
    seeds: Annotated[
        int | None, Option(min=1, help="Run each audit on so many seeds, for means and 95% intervals.")
    ] = None,
    steps: Annotated[
        int | None, Option(min=1, help="How many games each attacker may play, in place of the suite's.")
    ] = None,
    json: Json = False,
    given: Annotated[dict[str, Any], Flags(default="the suite's, or {}")],
) -> None:
    """Run a suite of audits and write a report. Exits 3 if a cell failed. Settings override the suite's."""
    from training.pages.terminal import print_benchmark
    from training.storage import to_json
    from training.suites.run import load_suite, run_suite

    with prints_to_stderr():
        overrides = given if steps is None else given | {"steps": steps}
        grid = load_suite(suite, rule, case, overrides, progress=True, seeds=seeds)
        result = run_suite(grid, out, jobs, scheduler, seed or 0, progress=True)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_benchmark(result, out)
    verdicts = {row.verdict for row in result.results}
    if "failed" in verdicts:
        raise typer.Exit(CELLS_FAILED)
    if fail_on_violation and "violated" in verdicts:
        raise typer.Exit(1)
