"""What gains are measured against: the same games with a seating's own seats truthful."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from devcg_env.envs.episodes import open_loop_reports
from devcg_env.envs.seating import Seating
from devcg_env.game import Draws, Results


class Baseline:
    """It remembers its last answers, since envs and searches ask about the same draws again and again."""

    def __init__(self, seating: Seating) -> None:
        self.seating = seating
        self._last: dict[tuple[Any, ...], tuple[bytes, Results]] = {}  # by `only` and period

    def __call__(self, draws: Draws, only: Sequence[int] | None = None, period: int = 0) -> Results:
        """The truthful games on `draws`. If those are all alike it holds one game, which broadcasts."""
        if draws.are_alike:
            draws = draws.take(slice(1))
        wanted, asked = (
            (None if only is None else tuple(only), period),
            b"".join(part.tobytes() for part in draws),
        )
        if wanted not in self._last or self._last[wanted][0] != asked:
            self._last[wanted] = asked, self._play(draws, only, period)
        return self._last[wanted][1]

    def _play(self, draws: Draws, only: Sequence[int] | None, period: int) -> Results:
        seating, game = self.seating, self.seating.game.in_period(period)
        if not (seating.profile or seating.policies):
            return game.truthful(draws, only)
        truth = np.zeros(
            (len(draws.types), game.settings.stages_played, len(seating.seats), seating.codec.size)
        )
        return game.play(open_loop_reports(seating, truth, draws), draws, only)
