"""No command gives a bound under a user's algorithm that fails `devcg check`."""

import warnings

from devcg_env.core import InputWarning, label
from devcg_env.game import Game, UsersAlgorithm, examine_algorithm


def broken_rule(game: Game, seed: int) -> str | None:
    """The first rule that a user's algorithm is seen to break, with a warning. Every bound rests on them."""
    if not isinstance(game.solver, UsersAlgorithm):
        return None
    faults = [finding.message for finding in examine_algorithm(game, seed) if finding.status == "fault"]
    if not faults:
        return None
    broken = f"The algorithm {label(game.settings.algorithm)} fails `devcg check`. {faults[0]}"
    warnings.warn(f"Nothing can be certified. {broken}", InputWarning, stacklevel=3)
    return broken
