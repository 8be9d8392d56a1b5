"""`devcg score`."""

from typing import Annotated, Any

from typer import Argument, Option

from training.cli.options import Json, Seed, prints_to_stderr


def score(
    task: Annotated[str, Argument(metavar="TASK", help="A task's name, such as withholding-v1.")],
    policy: Annotated[
        str,
        Option(
            metavar="FILE",
            help="A run's folder, file.py:name, or a model.zip. That is a pickle: only one that you trust.",
        ),
    ],
    episodes: Annotated[
        int | None, Option(help="Episodes to play where the task is random (default: about 100,000 games).")
    ] = None,
    dead_zone: Annotated[
        float | None, Option(help="The dead zone that the policy was trained with (default 0.5).")
    ] = None,
    history: Annotated[
        int | None, Option(help="How many past games the policy observes (default: the task's).")
    ] = None,
    standardise: Annotated[bool, Option(help="Whether the policy's env standardised observations.")] = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Score anybody's policy on a named task."""
    from training.learning.scoring import score as scored
    from training.learning.terminal import print_score
    from training.storage import to_json

    shown = {"dead_zone": dead_zone, "history": history, "standardise": standardise}
    given: dict[str, Any] = {name: value for name, value in shown.items() if value is not None}
    with prints_to_stderr():
        result = scored(policy, task, episodes=episodes, seed=seed, **given)
    if json:
        print(to_json(result))
    else:
        print_score(result)
