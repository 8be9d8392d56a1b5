"""No command gives a bound that its own results beat, or one under an algorithm that fails its check."""

import warnings
from collections.abc import Mapping

from devcg_env.core import InputWarning, label
from devcg_env.game import Game, UsersAlgorithm, examine_algorithm

_PAYOFF_ROUNDING = 1e-9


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


def unbeaten(bound: float | None, gains: Mapping[str, float], game: Game, payoffs: float) -> float | None:
    """The bound, or None with a warning if one of the `gains`, by source, lies above it.

    Gains are differences of `payoffs` of about this size, and may be off by their rounding.
    """
    rule, rounding = game.rule.name, _PAYOFF_ROUNDING * (game.money.unit + payoffs)
    source = max(gains, key=gains.__getitem__)
    if bound is None or gains[source] <= bound + rounding:
        return bound
    message = f"The bound of {rule}, {bound:.3g}, does not hold: {source} gained {gains[source]:.3g}."
    warnings.warn(message, InputWarning, stacklevel=3)
    return None
