"""What a problem tells people, learners and schedulers. No payment, bound or negotiation depends on it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from devcg_env.core.arrays import Array


class Presentation(ABC):
    """Only `describe` has no default."""

    # Whether a decision is `[agent, ...]`, so that each agent can be shown its own part of an outcome.
    has_own_parts = False
    # Its kernels run this many sequences in the time of one.
    lanes = 1

    @property
    @abstractmethod
    def agents(self) -> int: ...

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def describe(self) -> list[str]:
        """A few lines on what was loaded."""

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        """Draw `outcome[n]` on a Matplotlib figure or subfigure. By default each number is a bar."""
        axes = panel.subplots()
        heights = np.zeros(self.width) if outcome is None else outcome.ravel()
        axes.bar(np.arange(len(heights)), heights)
        axes.set(xlabel="coordinate", ylabel="decision")
        axes.locator_params(axis="x", integer=True)

    def public_features(self) -> Array:
        """`[agent, feature]`: what an agent observes of the public data, each of order 1."""
        return np.zeros((self.agents, 0))

    def effort(self, central: bool) -> float:
        """Roughly what one round of one sequence costs, or one `central` solve, in updates of a number."""
        return self.agents * self.width
