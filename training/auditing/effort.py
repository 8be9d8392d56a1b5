"""How many games an audit's searches get by default. Costly games get fewer."""

from devcg_env.game import Game

_FULL_EFFORT_UP_TO = 3
_BUDGET = 12_000
_FEWEST_GAMES = 150


def search_steps(game: Game, asked: int | None) -> int | None:
    """None leaves each attacker its own default."""
    cost = game.relative_cost
    if asked is not None or cost <= _FULL_EFFORT_UP_TO:
        return asked
    return max(_FEWEST_GAMES, int(_BUDGET / cost))
