"""From what was found and what is proved to a verdict."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

from devcg_env.core import InputWarning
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


def unbeaten(bound: float | None, gains: Mapping[str, float], rounding: float, rule: str) -> float | None:
    """The bound, or None with a warning if one of the audit's own `gains`, by source, lies above it."""
    source = max(gains, key=gains.__getitem__)
    if bound is None or gains[source] <= bound + rounding:
        return bound
    message = f"The bound of {rule}, {bound:.3g}, does not hold: {source} gained {gains[source]:.3g}."
    warnings.warn(message, InputWarning, stacklevel=3)
    return None
