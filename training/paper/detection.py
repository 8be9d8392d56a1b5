"""How often the gradient filter notices that an agent's side functions differ from its social one."""

import numpy as np

from devcg_env.core import Array, Reports
from devcg_env.game import Game
from training.paper.example import PAPERS_NOISE
from training.paper.plan import ALGORITHMS, Claim, Evidence, Sizes, honest

_RELIABLE = 0.9
PAPERS_LIE = f"alpha off by up to {PAPERS_NOISE:g}"


def side_lies(game: Game, count: int, random: np.random.Generator) -> dict[str, Reports]:
    """By kind. Only agent_0 lies, with a new draw in each side sequence."""
    shifted, multiplied, scaled = (honest(game, count) for _ in range(3))
    amounts = random.uniform(-1, 1, (count, game.problem.agents))
    shifted.types[:, 0, 1:, 0, 0] += PAPERS_NOISE * amounts
    multiplied.types[:, 0, 1:, 0, 0] *= 100**amounts
    scaled.scale[:, 0, 1:, 0] *= 2**amounts
    return {
        PAPERS_LIE: shifted,
        "alpha off by up to 100 times": multiplied,
        "scale off by up to 2 times": scaled,
        "no lie": honest(game, 1),
    }


def detection_rates(game: Game, reports: Reports, starts: list[int]) -> Array:
    """`[start]`, for rising `starts`: the share of games in which agent_0's gradients are corrected.

    No convex function fits points of which some already fit none. So a lie that is caught is not
    played again with a longer window, where the filter is slow.
    """
    caught, rates = np.zeros(len(reports), bool), []
    for start in reversed(starts):
        if len(missed := np.flatnonzero(~caught)):
            watching = game.replace(filter_start=start)
            results = watching.play(reports[missed], watching.draw_seeded([0] * len(missed)), only=[0])
            caught[missed] = results.filter_error[:, 0] > 0
        rates.append(caught.mean())
    return np.array(rates[::-1])


def detection(sizes: Sizes, random: np.random.Generator) -> Evidence:
    game = sizes.game()
    starts = [*sizes.filter_starts, game.settings.earliest_filter_start]
    lies = side_lies(game, sizes.lies, random)
    rates = {
        algorithm: {
            kind: detection_rates(sizes.game(algorithm=algorithm), reports, starts)
            for kind, reports in lies.items()
        }
        for algorithm in ALGORITHMS
    }

    def claim(index: int) -> Claim:
        caught = {algorithm: rate[PAPERS_LIE][index] for algorithm, rate in rates.items()}
        own = caught.pop(sizes.algorithm)
        others = ", ".join(f"{algorithm} {share:.0%}" for algorithm, share in caught.items())
        false_alarms = rates[sizes.algorithm]["no lie"][index]
        return Claim(
            "Mechanism 2",
            f"From round {starts[index]}, the filter detects the example's TISD noise",
            f"it corrects at least {_RELIABLE:.0%} of lone liars, and no truthful agent",
            f"{own:.0%} of {sizes.lies} corrected; with the other algorithms {others}",
            bool(own >= _RELIABLE and false_alarms == 0),
        )

    claims = [claim(-1), claim(0)]  # the default start, and the earliest
    ran = f"{sizes.mechanism} on a ring, {sizes.rounds} rounds; {sizes.lies} lies of each kind by agent_0"
    return Evidence(claims, {"filter_starts": starts, "rates": rates}, ran)
