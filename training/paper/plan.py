"""How large each experiment is, and what an experiment hands back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Reports
from devcg_env.game import Game, Results

# One for each kind of update rule.
ALGORITHMS = ("admm", "cutting-plane", "gradient-tracking", "subgradient")

# The paper's tolerance. Every criterion that speaks of epsilon uses it.
EPSILON = 0.1


@dataclass(frozen=True)
class Sizes:
    """How much work the experiments do, and on which game. The defaults are the paper's settings."""

    algorithm: str = "cutting-plane"
    mechanism: str = "devcg-g"
    rounds: int = 300
    samples: int = 60  # random profiles behind a claim, or behind a point of a figure
    search_games: int = 300
    ladder: tuple[int, ...] = (2, 3, 5, 10, 20, 30, 50, 100, 200, 300)
    further_for_subgradient: tuple[int, ...] = (1000, 3000, 10_000, 30_000)
    filter_starts: tuple[int, ...] = (0, 10, 25, 50, 100, 200)  # besides the default
    lies: int = 20  # of each kind, behind a detection rate
    learner_seeds: int = 3
    learner_games: int = 61_440

    def game(self, **changes: Any) -> Game:
        """Return the paper's example, with these settings changed."""
        return Game(
            **{"algorithm": self.algorithm, "mechanism": self.mechanism, "rounds": self.rounds} | changes
        )


FULL = Sizes()
QUICK = Sizes(
    algorithm="admm",
    samples=6,
    search_games=100,
    ladder=(3, 30, 300),
    further_for_subgradient=(),
    filter_starts=(250,),
    lies=3,
    learner_seeds=1,
    learner_games=512,
)


@dataclass(frozen=True)
class Claim:
    source: str  # where the paper makes it
    claim: str
    criterion: str  # what must be measured for it to hold
    measured: str
    holds: bool


class Evidence(NamedTuple):
    """What one experiment hands back."""

    claims: list[Claim]
    data: dict[str, Any]  # the numbers behind the claims and the figure
    ran: str  # the caption


def caption(game: Game) -> str:
    """The game's settings, to stand under a figure."""
    settings = game.settings
    watched = f", filter from round {settings.earliest_filter_start}" if game.rule.budget_check else ""
    negotiation = f"{settings.algorithm} on a {settings.network}, {settings.rounds} rounds"
    return f"{settings.mechanism}, {negotiation}{watched}"


def honest(game: Game, games: int) -> Reports:
    """Truthful reports, to be edited in place."""
    return game.truthful_reports(np.tile(game.problem.types, (games, 1, 1)))


def truthful_gap(game: Game, results: Results) -> float:
    """How far the social cost of one game's `results` lies above the optimum."""
    return float(results.cost.sum() - game.optimum(game.problem.types[None])[0])


def play(game: Game, reports: Reports) -> Results:
    """Nothing in the example is drawn at random, so any seed gives the same games."""
    return game.play(reports, game.draw_seeded([0] * len(reports)))
