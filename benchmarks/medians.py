"""The paper's negotiation on the PJM system: can a liar keep the copies apart, and profit by it?"""

import numpy as np

from agents.target import Target
from devcg_env import fewest_rounds
from devcg_env.game import Game
from devcg_env.negotiation import Negotiation, stage_end
from training.terminal import number, print_table

LIES, ROUNDS, LIARS = 500, 1500, (2, 4)


def _spread(target: Target, lies: np.ndarray) -> np.ndarray:
    """`[game]`, in MW: the widest disagreement among the social sequence's last copies."""
    game, games = target.game, np.arange(len(lies))
    reports, negotiation = (
        target.reports(lies, game.draw_seeded([0] * len(lies))),
        Negotiation(game.algorithm),
    )
    for stage in range(reports.stages):
        sequences = game.sequences(reports.functions(stage, games, 0 * games, reports.joins), reports.joins)
        negotiation.advance(sequences, stage_end(stage, reports.stages, ROUNDS), 1, resumed=True)
    assert negotiation._state is not None
    return np.ptp(negotiation._state["copies"][:, :-1], axis=1).max((1, 2))


def main() -> None:
    needed = fewest_rounds(scenario="dispatch", algorithm="admm", mechanism="devcg")
    print(f"The truthful game needs {needed} rounds.")
    rows, random = [], np.random.default_rng(0)
    for strategy, stages in [("tisi", 1), ("tv", 30)]:
        game = Game(
            "dispatch", algorithm="admm", rounds=ROUNDS, mechanism="devcg", strategy=strategy, stages=stages
        )
        for agent in LIARS:
            target, draws = Target(game, [agent]), game.draw_seeded([0] * LIES)
            lies = random.uniform(-1, 1, (LIES, *target.shape))
            # Side sequences are left as the social one, so that only the negotiation is attacked.
            lies[..., [entry.other is not None for entry in target.codec.entries]] = 0
            lies = (lies * (random.random((LIES, 1, 1, lies.shape[-1])) < 0.5)).reshape(LIES, -1)
            spread, bound = _spread(target, lies), target.bound(draws.take(slice(1)))
            assert bound is not None
            priced = [
                Target(game.replace(mechanism="price", algorithm=name), [agent])
                .evaluate(lies, draws)
                .gain.max()
                for name in ("admm", "exchange", "exact")
            ]
            figures = [spread.max(), target.evaluate(lies, draws).gain.max(), bound[0], *priced]
            rows.append([strategy, f"agent_{agent}", f"{(spread > 1).mean():.0%}", *map(number, figures)])
    headers = ["over 1 MW apart", "widest, MW", "devcg gain", "bound", "price: admm", "exchange", "exact"]
    print_table(["strategy", "liar", *headers], rows, (0, 1))


if __name__ == "__main__":
    main()
