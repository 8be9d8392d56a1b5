"""`devcg train` and `devcg evaluate`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from training.cli.options import Flags, Json, Scenario, Seed, prints_to_stderr

Opponents = Annotated[
    str | None,
    Option(help="A script's name, a run's folder, a model.zip (a pickle), or a profile of those."),
]


def train(
    scenario: Scenario = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder.")],
    opponents: Opponents = None,
    seeds: Annotated[int | None, Option(metavar="N", help="Make N runs, from --seed on.")] = None,
    jobs: Annotated[int, Option(metavar="N", help="How many processes train those seeds.")] = 1,
    resume: Annotated[bool, Option("--resume", help="Continue from the checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in the folder.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Also log to DIR/tensorboard.")] = False,
    json: Json = False,
    given: Annotated[dict[str, Any], Flags("training.learning.plan:Plan")],
) -> None:
    """Train an RL attacker, or all agents at once, and keep the run."""
    from training.learning.run import train as run
    from training.learning.summary import COLLAPSED
    from training.learning.terminal import print_result
    from training.storage import to_json

    given |= {"opponents": opponents, "resume": resume, "overwrite": overwrite, "tensorboard": tensorboard}
    if not json:
        warnings.filterwarnings("ignore", COLLAPSED)  # The summary says so.
    try:
        with prints_to_stderr():
            result = run(scenario, out=out, seeds=seeds, jobs=jobs, progress=True, **given).result
    except KeyboardInterrupt:
        print("Interrupted. To continue, run the same command with --resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    assert result is not None
    if json:
        print(to_json(result))
    else:
        print_result(result)
        played = "" if "seeds" in result else f" What it plays in one game is in {out / 'profile.json'}."
        print(f"\nThe run is in {out}, and {out / 'progress.png'} shows how it went.{played}")


def evaluate(
    run: Annotated[Path, Argument(metavar="DIR", help="A folder that `devcg train` wrote.")],
    scenario: Annotated[str | None, Option(help="Another scenario with as many agents.")] = None,
    opponents: Opponents = None,
    seed: Seed = 0,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags(default="the run's")],
) -> None:
    """Play a trained policy under other settings, such as another mechanism."""
    from training.learning.saved import load_run
    from training.learning.terminal import print_result
    from training.storage import to_json

    changes = given if scenario is None else given | {"scenario": scenario}
    with prints_to_stderr():
        result = load_run(run).evaluate(opponents=opponents, seed=seed, progress=True, **changes)
    if json:
        print(to_json(result))
    else:
        print_result(result)
