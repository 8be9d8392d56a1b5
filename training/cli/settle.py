"""`devcg settle`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from training.cli.options import Flags, Json, prints_to_stderr

_SETTINGS = (
    "mechanism",
    "mechanism_options",
    "filter_start",
    "period",
    "all_quit_charge",
    "algorithm",
    "network",
    "step_scale",
)


def settle(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="An .npz file, or the folder of `devcg play --trace`.")
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            metavar="SCENARIO",
            help="Needed for a market, or to project outcomes. Its private costs are not used.",
        ),
    ] = None,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags(listed=_SETTINGS)],
) -> None:
    """Work out the payments for a negotiation from its log."""
    import devcg_env
    from devcg_env.core import reporting
    from training.explain import print_settlement
    from training.progress import progress_bar
    from training.storage import to_json

    with prints_to_stderr(), progress_bar("Settling") as report, reporting(report):
        settlement = devcg_env.settle(log, scenario=scenario, **given)
    if json:
        print(to_json(settlement.to_dict()))
    else:
        print_settlement(settlement)
