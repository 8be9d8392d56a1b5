"""`devcg audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from training.cli.options import Flags, Json, Scenario, prints_to_stderr

FailOnViolation = Annotated[bool, Option("--fail-on-violation", help="Exit 1 if a verdict is violated.")]


def audit(
    scenario: Scenario = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write JSON, CSV, witnesses and a page.")] = None,
    fail_on_violation: FailOnViolation = False,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags("training.auditing.request:Request")],
) -> None:
    """Find what lying gains, from below by attack and from above by a bound."""
    from training.auditing.command import audit as run
    from training.pages.terminal import print_audit
    from training.storage import to_json

    with prints_to_stderr():
        result = run(scenario, out=out, progress=True, **given)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_audit(result, out)
    if fail_on_violation and result.violations:
        raise typer.Exit(1)
