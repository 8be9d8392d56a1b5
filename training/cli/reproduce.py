"""`devcg reproduce`."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

from training.cli.options import Json, Seed


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Where the figures and claims.json go.")],
    quick: Annotated[bool, Option("--quick", help="A small run with ADMM, in seconds.")] = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Draw the paper's figures and check its claims, in a few minutes."""
    from training.paper.plan import EPSILON
    from training.paper.run import reproduce as run
    from training.storage import to_json
    from training.terminal import print_table

    result = run(out, seed=seed, quick=quick, progress=True)
    if json:
        print(to_json(result.to_dict()))
        return
    rows = [
        (
            claim.source,
            textwrap.fill(f"{claim.claim}. Holds if {claim.criterion}.", 52) + "\n",
            textwrap.fill(claim.measured, 40),
            "yes" if claim.holds else "NO",
        )
        for claim in result.claims
    ]
    print_table(("source", "claim", "measured", "holds"), rows, text_columns=range(4))
    held = sum(claim.holds for claim in result.claims)
    size = " in a quick run, which is too small to judge the paper by" if quick else ""
    print(
        f"{held} of {len(rows)} hold{size}, with epsilon = {EPSILON:g}. Figures and claims.json are in {out}."
    )
