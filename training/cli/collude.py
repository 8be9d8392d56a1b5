"""`devcg collude`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from training.cli.options import Json, Scenario, Seed, prints_to_stderr, with_settings


@with_settings
def collude(
    scenario: Scenario = None,
    agent: Annotated[
        list[str] | None, Option(help="Who learns; give two or more (default: the first two).")
    ] = None,
    seeds: Annotated[int, Option(help="Independent runs, of the learners and of each control.")] = 30,
    beta: Annotated[float, Option(help="In game t, learners explore with probability exp(-beta t).")] = 1e-5,
    learning_rate: Annotated[float, Option(help="The weight of each new payoff in a Q-value.")] = 0.15,
    discount: Annotated[float, Option(help="What the next game's payoff is worth in this one.")] = 0.95,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Test your own policies instead, one for each --agent: a run, file.py:name or a model.zip. "
            "That last is a pickle, so load only what you trust.",
        ),
    ] = None,
    jobs: Annotated[int | None, Option(help="Threads (default: one for each core).")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write JSON, pictures and a page.")] = None,
    seed: Seed = 0,
    json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Test whether learners who meet again and again collude without talking.

    Here --history is 1 and --feedback is bids, unless they are set.
    """
    from devcg_env.core import InputError
    from training.collusion import wording
    from training.collusion.command import collude as run
    from training.storage import to_json
    from training.terminal import print_table

    if policy and len(policy) != len(agent or ()):
        raise InputError("Give one --policy for each --agent, in the same order.")
    with prints_to_stderr():
        result = run(
            scenario,
            agent=agent,
            seeds=seeds,
            seed=seed,
            beta=beta,
            learning_rate=learning_rate,
            discount=discount,
            policies=dict(zip(agent or (), policy, strict=True)) if policy else None,
            jobs=jobs,
            out=out,
            progress=True,
            **settings,
        )
    if json:
        print(to_json(result.to_dict()))
        return
    print_table(wording.HEADINGS, wording.table_rows(result))
    print("", *wording.details(result), "", f"{result.verdict.capitalize()}. {result.summary}", sep="\n")
    if out is not None:
        print(f"Report: {out / 'report.html'}")
