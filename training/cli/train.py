"""`devcg train` and `devcg evaluate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from training.cli.options import Json, Scenario, Seed, prints_to_stderr, with_settings

Opponents = Annotated[
    str | None,
    Option(help="A script's name, a run's folder, a model.zip (a pickle), or a profile of those."),
]


@with_settings
def train(
    scenario: Scenario = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder.")],
    attacker: Annotated[
        str | None, Option(help="ppo (default), sac, td3, recurrent-ppo, or the evolution strategy es.")
    ] = None,
    agent: Annotated[
        list[str] | None, Option(help="Who learns; repeatable (default: the first, or all with --learners).")
    ] = None,
    objective: Annotated[
        str | None, Option(help="gain (default), spite, or coalition (of the --agent names).")
    ] = None,
    loss_limit: Annotated[
        float | None, Option(help="The own loss that spite accepts (default 0.05).")
    ] = None,
    learners: Annotated[str | None, Option(help="one (default), independent, or self-play.")] = None,
    opponents: Opponents = None,
    start: Annotated[
        str | None, Option(help="The lie that learners begin with: a profile, or one entry for them all.")
    ] = None,
    steps: Annotated[
        int | None,
        Option(help="Games for each learner (default: by the learner and the game)."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue from the checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in the folder.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Also log to DIR/tensorboard.")] = False,
    seed: Annotated[int | None, Option(min=0, help="Fixes every random choice (default 0).")] = None,
    json: Json = False,
    settings: dict[str, Any],
) -> None:
    """Train an RL attacker, or all agents at once, and keep the run."""
    from training.learning.run import train as run
    from training.learning.terminal import print_result
    from training.storage import to_json

    options: dict[str, Any] = {
        **{"attacker": attacker, "agent": agent, "objective": objective, "loss_limit": loss_limit},
        **{"learners": learners, "opponents": opponents, "start": start, "steps": steps, "seed": seed},
        **{"resume": resume, "overwrite": overwrite, "tensorboard": tensorboard},
    }
    try:
        with prints_to_stderr():
            result = run(scenario, out=out, progress=True, **options, **settings).result
    except KeyboardInterrupt:
        print("Interrupted. To continue, run the same command with --resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    assert result is not None
    if json:
        print(to_json(result))
    else:
        print_result(result)
        print(f"\nThe run is in {out}. What it plays is in {out / 'profile.json'}.")


@with_settings
def evaluate(
    run: Annotated[Path, Argument(metavar="DIR", help="A folder that `devcg train` wrote.")],
    scenario: Annotated[str | None, Option(help="Another scenario with as many agents.")] = None,
    opponents: Opponents = None,
    seed: Seed = 0,
    json: Json = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Play a trained policy under other settings, such as another mechanism."""
    from training.learning.saved import load_run
    from training.learning.terminal import print_result
    from training.storage import to_json

    changes = settings if scenario is None else settings | {"scenario": scenario}
    with prints_to_stderr():
        result = load_run(run).evaluate(opponents=opponents, seed=seed, progress=True, **changes)
    if json:
        print(to_json(result))
    else:
        print_result(result)
