"""How many games an audit's searches get by default. Costly games get fewer, as do settled seats."""

from devcg_env.game import Game

SPOT_CHECK_STEPS = 250
_FULL_EFFORT_UP_TO = 3
_EFFORT_IN_DEFAULT_GAMES = 12_000
_FEWEST_GAMES = 150
_NEGLIGIBLE = 0.01


def search_steps(game: Game, asked: int | None) -> int | None:
    """None leaves each attacker its own default."""
    cost = game.relative_cost
    if asked is not None or cost <= _FULL_EFFORT_UP_TO:
        return asked
    return max(_FEWEST_GAMES, int(_EFFORT_IN_DEFAULT_GAMES / cost))


def is_settled(game: Game, most_gain: float | None, epsilon: float) -> bool:
    """Whether a gain of `most_gain` leaves nothing to find."""
    return most_gain is not None and most_gain <= _NEGLIGIBLE * min(epsilon, game.settings.tolerance)
