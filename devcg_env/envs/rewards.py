"""From a game's payoffs to rewards, by the settings `reward` and `spite`."""

from collections.abc import Sequence

import numpy as np

from devcg_env.core import Array, Functions
from devcg_env.envs.baseline import Baseline
from devcg_env.envs.scoring import Scorer
from devcg_env.envs.seating import Seating
from devcg_env.envs.state import Played
from devcg_env.game import Game


def _cost_per_agent(game: Game) -> float:
    """At the optimum for the scenario's types. Costs of opposite signs do not cancel."""
    problem, types = game.problem, game.problem.types[None]
    best = problem.solve(Functions.true(types, problem.width))[0]
    total = np.abs(problem.costs(types, best)).sum() + np.abs(problem.public_cost(best)).sum()
    return float(total) / problem.agents


class RewardScale:
    """`reward="scaled"`, as a function of gains. A fine can be 1e18 where the best lie earns 1.

    It rises with the gain, and is 0 at 0. Without randomness, any such function keeps the best action, so
    asinh shows gains of every size. With it, a curved one would change the attitude to risk, and with that
    the best policy. There it is linear, but for losses so large that they are most likely fines.
    """

    def __init__(self, game: Game) -> None:
        settings = game.settings
        self.is_linear = settings.is_random
        self.unit = max(_cost_per_agent(game), settings.tolerance) if self.is_linear else settings.tolerance

    def __call__(self, gain: Array, stake: Array | float = 0.0) -> Array:
        """With randomness, a loss counts in full up to `stake` plus one unit, and by its logarithm beyond.

        The stake must not depend on the action. The envs use the truthful game's |cost| + |payment|.
        """
        units = gain / self.unit
        if not self.is_linear:
            return np.arcsinh(units)
        ordinary = np.maximum(units, -1 - stake / self.unit)
        return ordinary - np.log1p(ordinary - units)


class Rewards:
    def __init__(self, game: Game, baseline: Baseline | None = None, need_gains: bool = False) -> None:
        """Gains are measured against `baseline`, by default the game in which everybody is truthful."""
        self.settings = game.settings
        self.need_gains = need_gains or game.settings.reward != "payoff" or game.settings.spite > 0
        self.scale = RewardScale(game) if game.settings.reward == "scaled" else None
        self._baseline = baseline or Baseline(Seating(game, []))

    def __call__(
        self, played: Played, scorer: Scorer, only: Sequence[int] | None
    ) -> tuple[Array, Array | None]:
        """The reward of each of the scorer's attackers, and the gains `[game, agent]` if those were needed.

        Agents outside `only` have a gain of NaN.
        """
        payoff = played.results.payoff
        if not self.need_gains:
            return scorer.own(payoff.copy()), None  # The info holds the same numbers.
        truthful = self._baseline(played.draws, only, played.period)
        gains, wants_own_gain = payoff - truthful.payoff, scorer.objective == "gain"
        own = payoff if wants_own_gain and self.settings.reward == "payoff" else gains
        rewards = scorer.value_of(own.copy(), gains)
        if self.scale is None:
            return rewards, gains
        if not (wants_own_gain and self.scale.is_linear):
            return self.scale(rewards), gains
        stakes = np.broadcast_to(np.abs(truthful.cost) + np.abs(truthful.payment), gains.shape)
        return self.scale(rewards, scorer.own(stakes)), gains
