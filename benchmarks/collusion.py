"""The tables of docs/collusion-results.md.

python -m benchmarks.collusion [calibration] [untrained] [rules] [variations]
"""

import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import training
from agents.repeated.matrix_game import MatrixGame
from devcg_env.game import MECHANISMS
from training.collusion.arena import Arena
from training.collusion.deterrence import measure_deterrence
from training.collusion.measures import cycle_cells, measure
from training.collusion.request import Method
from training.collusion.runs import game_of, train_groups, users_runs

SELLERS = Path(__file__).parents[1] / "examples" / "three_sellers.toml"
PROBLEMS: dict[str, dict[str, Any]] = {
    "three sellers": {"scenario": SELLERS},
    "PJM": {"scenario": "dispatch", "algorithm": "exact", "agent": ["agent_2", "agent_4"]},
    "the paper's example": {},
}
EQUILIBRIUM_PRICE, MONOPOLY_PRICE = 1.47293, 1.92498


def logit_profit(price: Any, rivals_price: Any) -> Any:
    own, rivals = np.exp((2 - price) / 0.25), np.exp((2 - rivals_price) / 0.25)
    return (price - 1) * own / (1 + own + rivals)


def logit_duopoly() -> MatrixGame:
    """The baseline of Calvano, Calzolari, Denicolò and Pastorello."""
    margin = (MONOPOLY_PRICE - EQUILIBRIUM_PRICE) / 10
    prices = np.linspace(EQUILIBRIUM_PRICE - margin, MONOPOLY_PRICE + margin, 15)
    first = logit_profit(prices[:, None], prices)
    return MatrixGame.with_public_actions(np.stack([first, first.T], -1))


def calibrate(seeds: int, groups: tuple[str, ...] = ("learners", "myopic", "memoryless")) -> dict[str, float]:
    """Each group's mean index on the logit duopoly, and the learners' share of deviations deterred.

    The index is that of Calvano et al., whose ends are prices off the menu. `collude` takes its ends from
    the menu, which gives `on_collude_scale`.
    """
    game, method = logit_duopoly(), Method(seeds=seeds, beta=4e-6)
    low, top = (2 * logit_profit(price, price) for price in (EQUILIBRIUM_PRICE, MONOPOLY_PRICE))
    trained, figures = train_groups(game, method, groups), {}
    for name, runs in trained.items():
        payoffs = [game.joint_payoffs[cycle_cells(game_of(name, game), run)].mean() for run in runs]
        figures[name] = float((np.mean(payoffs) - low) / (top - low))
    menu_low, menu_top = game.joint_payoffs[game.pure_equilibria()].max(), game.joint_payoffs.max()
    earned = low + figures["learners"] * (top - low)
    deterrence = measure_deterrence(game, trained["learners"], method.discount, method.seed)
    return figures | {
        "on_collude_scale": float((earned - menu_low) / (menu_top - menu_low)),
        "deterred": deterrence.share,
        "most_by_chance": deterrence.chance_interval[1],
    }


def random_table(key: int, choices: int) -> Callable[[Any], int]:
    """A policy that has learnt nothing: each answer is a hash of the observation."""

    def act(seen: Any) -> int:
        digest = zlib.crc32((seen.round(2) + 0.0).tobytes())  # Rounded, to be the same on any processor.
        return int(np.random.default_rng([key, digest]).integers(choices))

    return act


def random_network(key: int, choices: int) -> Callable[[Any], int]:
    """A policy that has learnt nothing: a network with its first weights."""

    def act(seen: Any) -> int:
        random = np.random.default_rng(key)
        hidden = np.maximum(seen @ random.normal(size=(len(seen), 16)), 0)
        return int((hidden @ random.normal(size=(16, choices))).argmax())

    return act


def untrained_verdicts(
    policy: Callable[[int, int], Any], tests: int, runs: int = 1, beta: float = 1e-5, **settings: Any
) -> Counter[str]:
    """The verdicts of so many tests, each of `runs` untrained pairs. They share their Q-learning controls."""
    arena, method = Arena(SELLERS, None, {"mechanism": "vcg", **settings}), Method(seeds=6, beta=beta)
    controls = train_groups(arena.matrix_game, method, ("myopic", "memoryless"))
    keys, verdicts = iter(range(2 * tests * runs)), Counter[str]()
    for _ in range(tests):
        teams: list[Any] = [
            {seat: policy(next(keys), len(arena.menus[0])) for seat in arena.seats} for _ in range(runs)
        ]
        verdicts[
            measure(arena, method, {"learners": users_runs(arena, teams), **controls}, True).verdict
        ] += 1
    return verdicts


def untrained() -> None:
    two_bids = [{}, {"social": {"scale": 3}}]
    print("tables", untrained_verdicts(random_table, 400), flush=True)
    print("networks", untrained_verdicts(random_network, 400), flush=True)
    print("tables, two bids", untrained_verdicts(random_table, 400, menu=two_bids), flush=True)
    print("tables, five runs", untrained_verdicts(random_table, 200, runs=5), flush=True)
    arena, method = Arena(SELLERS, None, {"mechanism": "vcg"}), Method()
    trained = train_groups(arena.matrix_game, method)
    for size in (1, 5):
        parts = [trained | {"learners": trained["learners"][k : k + size]} for k in range(0, 30, size)]
        print(
            f"Q-learners, {size} at a time",
            Counter(measure(arena, method, each, False).verdict for each in parts),
        )


def show(name: str, **arguments: Any) -> None:
    started, result = time.perf_counter(), training.collude(**arguments)
    levels = [result.truthful, result.at_random, result.low, result.top]
    cells = ["-" if each is None else f"{each:,.2f}" for each in levels]
    for group in result.groups.values():
        margin = group.payoff_interval[1] - group.payoff
        index = "" if group.index is None else f" ({group.index:.2f})"
        cells.append(f"{group.payoff:,.2f} ± {margin:,.2f}{index}")
    cells += [f"{result.deterred:.0%}", "{:.0%} to {:.0%}".format(*result.deterred_by_chance_interval)]
    cells += [f"{np.mean(list(result.regret.values())):,.2f}"]
    cells += [f"{result.truthful_paid_out:,.2f} to {result.learners.paid_out:,.2f}"]
    cells += [f"{result.learners.converged:.0%}", str(list(result.states_told_apart.values()))]
    print(name, result.verdict, *cells, f"{time.perf_counter() - started:.0f} s", sep=" | ", flush=True)


def rules() -> None:
    for problem, arguments in PROBLEMS.items():
        for name, rule in MECHANISMS.items():
            if arguments or not rule.needs_market:
                show(f"{problem}, {name}", mechanism=name, **arguments)


def variations() -> None:
    def scales(values: Any) -> list[dict[str, Any]]:
        return [{"social": {"scale": float(value)}} for value in values]

    def gifts(partner: str) -> list[dict[str, Any]]:
        return [{"without": {partner: {"offset": offset}}} for offset in (0, -1, 1, 2, 3)]

    sellers, pjm = PROBLEMS["three sellers"], PROBLEMS["PJM"]
    markups = [{"social": {"tilt": markup}} for markup in (0, 4, 8, 12, 16, 20)]
    show("scales 1 to 3", mechanism="vcg", menu=scales(np.linspace(1, 3, 6)), **sellers)
    show("scales 1/4 to 4", mechanism="vcg", menu=scales(np.geomspace(0.25, 4, 9)), **sellers)
    show("markups", mechanism="vcg", menu=markups, **sellers)
    show("slower exploration", mechanism="vcg", beta=2e-6, **sellers)
    show("three learners", mechanism="vcg", agent=[0, 1, 2], beta=2e-6, **sellers)
    for mechanism in ("vcg", "price"):
        show(f"sellers, {mechanism}, own", mechanism=mechanism, feedback="own", **sellers)
        show(f"PJM, {mechanism}, own", mechanism=mechanism, feedback="own", **pjm)
    for mechanism in ("devcg", "devcg-g", "devcg-strict"):
        menu = {"agent_0": gifts("agent_1"), "agent_1": gifts("agent_0")}
        show(f"gifts, {mechanism}", mechanism=mechanism, menu=menu)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["calibration", "untrained", "rules", "variations"]
    if "calibration" in parts:
        print("logit duopoly", {name: round(each, 3) for name, each in calibrate(100).items()})
    if "untrained" in parts:
        untrained()
    print(
        "game | verdict | truth | random | low | top | learners | myopic | memoryless | strangers | deterred "
        "| by chance | regret | paid out | converged | states told apart | time"
    )
    for part in (rules, variations):
        if part.__name__ in parts:
            part()
