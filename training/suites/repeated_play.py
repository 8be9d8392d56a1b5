"""A cell that runs the collusion test, and keeps its headline figures."""

from typing import Any, Literal

from devcg_env.core import Progress
from devcg_env.game import Game
from training.collusion.arena import Arena
from training.collusion.command import run_test
from training.collusion.request import Method
from training.records.leaderboard import RepeatedPlay

Q_LEARNING = "q-learning"


class RepeatedRequest(Method):
    learners: Literal["q-learning"]
    agent: Any = None
    attacker: None = None  # Every cell's request has this key.


def run_repeated_play(game: Game, request: RepeatedRequest, progress: Progress) -> RepeatedPlay:
    result = run_test(Arena(game.problem, request.agent, dict(game.settings)), request, progress)
    return RepeatedPlay(
        verdict=result.verdict,
        agents=result.agents,
        gain=result.learners.payoff - result.truthful,
        myopic_gain=result.myopic.payoff - result.truthful,
        index=result.index,
        deterred=result.deterred,
        summary=result.summary,
    )
