"""A benchmark's figures over its seeds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Spread:
    """One figure of one rule. A seed's figure is the worst over its agents, attackers and periods."""

    conditions: str  # the scenario, and whatever is unusual
    figure: str
    mechanism: str
    rounds: int | None  # None if it was solved exactly
    seeds: int
    worst: float
    # These are None with one seed, or where a lie is proved to gain any amount.
    mean: float | None
    low: float | None  # Student's t, 95%
    high: float | None
    ties: str  # Rules that share one of these letters cannot be told apart.
    bound: float | None
    verdict: str | None  # None for a figure that stands beside the verdicts
    note: str  # such as "unbounded"
    unit: str  # "money" or "share"
    epsilon: float  # the least difference that counts
