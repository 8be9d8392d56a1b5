"""`devcg play` and `devcg rounds`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from training.cli.options import Flags, Json, Scenario, Seed, prints_to_stderr

_FIGURE = "trace.png"


def play(
    scenario: Scenario = None,
    profile: Annotated[
        str | None, typer.Option(metavar="FILE", help="Strategies: a JSON file, or the JSON itself.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="FILE", help="The profile that gains are measured against.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the negotiation's log, and a figure of it.")
    ] = None,
    trace_every: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Thin the trace to one round in N.")
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    *,
    given: Annotated[dict[str, Any], Flags()],
) -> None:
    """Play one game, and explain it."""
    from devcg_env.core import InputError, reporting
    from devcg_env.game import LOG_FILE, Game, play_profile, read_profile
    from training.explain import print_game
    from training.progress import progress_bar
    from training.storage import to_json

    if trace_every and trace is None:
        raise InputError("--trace-every thins a trace, so it needs --trace DIR.")
    with prints_to_stderr(), progress_bar("Playing") as report, reporting(report), ExitStack() as stack:
        game = Game(scenario, **given)
        strategies, draws, every = read_profile(profile), game.draw_seeded([seed]), 0
        if trace is not None:
            from training.output import output_folder

            folder = stack.enter_context(output_folder(trace, "play", [LOG_FILE, _FIGURE]))
            every = trace_every or 1
        result = play_profile(game, strategies, draws, read_profile(baseline), warn=True, trace=every)
        if result.trace is not None:
            figure = result.trace.figure()
            folder.remove(_FIGURE)  # An earlier game's must not outlive its log.
            with folder.writing(LOG_FILE) as draft:
                result.trace.save(draft)
            folder.write(_FIGURE, figure)
    if json:
        print(to_json(result.to_dict()))
        return
    print_game(game, strategies, draws, result, "the baseline" if baseline else "the truthful game")
    if result.trace is not None:
        print(f"\n{result.trace.summary}\nWrote {folder.path / LOG_FILE} and {folder.path / _FIGURE}.")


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
