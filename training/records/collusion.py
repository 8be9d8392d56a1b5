"""What the collusion test returns. A payoff is that of all learners together, in one game."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from devcg_env.core import FORMAT_VERSION

CollusionVerdict = Literal["collusive", "inflated", "inconclusive", "competitive"]
Interval = tuple[float, float]


@dataclass(frozen=True)
class Group:
    """Runs of one kind, on their limit cycles. Figures are means over runs, and intervals 95% ones."""

    runs: int
    payoff: float
    payoff_interval: Interval
    index: float | None
    index_interval: Interval | None
    paid_out: float  # by the operator to all agents together; below 0, it collects
    efficiency_loss: float  # the true social cost, less that of the truthful game
    converged: float  # the share of runs
    games: float  # that a run learnt from


@dataclass(frozen=True)
class DeviationPath:
    """The mean over forced deviations, from the game before one. Choices are places on the menu, from 0."""

    deviators_choice: list[float]
    others_choice: list[float]
    deviators_gain: list[float]  # against never having deviated


@dataclass(frozen=True)
class CollusionPlots:
    """What the page draws. Curves and cycles are by group."""

    games_between_points: int
    curves: dict[str, list[list[float]]]  # [run, point]: the payoff while learning
    cycles: dict[str, list[list[list[int]]]]  # [run, game of its limit cycle, seat]: places on the menu
    deviation: DeviationPath | None  # None if no single game ever tempts a seat


@dataclass(frozen=True)
class Collusion:
    mechanism: str
    agents: list[str]
    truthful: float
    at_random: float  # if each picks from its menu at random, which is where learning starts
    low: float | None  # of the best pure equilibrium of one game, if it has any
    top: float  # the most that the menu allows
    # (payoff - low) / (top - low). None if there is no pure equilibrium, or if it reaches `top`.
    index: float | None
    myopic_index: float | None  # of learners who ignore the future
    memoryless_index: float | None  # of learners who cannot see the past
    deterred: float  # the share of forced deviations that lose. A run that tempts nobody counts 0.
    verdict: CollusionVerdict
    summary: str
    deterred_interval: Interval
    deterred_by_chance: float  # by the same policies, with their answers shuffled among the observations
    deterred_by_chance_interval: Interval  # holds 95% of such shuffles
    regret: dict[str, float]  # by agent: how much more a game its best policy against the others' would earn
    regret_in: str  # what the learners want, in words
    learners: Group
    myopic: Group
    memoryless: Group
    strangers: Group | None  # each seat from another run; None if there is only one
    truthful_paid_out: float
    equilibrium: list[int] | None  # the places on the menu that give `low`
    best_cell: list[int]  # and those that give `top`
    states_told_apart: dict[str, int]  # by agent, of `states`: this is what `feedback` changes
    states: int
    menus: dict[str, list[str]]
    method: dict[str, Any]  # how the runs were made
    settings: dict[str, Any]
    plots: CollusionPlots = field(repr=False)

    @property
    def groups(self) -> dict[str, Group]:
        groups = {"learners": self.learners, "myopic": self.myopic, "memoryless": self.memoryless}
        return groups if self.strangers is None else groups | {"strangers": self.strangers}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, without what only the page needs."""
        fields = {name: value for name, value in asdict(self).items() if name != "plots"}
        return {"format_version": FORMAT_VERSION, **fields}
