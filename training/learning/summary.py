"""What came of a run: who quit, who is fined and what the operator pays, for one seed or several."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from devcg_env.core import number
from training.intervals import mean_interval
from training.learning.standings import GAME_FIGURES, Standing

COLLAPSED = "The negotiation collapsed"

# What all seeds' results have in common, and the figures of theirs that get a mean.
_SHARED = (
    "fines",
    *("attacker", "objective", "learners", "agent", "mechanism", "rounds", "solved_exactly", "strategy"),
    *("episode_length", "spite", "draws", "regret_in"),
)
_AVERAGED = ("value", "gain", "harm", "fined", "nash_conv")


def summary_of(standing: Standing, names: Sequence[str]) -> dict[str, Any]:
    agents = {
        name: {figure: float(each[agent]) for figure, each in standing.items() if figure not in GAME_FIGURES}
        for agent, name in enumerate(names)
    }
    whole = {figure: float(standing[figure][0]) for figure in GAME_FIGURES}
    return {
        "agents": agents,
        "quit": [name for name, own in agents.items() if own["joins"] < 1],
        "fined": [name for name, own in agents.items() if own["fine"] > 0],
        **{figure: None if math.isnan(value) else value for figure, value in whole.items()},
    }


def _estimate(values: Sequence[float | None]) -> dict[str, Any] | None:
    """The mean over the seeds that have the figure. One seed gives no interval."""
    known = np.array([value for value in values if value is not None])
    if not known.size:
        return None
    return {"mean": float(known.mean()), "interval": list(mean_interval(known)) if known.size > 1 else None}


def over_seeds(results: dict[int, dict[str, Any]]) -> dict[str, Any]:
    """The result of a set of runs, from each seed's."""
    first, summaries = next(iter(results.values())), {seed: each["summary"] for seed, each in results.items()}
    agents = {
        name: {
            figure: _estimate([each["agents"][name][figure] for each in summaries.values()]) for figure in own
        }
        for name, own in first["summary"]["agents"].items()
    }

    def seeds_by_agent(key: str) -> dict[str, list[int]]:
        seeds = {name: [seed for seed, each in summaries.items() if name in each[key]] for name in agents}
        return {name: own for name, own in seeds.items() if own}

    return {
        **{key: first[key] for key in _SHARED if key in first},
        "seeds": list(summaries),
        **{key: _estimate([result[key] for result in results.values()]) for key in _AVERAGED if key in first},
        "summary": {
            "agents": agents,
            "quit": seeds_by_agent("quit"),
            "fined": seeds_by_agent("fined"),
            **{figure: _estimate([each[figure] for each in summaries.values()]) for figure in GAME_FIGURES},
            "collapsed_seeds": [seed for seed, each in summaries.items() if each["collapsed"] > 0],
        },
    }


def collapse_warning(result: dict[str, Any]) -> str | None:
    """A negotiation has collapsed if nobody is left to negotiate with."""
    summary = result["summary"]
    if "seeds" in result:
        seeds = summary["collapsed_seeds"]
        where = f"in {len(seeds)} of {len(result['seeds'])} seeds ({', '.join(map(str, seeds))})"
        return f"{COLLAPSED} {where}: at most one agent takes part." if seeds else None
    if not summary["collapsed"]:
        return None
    if summary["efficiency_loss"] is None:
        payoff = np.mean([own["payoff"] for own in summary["agents"].values()])
        return f"{COLLAPSED}: everybody quits, for a payoff of {number(payoff)} each."
    share = "" if summary["collapsed"] == 1 else f" in {summary['collapsed']:.1%} of the games"
    return f"{COLLAPSED}: at most one agent takes part{share}."
