"""How many games an audit's searches get by default. Costly games get fewer.

The cost is estimated from the settings and never timed, so that a seed gives one result on any machine.
"""

from devcg_env.game import Game
from devcg_env.negotiation.charging_admm import ChargingADMM
from devcg_env.problems.custom import CustomProblem

_DEFAULT_GAME = 4 * 4 * 96 * 300
_FULL_EFFORT_UP_TO = 3
_BUDGET = 12_000
_FEWEST_GAMES = 150


def relative_cost(game: Game) -> float:
    """Roughly, in default games."""
    problem, settings = game.problem, game.settings
    updates = problem.agents**2 * (1 if game.rule.central else settings.rounds)
    if isinstance(problem, CustomProblem):
        cost = updates * (10.0 if game.rule.central else 0.02 if problem.code.vectorized else 0.1)
    else:
        compiled = isinstance(game.algorithm, ChargingADMM)
        cost = updates * problem.size / _DEFAULT_GAME * (1 if compiled else 30)
    if settings.algorithm == "cutting-plane" and not game.rule.central:
        cost *= 2 * (problem.agents / 4) ** 2
    if game.rule.budget_check is not None:
        points = problem.agents * (settings.rounds - settings.earliest_filter_start + 1)
        cost += points**2 * problem.size / 5e5 + points**3 / 5e6
    return cost


def search_steps(game: Game, asked: int | None) -> int | None:
    """None leaves each attacker its own default."""
    cost = relative_cost(game)
    if asked is not None or cost <= _FULL_EFFORT_UP_TO:
        return asked
    return max(_FEWEST_GAMES, int(_BUDGET / cost))
