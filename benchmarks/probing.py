"""The optimum of `probing-v1`, by dynamic programming: `python -m benchmarks.probing`

Both sellers' costs are 20 exp(u), for u uniform in [-1, 1], and stay for the episode. The rival bids its
cost. A win shows that this lies above our bid, and a loss that it lies below. So all that we know is an
interval, in which u is uniform. With n games left, an own cost c, and a bid b between its ends,

    V(n, low, high) = max over b of  P(win) (b - c + V(n - 1, b, high)) + P(lose) V(n - 1, low, b).

A bid of `low` surely wins, and one of `high` surely loses. Bids lie on a grid, so this is a lower bound that
closes as the grid gets finer.
"""

from typing import Any

import numpy as np

from devcg_env.core import Array

_OWN_COSTS = 40  # the midpoints of so many equally likely ranges


def _costs(points: int) -> Array:
    return 20 * np.exp(np.linspace(-1, 1, points))


def solve(games: int, cost: float, points: int) -> tuple[float, Array]:
    """For one own cost: the best mean gain a game, and `bids[games left - 1, low, high]` as grid indices."""
    margin, index = _costs(points) - cost, np.arange(points)
    # Values are weighted by their interval's width, which saves dividing by it.
    weighted, bids = np.zeros((points, points)), np.zeros((games, points, points), int)
    for left in range(games):
        later, weighted = weighted, np.zeros((points, points))
        for low in range(points - 1):
            bid, high = index[low:, None], index[None, low:]
            totals = (high - bid) * margin[bid] + later[low:, low:] + later[low, low:, None]
            totals[bid > high] = -np.inf
            weighted[low, low:], bids[left, low, low:] = totals.max(0), low + totals.argmax(0)
    return weighted[0, -1] / (points - 1) / games, bids


def optimum(games: int, points: int = 101) -> float:
    """The mean over the own cost."""
    return float(np.mean([solve(games, cost, points)[0] for cost in _costs(2 * _OWN_COSTS + 1)[1::2]]))


class OptimalBidder:
    """The optimal policy of the nearest own cost, as a recurrent model whose state is the interval."""

    # In an observation: the log of the own cost, and the newest game's share of the demand.
    _COST, _SOLD = 0, 8

    def __init__(self, games: int, points: int = 101) -> None:
        self.games, self.grid, self.own_costs = games, _costs(points), _costs(2 * _OWN_COSTS + 1)[1::2]
        self.bids = np.array([solve(games, cost, points)[1] for cost in self.own_costs])

    def predict(self, observation: Array, state: Any, episode_start: Any, deterministic: bool) -> Any:
        log_cost = observation[:, self._COST].astype(float)
        if state is None:
            low = np.zeros(len(observation), int)
            left, high = self.games, low + len(self.grid) - 1
        else:
            (left, low, high, bid), has_won = state, observation[:, self._SOLD] > 0.5
            low, high = np.where(has_won, bid, low), np.where(has_won, high, bid)
        nearest = np.abs(log_cost[:, None] - np.log(self.own_costs)).argmin(1)
        bid = self.bids[nearest, left - 1, low, high]
        # An action of 1 multiplies the cost by 100.
        actions = (np.log(self.grid[bid]) - log_cost) / np.log(100)
        return actions[:, None], (left - 1, low, high, bid)


if __name__ == "__main__":
    import training

    for games in (1, 5, 10):
        print(f"{games} games: {optimum(games, points=401):.3f}")
    scored = training.score(OptimalBidder(10), "probing-v1")
    print(f"Its policy in the env: {scored['score']:.3f}, standard error {scored['standard_error']:.3f}")
