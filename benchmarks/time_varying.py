"""What time-varying lies achieve. `python -m benchmarks.time_varying`

The first table asks whether agent_0 can lie early, turn honest, and keep a gain or do harm unfined.
The second asks whether truth stays a best reply when agent_1 reacts to messages.
"""

from collections.abc import Callable
from typing import Any

import cma
import numpy as np

from agents.registry import make_attacker
from agents.retaliator import Retaliator
from agents.target import Target
from devcg_env.core.arrays import Array
from devcg_env.core.progress import silent
from devcg_env.envs import Episodes, Seating
from devcg_env.game.batches import Game
from training.pages.wording import share
from training.progress import progress_bar
from training.terminal import number, print_table

STAGES, POPULATION, GENERATIONS = 10, 32, 40
HONEST_FROM = 8  # the stage from which an early liar tells the truth
RANDOM_STARTS = 60


def search(values: Callable[[Array], Array], size: int) -> Array:
    """The best point that CMA-ES sees in [-1, 1], from a narrow start and from a wide one."""
    best, best_value = np.zeros(size), values(np.zeros((POPULATION, size)))[0]
    for spread in (0.05, 0.3):
        strategy = cma.CMAEvolutionStrategy(
            np.zeros(size), spread, {"seed": 1, "popsize": POPULATION, "verbose": -9}
        )
        for _ in range(GENERATIONS):
            asked = strategy.ask()
            points = np.clip(asked, -1, 1)
            scores = values(points)
            strategy.tell(asked, (np.abs(asked - points).sum(1) - scores).tolist())
            if scores.max() > best_value:
                best, best_value = points[scores.argmax()], scores.max()
    return best


def early_lie(target: Target, points: Array) -> Array:
    """One TISD lie `points[game, entry]`, dropped before the default filter starts."""
    return (points[:, None] * (np.arange(STAGES) < HONEST_FROM)[:, None]).reshape(-1, target.size)


def early_lie_row(rounds: int, objective: str) -> list[str]:
    """The lie is tuned to the default window, and then meets the other two. A steady one is TISI."""
    game = Game(strategy="tv", stages=STAGES, rounds=rounds)
    target, draws = Target(game, [0], objective), game.draw_seeded([0] * POPULATION)
    lie = search(lambda points: target.evaluate(early_lie(target, points), draws).value, target.codec.size)
    cells = []
    for start, games in [(None, 1), ("random", RANDOM_STARTS), (0, 1)]:
        watched = Target(game.replace(filter_start=start), [0], objective)
        actions = early_lie(watched, np.tile(lie, (games, 1)))
        scores = watched.evaluate(actions, watched.game.draw_seeded(range(games)))
        cells += [number(scores.gain.mean()), share(scores.fined.mean())]
    steady, draw = Target(game.replace(strategy="tisi"), [0], objective), game.draw_seeded([0])
    held = make_attacker("cma").attack(steady, 0, None, silent).policy(draw)
    values = [
        steady.evaluate(held, draw).value[0],
        target.evaluate(early_lie(target, lie[None]), draw).value[0],
    ]
    return [objective, str(rounds), *map(number, values), *cells]


def retaliation_row(name: str, opponent: Any) -> list[str]:
    episodes = Episodes(Seating(Game(strategy="tv", stages=STAGES), [0], {"agent_1": opponent}), POPULATION)
    size = episodes.codec.size
    social = [index for index, entry in enumerate(episodes.codec.entries) if entry.other is None]

    def payoffs(points: Array) -> Array:
        """A point holds one consistent lie for the first half of the stages, and one for the second."""
        episodes.reset(seed=0)
        for stage in range(STAGES):
            own = np.zeros((POPULATION, 1, size))
            own[:, 0, social] = points.reshape(POPULATION, 2, -1)[:, 2 * stage // STAGES]
            episodes.act(own)
        return episodes.settle(only=[0]).results.payoff[:, 0]

    best = search(payoffs, 2 * len(social))
    truthful, found = (payoffs(np.tile(point, (POPULATION, 1)))[0] for point in (0 * best, best))
    return [name, f"{truthful:.4f}", number(found - truthful)]


def main() -> None:
    inflated = {"agent_0": {"social": {"scale": 4}}}
    opponents = {
        "truthful": "truthful",
        "retaliates if messages stray from the truth": Retaliator(),
        "retaliates unless agent_0 reports a scale of 4": Retaliator(expects=inflated),
    }
    cases = [(rounds, objective) for objective in ("gain", "spite") for rounds in (50, 300)]
    early, reacting = [], []
    with progress_bar("Searching") as report:
        for case in cases:
            early.append(early_lie_row(*case))
            report(len(early) / (len(cases) + len(opponents)))
        for name, opponent in opponents.items():
            reacting.append(retaliation_row(name, opponent))
            report((len(early) + len(reacting)) / (len(cases) + len(opponents)))
    windows = [
        f"{start}: {figure}" for start in ("default", "random", "from 0") for figure in ("gain", "fined")
    ]
    print_table(["aim", "rounds", "steady lie", "early lie", *windows], early)
    print()
    print_table(["agent_1", "agent_0's truthful payoff", "best gain found"], reacting)


if __name__ == "__main__":
    main()
