"""`devcg check`."""

from typing import Annotated

import typer

from training.cli.options import Json, Seed, prints_to_stderr


def check(
    problem: Annotated[
        str, typer.Argument(metavar="FILE.py:NAME", help="Your problem: a class or an object.")
    ],
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Name what is wrong with your own problem. Exits 1 if anything is."""
    from devcg_env import InputError
    from devcg_env.problems.check import examine
    from devcg_env.scenarios.plugins import is_reference
    from training.storage import to_json

    if not is_reference(problem):
        raise InputError(f"Name your problem as file.py:name or package.module:name, not {problem!r}.")
    with prints_to_stderr():
        findings = examine(problem, seed)
    passed = all(finding.status != "fault" for finding in findings)
    if json:
        print(to_json({"passed": passed, "checks": [finding._asdict() for finding in findings]}))
    else:
        for finding in findings:
            print(f"{finding.check:<12} {finding.status:<8} {finding.message}".rstrip())
    if not passed:
        raise typer.Exit(1)
