"""What an attacker can want."""

from collections.abc import Sequence

import numpy as np

from devcg_env.core import Array, InputError, unknown

OBJECTIVES = ("gain", "spite", "coalition")


def check_objective(objective: str, seats: Sequence[int], given: Sequence[str | int]) -> None:
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    if len(set(seats)) != len(seats) or (len(seats) > 1) != (objective == "coalition"):
        wanted = "two or more different agents" if objective == "coalition" else "exactly one agent"
        raise InputError(f"The objective {objective!r} takes {wanted}, not {list(given)}.")


def gain_and_harm(gains: Array, seats: Sequence[int]) -> tuple[Array, Array]:
    """From `gains[game, agent]`: the seats' joint gain, and the others' total loss."""
    return gains[:, seats].sum(1), -np.delete(gains, seats, axis=1).sum(1)


def objective_value(objective: str, gain: Array, harm: Array, loss_limit: float) -> Array:
    """Spite wants the most harm at an own loss within the limit. Past that, its value is minus the excess."""
    excess = -gain - loss_limit
    return np.where(excess > 0, -excess, harm) if objective == "spite" else gain


def with_spite(gain: Array, harm: Array, spite: float, agents: int) -> Array:
    """A lone agent's gain, plus `spite` times the others' mean loss. `harm` is their total loss."""
    return gain + spite * harm / max(agents - 1, 1) if spite else gain


def what_is_wanted(objective: str, loss_limit: float = 0.0, spite: float = 0.0) -> str:
    """What a lone agent maximises, in words."""
    if objective == "spite":
        return f"harm to the others, at an own loss of at most {loss_limit:g}"
    return f"own payoff plus {spite:g} times the others' mean loss" if spite else "own payoff"
