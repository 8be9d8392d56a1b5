"""`devcg play` and `devcg rounds`."""

from typing import Annotated, Any

import typer

from training.cli.options import Flags, Json, Scenario, Seed, prints_to_stderr


def play(
    scenario: Scenario = None,
    profile: Annotated[
        str | None, typer.Option(metavar="FILE", help="Strategies: a JSON file, or the JSON itself.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="FILE", help="The profile that gains are measured against.")
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags()],
) -> None:
    """Play one game, and explain it."""
    from devcg_env.core import reporting
    from devcg_env.game import Game, play_profile, read_profile
    from training.explain import print_game
    from training.progress import progress_bar
    from training.storage import to_json

    with prints_to_stderr(), progress_bar("Playing") as report, reporting(report):
        game = Game(scenario, **given)
        strategies, draws = read_profile(profile), game.draw_seeded([seed])
        result = play_profile(game, strategies, draws, read_profile(baseline), warn=True)
    if json:
        print(to_json(result.to_dict()))
    else:
        print_game(game, strategies, draws, result, "the baseline" if baseline else "the truthful game")


def rounds(
    scenario: Scenario = None,
    limit: Annotated[int, typer.Option(min=1, help="Give up after this many rounds.")] = 10_000,
    seed: Seed = 0,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags()],
) -> None:
    """Find the fewest rounds at which every truthful sequence meets the tolerance, and nobody is fined."""
    from devcg_env import fewest_rounds
    from devcg_env.core import counted, reporting
    from devcg_env.game import Game
    from training.progress import progress_bar
    from training.storage import to_json

    with prints_to_stderr(), progress_bar(f"Trying up to {limit:,} rounds") as report, reporting(report):
        fewest = fewest_rounds(scenario=scenario, limit=limit, seed=seed, **given)
        unfined = ", with nobody fined," if Game(scenario, **given).rule.has_fines else ""
    print(
        to_json({"rounds": fewest})
        if json
        else f"The truthful game first meets the tolerance{unfined} at {counted(fewest, 'round')}."
    )
