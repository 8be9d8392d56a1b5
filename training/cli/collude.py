"""`devcg collude`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from training.cli.options import Flags, Json, Scenario, prints_to_stderr


def collude(
    scenario: Scenario = None,
    agent: Annotated[
        list[str] | None, Option(help="Who learns; give two or more (default: the first two).")
    ] = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Test your own policies instead, one for each --agent: a run, file.py:name or a model.zip. "
            "That last is a pickle, so load only what you trust.",
        ),
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write JSON, pictures and a page.")] = None,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags("training.collusion.request:Method")],
) -> None:
    """Test whether learners who meet again and again collude without talking."""
    from devcg_env.core import InputError
    from training.collusion import wording
    from training.collusion.command import collude as run
    from training.storage import to_json
    from training.terminal import print_table

    if policy and len(policy) != len(agent or ()):
        raise InputError("Give one --policy for each --agent, in the same order.")
    policies = dict(zip(agent or (), policy, strict=True)) if policy else None
    with prints_to_stderr():
        result = run(scenario, agent=agent, policies=policies, out=out, progress=True, **given)
    if json:
        print(to_json(result.to_dict()))
        return
    print_table(wording.HEADINGS, wording.table_rows(result))
    print("", *wording.details(result), "", f"{result.verdict.capitalize()}. {result.summary}", sep="\n")
    if out is not None:
        print(f"Report: {out / 'report.html'}")
