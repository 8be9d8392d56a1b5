"""Playing batches of games, in chunks that threads share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from devcg_env.core import (
    Array,
    Functions,
    Reports,
    share_out,
    thread_count,
)
from devcg_env.game.engine import Results, play_chunk
from devcg_env.game.memory import check_game_fits, games_per_chunk
from devcg_env.game.setup import Draws, Setup
from devcg_env.negotiation import PLAIN_EFFORT

_DEFAULT_GAME = 4 * 4 * 96 * 300


class Game(Setup):
    def __init__(self, scenario: Any = None, **settings: Any) -> None:
        super().__init__(scenario, **settings)
        check_game_fits(self)

    def play(self, reports: Reports, draws: Draws, only: Sequence[int] | None = None) -> Results:
        """Play a batch. With `only`, other agents' figures are NaN and work for them is left out."""
        wanted = np.full(self.problem.agents, only is None)
        wanted[list(only or ())] = True
        threads = thread_count() if self.thread_safe else 1
        games = len(reports)
        most, threads = games_per_chunk(self, games, threads)
        if games <= most:
            return play_chunk(self, reports, draws, wanted)[0]

        def chunk(index: int) -> Results:
            part = slice(index * most, (index + 1) * most)
            return play_chunk(self, reports[part], draws.take(part), wanted)[0]

        chunks = share_out(chunk, -(-games // most), threads)
        return Results._make(np.concatenate(parts) for parts in zip(*chunks, strict=True))

    def truthful(self, draws: Draws, only: Sequence[int] | None = None) -> Results:
        """The same games with everybody telling the truth."""
        if self.settings.is_random:
            return self.play(self.truthful_reports(draws.types), draws, only)
        return Results._make(part.repeat(len(draws.types), axis=0) for part in self._truthful_once)

    @cached_property
    def _truthful_once(self) -> Results:
        draws = self.draw_seeded([0])
        return self.play(self.truthful_reports(draws.types), draws)

    @property
    def relative_cost(self) -> float:
        """Roughly, in default games. It is never timed, so that a seed gives one result on any machine."""
        problem, settings = self.problem, self.settings
        cost = problem.agents * problem.effort(self.rule.central) / _DEFAULT_GAME
        if not self.rule.central:
            cost *= settings.rounds * getattr(self.algorithm, "effort", lambda _: PLAIN_EFFORT)(problem)
        if self.rule.budget_check is not None:
            points = problem.agents * (settings.rounds - settings.earliest_filter_start + 1)
            cost += points**2 * problem.size / 5e5 + points**3 / 5e6
        return cost

    def optimum(self, types: Array) -> Array:
        """`[game]`: the least social cost on X, for true `types[game, agent, parameter]`."""
        best = self.problem.solve(Functions.true(types, self.problem.size))
        return self.problem.costs(types, best).sum(1)
