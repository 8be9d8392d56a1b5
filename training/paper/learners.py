"""Lemma 1 and its cure, as spiteful learners find them: all four cars learn at once, and each may quit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from devcg_env.core import Array, Progress, counted, number, part_of, silent
from training.learning.job import new_job
from training.learning.standings import Standings, training_draws
from training.paper.plan import Claim, Evidence, Sizes

RULES = {"devcg": "DeVCG", "devcg-g": "DeVCG-G"}
_SETTINGS = {"spite": 1, "parameters": "paper", "allow_quit": True}
_LINEAR_BELOW = 1.0  # on the axis of gains


def _learn(mechanism: str, seed: int, steps: int, progress: Progress) -> dict[str, Array]:
    """The counts of games, and at each the `gain` and `joins` of every agent, as `train` records them."""
    job = new_job(
        _SETTINGS | {"mechanism": mechanism}, {"learners": "simultaneous", "seed": seed}, None, None
    )
    team, standings = job.rehearsed_team(), Standings(job.game, {}, training_draws(job.game, seed))
    record = {0: standings(team.current_policies())}
    while team.games < steps:
        team.update()
        record[team.games] = standings(team.current_policies())
        progress(min(1.0, team.games / steps))
    figures = {name: np.array([each[name] for each in record.values()]) for name in ("gain", "joins")}
    return {"games": np.array(list(record)), **figures}


def learning_together(seeds: Sequence[int], steps: int, progress: Progress = silent) -> Evidence:
    data: dict[str, Any] = {"seeds": list(seeds)}
    for index, mechanism in enumerate(RULES):
        share = part_of(progress, index, len(RULES))
        runs = [_learn(mechanism, seed, steps, part_of(share, k, len(seeds))) for k, seed in enumerate(seeds)]
        data[mechanism] = {
            "first_seed": runs[0],
            "joiners": np.array([run["joins"].sum(1) for run in runs], int),  # [seed, point]
            "last_gains": np.array([run["gain"][-1] for run in runs]),  # [seed, agent]
        }

    def measured(mechanism: str) -> str:
        left, gains = data[mechanism]["joiners"][:, -1], data[mechanism]["last_gains"]
        return (
            f"agents left: {', '.join(map(str, left))} of {gains.shape[1]}; "
            f"gains over the truthful game from {number(gains.min())} to {number(gains.max())}"
        )

    all_stay = {rule: data[rule]["joiners"][:, -1] == data[rule]["last_gains"].shape[1] for rule in RULES}
    claims = [
        Claim(
            "Lemma 1",
            "Under DeVCG, spiteful learners drive each other out",
            "somebody has quit by the end, in every seed",
            measured("devcg"),
            not all_stay["devcg"].any(),
        ),
        Claim(
            "Lemma 5",
            "Under DeVCG-G, the same learners stay",
            "nobody has quit by the end, in any seed",
            measured("devcg-g"),
            bool(all_stay["devcg-g"].all()),
        ),
    ]
    ran = (
        f"a spiteful PPO in each seat, with the paper's lies; admm, 300 rounds; {counted(len(seeds), 'seed')}"
    )
    return Evidence(claims, data, ran)


def learners(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Training takes too many games for the cutting plane, so this always uses ADMM."""
    seeds = [int(random.integers(2**31)) for _ in range(sizes.learner_seeds)]
    return learning_together(seeds, sizes.learner_games)


def _draw_gains(axes: Any, run: dict[str, Array]) -> None:
    """A line is dotted while its agent stays out."""
    games = run["games"]
    for agent, (gain, joins) in enumerate(zip(run["gain"].T, run["joins"].T > 0, strict=True)):
        style = {"color": f"C{agent}", "lw": 2.8 - 0.5 * agent}
        axes.plot(games, np.where(joins, gain, np.nan), label=f"agent_{agent}", **style)
        axes.plot(games, np.where(joins, np.nan, gain), ls=":", **style)
        if joins.any() and not joins[-1]:
            leaves = np.flatnonzero(joins)[-1] + 1
            axes.plot(games[leaves], gain[leaves], "X", color=f"C{agent}", ms=11, mec="white", zorder=3)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW)
    axes.set_yticks([-1e4, -1e3, -1e2, -10, -1, 0, 1, 10])
    axes.yaxis.set_major_formatter("{x:,g}")


def draw(evidence: Evidence) -> Figure:
    figure = Figure((9.6, 5.6), layout="constrained")
    figure.suptitle("Four spiteful learners, who may lie or quit")
    panels = figure.subplots(2, len(RULES), sharex=True, sharey="row", height_ratios=(3, 1.3))
    for (gains, joiners), (mechanism, name) in zip(panels.T, RULES.items(), strict=True):
        data = evidence.data[mechanism]
        run, agents = data["first_seed"], data["last_gains"].shape[1]
        _draw_gains(gains, run)
        gains.set_title(f"{name}: {data['joiners'][0, -1]} of {agents} stay")
        joiners.step(run["games"], data["joiners"][1:].T, where="post", color="0.65", lw=1)
        joiners.step(run["games"], data["joiners"][0], where="post", color="0.1", lw=2)
        joiners.set(yticks=range(agents + 1), ylim=(-0.3, agents + 0.3), xlabel="games played")
        joiners.xaxis.set_major_formatter("{x:,.0f}")
    for axes in panels.flat:
        axes.grid(alpha=0.25)
    panels[0, 0].set_ylabel("gain over the game\nin which all tell the truth")
    panels[1, 0].set_ylabel("agents who\ntake part")
    handles = [*panels[0, 0].get_legend_handles_labels()[0]]
    handles.append(Line2D([], [], color="0.3", ls=":", marker="X", ms=9, label="has quit"))
    if len(evidence.data["seeds"]) > 1:
        handles.append(Line2D([], [], color="0.65", lw=1, label="other seeds"))
    panels[0, 1].legend(handles=handles, loc="lower right", ncols=2, frameon=False)
    figure.supxlabel(f"Ran: {evidence.ran}", fontsize=8, color="0.35")
    return figure
