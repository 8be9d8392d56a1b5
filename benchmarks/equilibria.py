"""Do the learners reach answers known in closed form? `python -m benchmarks.equilibria [FOLDER]`

Each row trains `es`, unless it names `ppo`, and shows the worst of three seeds. Policies are scored by
the formulas here, not by the package. Runs are kept in the folder (by default runs/equilibria), so an
interrupted benchmark goes on where it stopped. The plot of the bids goes there too.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import training
from agents.learning.policy import LearnedPolicy
from agents.target import Target
from benchmarks.notebook import Figures, Notebook
from devcg_env.core import Array
from devcg_env.game import Game
from training.storage import write_file
from training.terminal import print_table

SEEDS = range(3)
SCALE_ONLY = {"algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]}
AUCTION = SCALE_ONLY | {
    "scenario": {"problem": "dispatch", "demand": 1, "generators": [{"linear": 20, "max_mw": 1}] * 2},
    "mechanism": "pay-as-bid",
    "type_spread": 1,
}
SELLERS = SCALE_ONLY | {
    "scenario": {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4},
    "mechanism": "price",
}
COSTS = 20 * np.exp(np.linspace(-1, 1, 401)[1::2])  # equally likely
HIGHEST = 20 * np.e
EQUILIBRIUM = (HIGHEST - COSTS) / np.log(HIGHEST / COSTS)


def earned_against_truth(bids: Array) -> Array:
    """At each of `COSTS`: the margin, times the chance that the rival's cost is above the bid."""
    return (bids - COSTS) * np.clip(np.log(HIGHEST / bids) / 2, 0, 1)


def share_of_best_reply(scales: Array) -> float:
    best = earned_against_truth(np.geomspace(COSTS[0], HIGHEST, 4000)[:, None]).max(0)
    return earned_against_truth(scales[0] * COSTS).mean() / best.mean()


def bid_error(scales: Array) -> float:
    return np.sqrt(np.square(scales * COSTS / EQUILIBRIUM - 1).mean(1)).max()


def scale_error(scales: Array) -> float:
    return np.abs(scales / 1.5 - 1).max()


def auction_regret(scales: Array) -> float:
    """The winner is paid the rival's bid, so the truth is a best reply. It earns 20 / e against the truth."""
    bids = scales * COSTS
    margins = bids[::-1, None, :] - COSTS[:, None]  # [seat, own cost, rival's cost]
    wins = bids[:, :, None] < bids[::-1, None, :]
    return (np.maximum(margins, 0) - margins * wins).mean((1, 2)).max() / (20 / np.e)


def sellers_regret(scales: Array) -> float:
    """Against the others' reported costs, in units of 0.1 * 100 ** 2. The truth is a best reply."""
    supply = 1 / scales[:, 0]
    others = supply.sum() - supply
    cost = (supply**2 + others) / supply.sum() ** 2
    return (cost - 1 / (1 + others)).max() / (1 / 3 - 1 / 4)


class Row(NamedTuple):
    name: str
    options: dict[str, Any]
    score: Callable[[Array], float]  # of the learned `scales[seat, cost]`
    target: float
    is_least: bool = False  # whether the target is a floor


MANY = ("independent", "self-play")
BIDDING = Row("pay-as-bid self-play", AUCTION | {"learners": "self-play"}, bid_error, 0.03)
ROWS = [
    Row("pay-as-bid", AUCTION, share_of_best_reply, 0.95, is_least=True),
    BIDDING,
    Row("pay-as-bid self-play ppo", BIDDING.options | {"attacker": "ppo"}, bid_error, 0.03),
    *(
        Row(f"price {kind} ppo", SELLERS | {"learners": kind, "attacker": "ppo"}, scale_error, 0.03)
        for kind in MANY
    ),
    *(Row(f"price {kind}", SELLERS | {"learners": kind}, scale_error, 0.03) for kind in MANY),
    *(
        Row(
            f"{name} {mechanism} {kind}",
            game | {"mechanism": mechanism, "learners": kind, "start": {"social": {"scale": 2}}},
            regret,
            0.01,
        )
        for name, game, regret in [("auction", AUCTION, auction_regret), ("sellers", SELLERS, sellers_regret)]
        for mechanism in ("vcg", "devcg-g")
        for kind in MANY
    ),
]


def learned_scales(game: Game, policies: dict[int, LearnedPolicy]) -> Array:
    """`[seat, cost]`: at each of `COSTS` where types are random."""
    draws = game.draw(np.random.default_rng(0), len(COSTS) if game.settings.is_random else 1)
    if game.settings.is_random:
        draws.types[:, :, game.problem.type_names.index("linear")] = COSTS[:, None]
    scales = []
    for agent, policy in policies.items():
        target = Target(game, [agent])
        scales.append(target.reports(policy.roll_out(target, draws), draws).scale[:, 0, 0, agent])
    return np.array(scales)


def runs(notebook: Notebook, row: Row) -> list[Figures]:
    def trained(seed: int) -> Figures:
        out = notebook.folder / f"{row.name} {seed}".replace(" ", "-")
        run = training.train(out=out, overwrite=True, seed=seed, **{"attacker": "es"} | row.options)
        scales = learned_scales(Game(**run.settings), run.policies)
        return {"scales": scales.tolist(), "nash_conv": run.result.get("nash_conv")}

    return [notebook.kept(f"{row.name} {seed}", partial(trained, seed)) for seed in SEEDS]


def scores(row: Row, seeds: list[Figures]) -> list[float]:
    """The worst first."""
    return sorted((row.score(np.array(run["scales"])) for run in seeds), reverse=not row.is_least)


def cells(row: Row, seeds: list[Figures]) -> list[str]:
    worst, best = scores(row, seeds)[0], scores(row, seeds)[-1]
    is_met = worst >= row.target if row.is_least else worst <= row.target
    gaps = [run["nash_conv"] for run in seeds if run["nash_conv"] is not None]
    return [
        row.name,
        row.score.__name__.replace("_", " "),
        *(f"{100 * each:.3g}%" for each in (row.target, worst, best)),
        "yes" if is_met else "NO",
        f"{max(gaps):.2g}" if gaps else "",
        f"{max(run['seconds'] for run in seeds):.0f}",
    ]


def plot_bids(path: Path, seeds: list[Figures]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(COSTS, EQUILIBRIUM, color="0.75", lw=6, label="equilibrium")
    learned = axes.plot(
        COSTS, np.concatenate([run["scales"] for run in seeds]).T * COSTS[:, None], "C0", lw=0.7
    )
    learned[0].set_label(f"learned: both seats, {len(seeds)} seeds")
    axes.plot(COSTS, COSTS, "k:", label="truth")
    axes.set(title="Self-play under pay-as-bid", xlabel="own cost", ylabel="bid")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    write_file(path, figure)


def main() -> None:
    notebook = Notebook(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/equilibria"))
    table = [cells(row, runs(notebook, row)) for row in ROWS]
    headers = ["game", "measure", "target", "worst", "best", "met", "most NashConv", "most CPU s"]
    print_table(headers, table, (0, 1))
    plot_bids(notebook.folder / "pay-as-bid.png", runs(notebook, BIDDING))


if __name__ == "__main__":
    main()
