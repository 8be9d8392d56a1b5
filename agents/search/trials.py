"""The books of a search: every action meets the same draws, and the best one is kept."""

import numpy as np

from agents.target import Attack, Constant, Scores, Target
from devcg_env.core import Array, Progress, part_of, reporting, silent
from devcg_env.game import Draws

_COMMON_DRAWS = 8
_GAMES_AT_ONCE = 1024
# A difference of payoffs this small is rounding, and no reason to prefer a longer lie.
NEGLIGIBLE_GAIN = 1e-11


def common_draws(target: Target, random: np.random.Generator) -> Draws:
    return target.game.draw(random, _COMMON_DRAWS if target.game.settings.is_random else 1)


class Trials:
    """An action's value is its mean over `draws`. The truthful action is the first best."""

    def __init__(self, target: Target, draws: Draws, most_games: int, progress: Progress = silent) -> None:
        self.target, self.most_games, self._progress = target, most_games, progress
        self.draws = draws if target.game.settings.is_random else draws.take(slice(1))
        self._honest = target.honest_payoffs(self.draws)
        self.games = 0
        self.best, self.best_value = np.zeros(target.size), 0.0
        self.curve: list[tuple[int, float]] = []

    @property
    def left(self) -> int:
        """How many more actions the limit on games allows."""
        return max(0, self.most_games - self.games) // len(self.draws.types)

    def _play(self, actions: Array) -> tuple[Scores, Array]:
        draws = len(self.draws.types)
        parts, most = [], max(1, _GAMES_AT_ONCE // draws)
        for first in range(0, len(actions), most):
            some = actions[first : first + most]
            rows = np.tile(np.arange(draws), len(some))
            with reporting(
                part_of(self._progress, self.games, max(self.most_games, self.games + len(rows)), len(rows))
            ):
                scores, fines = self.target.scores_and_fines(
                    some.repeat(draws, axis=0), self.draws.take(rows), honest=self._honest[rows]
                )
            parts.append(np.reshape([*scores, fines], (len(scores) + 1, -1, draws)).mean(-1))
            self.games += len(rows)
            self._progress(min(1.0, self.games / self.most_games))
        means = np.concatenate(parts, axis=1)
        return Scores._make(means[:-1]), means[-1]

    def scores(self, actions: Array) -> Scores:
        """Means `[action]` over the draws. Nothing is kept but the count of games."""
        return self._play(actions)[0]

    def tried(self, actions: Array) -> tuple[Scores, Array]:
        """Mean scores and fines `[action]`. The best action is kept."""
        actions = np.clip(actions, -1, 1)
        scores, fines = self._play(actions)
        values = scores.value
        if values.max() > self.best_value + NEGLIGIBLE_GAIN:
            self.best, self.best_value = actions[values.argmax()].copy(), float(values.max())
            self.curve.append((self.games, self.best_value))
        return scores, fines

    def values(self, actions: Array) -> Array:
        return self.tried(actions)[0].value

    def attack(self) -> Attack:
        return Attack(Constant(self.best), self.games, [*self.curve, (self.games, self.best_value)])
