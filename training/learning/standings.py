"""How every agent stands when the learners play their policies without noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.learning.draws import even_draws, is_cheap
from agents.learning.episode_scores import PlayedGame, play_episodes
from devcg_env.core import Array
from devcg_env.envs import ActionCodec, Seating
from devcg_env.game import Draws, Game
from training.arguments import stream_for
from training.learning.lies import mean_lies

# By name, each `[agent]`. The figures of the whole game are the same for all agents.
Standing = dict[str, Array]

OWN_FIGURES = ("payoff", "gain", "fine", "joins", "distance")
GAME_FIGURES = ("operator_surplus", "efficiency_loss", "collapsed")

# Payoffs that one standing may work out during training, so that it costs little beside an update.
_PAYOFFS, _CHEAP_PAYOFFS, _MOST_EPISODES = 128, 4096, 256


def training_draws(game: Game, seed: int) -> Draws:
    """The episodes behind every row of a run's record."""
    episodes = 1
    if game.settings.is_random:
        payoffs = _CHEAP_PAYOFFS if is_cheap(game) else _PAYOFFS
        episodes = min(
            max(1, payoffs // (game.problem.agents * game.settings.episode_length)), _MOST_EPISODES
        )
    return even_draws(game, stream_for("standings", seed), episodes)


class Standings:
    """Measures policies on the same draws, against the same episodes with everybody truthful."""

    def __init__(self, game: Game, opponents: Mapping[int, Any], draws: Draws) -> None:
        self._game, self._opponents, self._draws = game, dict(opponents), draws
        self._codec = ActionCodec(game)
        self._truthful = [each.results.payoff for each in play_episodes(Seating(game, []), None, draws)]
        periods = range(min(game.periods, game.settings.episode_length))
        self._optima = [game.in_period(period).optimum(draws.types) for period in periods]

    def __call__(self, policies: Mapping[int, Any]) -> Standing:
        """Means a game. The efficiency loss leaves out games that all quit, and is NaN if that is all."""
        seating = Seating(self._game, [], self._opponents | dict(policies), fixed=True)
        games = [self._of(played, k) for k, played in enumerate(play_episodes(seating, None, self._draws))]
        standing = {name: np.mean([each[name] for each in games], axis=0) for name in games[0]}
        share_decided = standing.pop("decided")
        standing["efficiency_loss"] = standing["efficiency_loss"] / share_decided if share_decided else np.nan
        return {name: np.broadcast_to(each, self._game.problem.agents) for name, each in standing.items()}

    def _of(self, played: PlayedGame, index: int) -> dict[str, Array]:
        results, reports = played.results, played.reports()
        joiners = reports.joins.sum(1)
        loss = results.cost.sum(1) + results.public_cost - self._optima[index % self._game.periods]
        by_episode = {
            "payoff": results.payoff,
            "gain": results.payoff - self._truthful[index],
            "fine": results.fine,
            "joins": reports.joins,
            "distance": self._codec.distances(reports, self._draws.types),
            "operator_surplus": results.payment.sum(1),
            "efficiency_loss": np.where(joiners > 0, loss, 0.0),
            "collapsed": joiners < min(2, self._game.problem.agents),
            "decided": joiners > 0,
        }
        return {name: each.mean(0) for name, each in by_episode.items()} | mean_lies(self._codec, reports)
