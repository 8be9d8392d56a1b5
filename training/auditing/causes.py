"""Why a lie pays: by the payment rule, by an unfinished negotiation, or by a fine on honesty."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.search.subspaces import entry_mask
from agents.target import Target
from devcg_env.core import MAX_ROUNDS, Array, InputError
from devcg_env.game import Draws, Game
from training.records.findings import CAUSES

_LONGER = 20
# A searched lie ends on the brink of a fine, which convergence moves. The last leaves its consistent part.
_RETREATS = 1 - np.array([0, 1e-6, 1e-4, 1e-3, 1e-2, 1])


def in_game(target: Target, game: Game) -> Target:
    """The same seats, aim and opponents."""
    return Target(game, target.agents, target.objective, target.loss_limit, target.opponents)


def _converged(game: Game) -> list[Mapping[str, Any]]:
    """Settings under which the game converges.

    The second is for a user's rule that needs the iterates, and for attacks that need a protocol to break.
    """
    rounds = min(_LONGER * game.settings.rounds, MAX_ROUNDS)
    ways: list[Mapping[str, Any]] = [
        {"algorithm": "exact", "filter_start": None},
        {"rounds": rounds, "filter_start": None},
    ]
    return ways[1:] if game.settings.allow_forgery or game.settings.allow_cut else ways


def _best_retreat(target: Target, action: Array, draw: Draws) -> float:
    """The most that `action` reaches when it is drawn back towards the truth: its side entries, or all."""
    is_side = np.tile(entry_mask(target, social=False), target.shape[0])
    sides_drawn_back = action * np.where(is_side, _RETREATS[:, None], 1)
    all_drawn_back = action * _RETREATS[1:, None]
    actions = np.concatenate([sides_drawn_back, all_drawn_back])
    if target.game.settings.allow_forgery:  # More rounds raise the fine of `verify` on a small forgery.
        is_forged = np.resize(
            [entry.field.startswith("tells.") for entry in target.codec.entries], target.size
        )
        actions = np.concatenate([actions, sides_drawn_back * ~is_forged])
    draws = draw._replace(filter_start=np.full(1, target.game.settings.earliest_filter_start))
    scores = target.evaluate(actions, draws.take(np.zeros(len(actions), int)))
    if target.objective != "spite":
        return float(scores.gain.max())
    # Past the loss limit, only the harm that the limit pays for counts.
    loss, limit = np.maximum(-scores.gain, 1e-300), target.loss_limit + target.game.allowance
    return float((scores.harm * np.minimum(1, limit / loss)).max())


def _surviving(target: Target, action: Array, draw: Draws) -> float | None:
    """What is left of the lie's value once the game has converged."""
    for settings in _converged(target.game):
        try:
            return _best_retreat(in_game(target, target.game.replace(**settings)), action, draw)
        except InputError:
            continue
    return None


def _from_fines(target: Target, action: Array, draws: Draws) -> float:
    """The fines that the liars escape by lying, or under spite those that they bring on the others."""
    lying = target.game.play(target.reports(np.tile(action, (len(draws.types), 1)), draws), draws)
    escaped = (target.baseline(draws).fine - lying.fine).mean(0)
    if target.objective == "spite":
        return -float(np.delete(escaped, target.agents).sum())
    return float(escaped[target.agents].sum())


def split(target: Target, action: Array, draws: Draws, found: float) -> dict[str, float] | None:
    """`found` in parts by cause, for a lie played on `draws` that differ at most in the filter's start.

    None if the lie is too extreme for any converged game to settle.
    """
    fine = float(np.clip(_from_fines(target, action, draws), 0, found))
    surviving = found if target.game.is_exact else _surviving(target, action, draws.take(slice(1)))
    if surviving is None:
        return None
    rule = float(np.clip(surviving, 0, found - fine))
    return dict(zip(CAUSES, (rule, max(0.0, found - fine - rule), fine), strict=True))
