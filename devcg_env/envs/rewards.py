"""Gains on a scale that standard learners can take. A fine can be 1e18 where the best lie earns 1."""

import numpy as np

from devcg_env.core import Array, Functions
from devcg_env.game import Game


def _cost_per_agent(game: Game) -> float:
    """At the optimum for the scenario's types. Costs of opposite signs do not cancel."""
    problem, types = game.problem, game.problem.types[None]
    best = problem.solve(Functions.true(types, problem.width))[0]
    total = np.abs(problem.costs(types, best)).sum() + np.abs(problem.public_cost(best)).sum()
    return float(total) / problem.agents


class RewardScale:
    """`reward="scaled"`, as a function of gains. It rises with the gain, and is 0 at 0.

    Without chance, any rising function keeps the best action, so asinh shows gains of every size.
    With chance, a curved one would change the attitude to risk, and with that the best policy. There
    it is linear, but for losses so large that they are most likely fines.
    """

    def __init__(self, game: Game) -> None:
        settings = game.settings
        self.is_linear = settings.is_random
        self.unit = max(_cost_per_agent(game), settings.tolerance) if self.is_linear else settings.tolerance

    def __call__(self, gain: Array, stake: Array | float = 0.0) -> Array:
        """With chance, a loss counts in full up to `stake` plus one unit, and by its logarithm beyond.

        The stake must not depend on the action. The envs use the truthful game's |cost| + |payment|.
        """
        units = gain / self.unit
        if not self.is_linear:
            return np.arcsinh(units)
        ordinary = np.maximum(units, -1 - stake / self.unit)
        return ordinary - np.log1p(ordinary - units)
