"""`devcg audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from training.cli.options import Json, Scenario, Seed, prints_to_stderr, with_settings

FailOnViolation = Annotated[bool, Option("--fail-on-violation", help="Exit 1 if a verdict is violated.")]


@with_settings
def audit(
    scenario: Scenario = None,
    agent: Annotated[
        list[str] | None, Option(help="Whom to audit; repeatable (default: each in turn).")
    ] = None,
    attacker: Annotated[
        list[str] | None, Option(help="A name, a run, file.py:name or a model.zip (a pickle); repeatable.")
    ] = None,
    epsilon: Annotated[
        float | None,
        Option(help="The gain above which a verdict is violated (default 0.1, or by the stakes)."),
    ] = None,
    objective: Annotated[
        str | None, Option(help="gain (default), spite, or coalition (of the --agent names).")
    ] = None,
    coalitions: Annotated[
        int | None, Option(metavar="SIZE", help="Audit every coalition of this size; 2 gives a matrix.")
    ] = None,
    loss_limit: Annotated[
        float | None, Option(help="The own loss that spite accepts (default 0.05).")
    ] = None,
    opponents: Annotated[
        str, Option(help="truthful, sampled, a profile's file, or a policy as for --attacker.")
    ] = "truthful",
    witnesses: Annotated[
        list[str] | None,
        Option("--witness", help="A known lie to try and polish too, as a profile; repeatable."),
    ] = None,
    samples: Annotated[int, Option(help="How many sets of opponents to sample.")] = 3,
    draws: Annotated[int, Option(help="Fresh draws, where types or the filter start are random.")] = 100,
    steps: Annotated[
        int | None, Option(help="Games for each attacker (default: by the game's cost).")
    ] = None,
    measures: Annotated[bool, Option(help="Also measure harm, coalitions, efficiency and fines.")] = True,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write JSON, CSV, witnesses and a page.")] = None,
    fail_on_violation: FailOnViolation = False,
    seed: Seed = 0,
    json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Find what lying gains, from below by attack and from above by a bound."""
    from training.auditing.command import audit as run
    from training.pages.terminal import print_audit
    from training.storage import to_json

    options = {
        **{"agent": agent, "attacker": attacker, "epsilon": epsilon, "objective": objective},
        **{"loss_limit": loss_limit, "opponents": opponents, "samples": samples, "draws": draws},
        **{"steps": steps, "measures": measures, "seed": seed, "witnesses": witnesses},
        "coalitions": coalitions,
    }
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    with prints_to_stderr():
        result = run(scenario, out=out, progress=True, **given, **settings)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_audit(result, out)
    if fail_on_violation and result.violations:
        raise typer.Exit(1)
