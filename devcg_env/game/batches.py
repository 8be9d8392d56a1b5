"""Playing batches of games, in chunks that threads share."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from devcg_env.core import (
    Array,
    Functions,
    Problem,
    Reports,
    share_out,
    thread_count,
)
from devcg_env.game.engine import Results, checks_needed, play_chunk
from devcg_env.game.memory import check_game_fits, games_per_chunk
from devcg_env.game.setup import Draws, Setup

_DEFAULT_GAME = 4 * 4 * 96 * 300  # sequences x agents x width x rounds


@lru_cache(maxsize=1_024)
def _mask(agents: int, chosen: tuple[int, ...] | None) -> Array:
    mask = np.isin(np.arange(agents), range(agents) if chosen is None else chosen)
    mask.flags.writeable = False
    return mask


def sequences_per_try(problem: Problem, is_random: bool) -> int:
    """Roughly how many sequences a search runs for each lie that it tries, if no check needs more."""
    if problem.has_operator:
        return 2 if is_random else 1  # The one without the attacker changes only with the types.
    return problem.agents  # Each agent works on all of x, so a sequence counts for more than a market's.


class Game(Setup):
    """A `Setup` that can be played. `play` is the one way from reports to payoffs."""

    def __init__(self, scenario: Any = None, **settings: Any) -> None:
        super().__init__(scenario, **settings)
        check_game_fits(self)

    def play(
        self, reports: Reports, draws: Draws, only: Sequence[int] | None = None, outcomes: bool = False
    ) -> Results:
        """Play a batch of games, one for each row of `reports` and `draws`.

        With `only`, other agents' figures are NaN and work for them is left out. A large batch's
        outcomes and prices are then dropped too, unless `outcomes` asks for them.
        """
        wanted = _mask(self.problem.agents, None if only is None else tuple(only))
        games = most = len(reports)
        if games > 1:
            rule, threads = checks_needed(self, reports, wanted)[0], thread_count() if self.thread_safe else 1
            most, threads = games_per_chunk(self, rule, int(wanted.sum()), games, threads)
        if games <= most:
            return play_chunk(self, reports, draws, wanted)[0]

        def chunk(index: int) -> Results:
            part = slice(index * most, (index + 1) * most)
            results = play_chunk(self, reports[part], draws.take(part), wanted)[0]
            nothing = np.zeros((len(results.payoff), 0))
            return results if only is None or outcomes else results._replace(outcome=nothing, prices=nothing)

        chunks = share_out(chunk, -(-games // most), threads)
        fields = zip(*chunks, strict=True)
        return Results._make(None if parts[0] is None else np.concatenate(parts) for parts in fields)

    def truthful(self, draws: Draws, only: Sequence[int] | None = None, outcomes: bool = False) -> Results:
        """The same games with everybody telling the truth."""
        return self.play(self.truthful_reports(draws.types, columns=1), draws, only, outcomes)

    @property
    def relative_cost(self) -> float:
        """Of a lone attacker's game, roughly, in default games.

        It is never timed, so that a seed gives one result on any machine.
        """
        problem, settings, rule = self.problem, self.settings, self.rule
        if (
            self.solver.ends_on_outcome
            and rule.budget_check
            and settings.strategy == "tisi"
            and not settings.allow_forgery
        ):
            rule = rule.without_checks()
        sequences = problem.agents if rule.reads == "all" else sequences_per_try(problem, settings.is_random)
        cost = sequences * problem.effort(self.is_exact) / _DEFAULT_GAME
        if not self.is_exact:
            cost *= settings.rounds * self.algorithm.effort(problem)
        if rule.has_fines and rule.reads_gradients:
            window = 1 if self.is_exact else settings.rounds - settings.earliest_filter_start + 1
            points = problem.agents * window
            cost += points**2 * problem.width / 5e5 + points**3 / 5e6
        return cost

    def optimum(self, types: Array) -> Array:
        """`[game]`: the least social cost on X, for true `types[game, agent, parameter]`."""
        best = self.problem.solve(Functions.true(types, self.problem.width))[0]
        return self.problem.costs(types, best).sum(1) + self.problem.public_cost(best)
