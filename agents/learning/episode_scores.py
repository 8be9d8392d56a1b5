"""Whole episodes, played by deterministic policies and scored as means a game."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.learning.portable import PortablePolicy
from devcg_env.core import Array, Reports
from devcg_env.envs import Episodes, Scorer, Scores, Seating
from devcg_env.game import Draws, Results


class PlayedGame(NamedTuple):
    """One game of each episode in a batch."""

    reports: Callable[[], Reports]  # on request, since few callers need them
    results: Results


def play_episodes(
    seating: Seating, policy: PortablePolicy | Array | None, draws: Draws, everybody: bool = True
) -> Iterator[PlayedGame]:
    """Game by game, with one episode for each of `draws`.

    The seating's own seats play `policy`: a policy, one action `[seat, entry]` throughout, or for None the
    truth. Unless `everybody` is wanted, the other agents' figures may be NaN.
    """
    episodes = Episodes(seating, len(draws.types))
    episodes.reset(seed=0, draws=draws)  # The seed gives all callers the same later filter starts.
    seated = policy.seated(episodes, seating.seats) if isinstance(policy, PortablePolicy) else None
    constant = np.zeros((episodes.games, len(seating.seats), seating.codec.size))
    if isinstance(policy, np.ndarray):
        constant += policy
    only = None if everybody or seating.policies else seating.seats
    while not episodes.is_over:
        while not episodes.all_have_acted:
            episodes.act(constant if seated is None else seated.actions())
        actions, types = episodes.actions(), episodes.types
        results = episodes.settle(only).results
        yield PlayedGame(partial(seating.reports, actions, types), results)


class EpisodeScorer:
    """Scores policies on the same draws, against the same episodes with the seating's own seats truthful."""

    def __init__(self, seating: Seating, scorer: Scorer, draws: Draws, everybody: bool = False) -> None:
        """`harm` is NaN unless the scorer wants it, or `everybody` is asked for."""
        self.seating, self.scorer, self.draws = seating, scorer, draws
        self._everybody = everybody or scorer.wants_harm
        self._truthful = [
            game.results.payoff for game in play_episodes(seating, None, draws, self._everybody)
        ]

    def __call__(self, policy: PortablePolicy | Array | None) -> Scores:
        """Each `[episode]`, as the mean over its games."""
        games = play_episodes(self.seating, policy, self.draws, self._everybody)
        pairs = zip(games, self._truthful, strict=True)
        return Scores._make(
            np.mean([self.scorer(game.results, truthful) for game, truthful in pairs], axis=0)
        )
