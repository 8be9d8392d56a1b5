"""From what was found and what is proved to a verdict."""

from typing import NamedTuple

from training.records.findings import Verdict


class Thresholds(NamedTuple):
    """They differ only where `epsilon` is unstated and the stakes are small: see `Money`."""

    epsilon: float  # a gain above it is a violation
    certified_below: float  # a bound up to it is a certificate

    def verdict(self, found: float, bound: float | None) -> Verdict:
        """Finding nothing never certifies."""
        if found > self.epsilon:
            return "violated"
        return "certified" if bound is not None and bound <= self.certified_below else "inconclusive"
