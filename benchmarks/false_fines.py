"""How often are honest agents and consistent liars fined? `python -m benchmarks.false_fines`

Each game has its own types and a random number of rounds from 3 to 300. In half of the games all
are truthful. In the rest each agent tells one random lie in all its sequences (TISI).
"""

from collections import Counter

import numpy as np

from devcg_env.envs.actions import ActionCodec
from devcg_env.game.batches import Game
from training.progress import progress_bar
from training.terminal import print_table

GAMES = 10_000
MECHANISMS = ("devcg-g", "devcg-strict")
BANDS = [(3, 29), (30, 99), (100, 300), (3, 300)]


def main() -> None:
    random = np.random.default_rng(0)
    lengths = Counter(random.integers(3, 301, GAMES // 2).tolist())
    # [mechanism, rounds, honest or TISI]
    fined, played = np.zeros((len(MECHANISMS), 301, 2), int), np.zeros(301, int)
    with progress_bar("Playing") as report:
        for rounds, count in lengths.items():
            games = [
                Game(mechanism=name, rounds=rounds, strategy="tisi", type_spread=0.5) for name in MECHANISMS
            ]
            codec, draws = ActionCodec(games[0]), games[0].draw(random, 2 * count)
            actions = random.uniform(-1, 1, (2 * count, 4, codec.size)) * random.random((2 * count, 1, 1))
            actions[:count] = 0
            for index, game in enumerate(games):
                fine = game.play(codec.decode(actions, draws.types), draws).fine
                fined[index, rounds] = (fine > 0).any(1).reshape(2, count).sum(1)
            played[rounds] = count
            report(2 * played.sum() / GAMES)
    rows = []
    for first, last in BANDS:
        counts, total = fined[:, first : last + 1].sum(1), played[first : last + 1].sum()
        rows.append(
            [f"{first} to {last}", f"{2 * total:,}", *(f"{n:,} ({n / total:.1%})" for n in counts.ravel())]
        )
    print("Games in which somebody was fined:")
    print_table(
        ["rounds", "games", *(f"{name}, {kind}" for name in MECHANISMS for kind in ("honest", "TISI"))], rows
    )


if __name__ == "__main__":
    main()
