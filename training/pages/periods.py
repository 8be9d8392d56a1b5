"""An audit under a load profile: the gain period by period, beside the load."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from devcg_env.core import counted, plain_text
from training.records.findings import Finding
from training.records.groups import greatest_bound, grouped, worst_of
from training.terminal import number

_MOST_AGENTS_DRAWN = 8


class Day(NamedTuple):
    """One agent's worst finding in each period, and the greatest bound there."""

    agent: str
    worst: list[Finding]
    bounds: list[float | None]

    @property
    def total(self) -> float:
        return sum(finding.found for finding in self.worst)

    @property
    def sentence(self) -> str:
        """Games do not depend on each other, so gains and bounds add up."""
        known = [bound for bound in self.bounds if bound is not None]
        limit = f", and can gain at most {number(sum(known))}" if len(known) == len(self.bounds) else ""
        verb = "does harm of" if self.worst[0].objective == "spite" else "gains"
        return f"Over {counted(len(self.worst), 'period')}, {self.agent} {verb} {number(self.total)}{limit}."


def days(findings: Sequence[Finding]) -> list[Day]:
    """Those who gain most come first. There are none unless the findings cover several periods."""
    if len({finding.period for finding in findings}) < 2:
        return []
    found = []
    for agent, own in grouped(findings, lambda finding: finding.agent).items():
        by_period = [each for _, each in sorted(grouped(own, lambda finding: finding.period or 0).items())]
        found.append(Day(agent, [*map(worst_of, by_period)], [*map(greatest_bound, by_period)]))
    return sorted(found, key=lambda day: -day.total)


def gain_by_period(title: str, aim: str, shown: list[Day]) -> Figure:
    figure = Figure((7.2, 5.2), layout="constrained")
    gains, loads = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for index, day in enumerate(shown[:_MOST_AGENTS_DRAWN]):
        periods, colour = [finding.period for finding in day.worst], f"C{index}"
        found = [finding.found for finding in day.worst]
        gains.plot(periods, found, "o-", ms=4, color=colour, label=plain_text(day.agent))
        gains.plot(periods, np.array(day.bounds, float), "--", lw=1, color=colour)
    gains.set_title(plain_text(title), fontsize=10, wrap=True)
    gains.set_ylabel(f"{aim} found (dots)\nand bound (dashes)")
    gains.legend(fontsize=9)
    first = shown[0].worst
    loads.bar([finding.period for finding in first], [finding.load for finding in first], color="0.7")
    loads.set(xlabel="period", ylabel="load factor")
    loads.locator_params(axis="x", integer=True)
    gains.grid(alpha=0.25)
    return figure
