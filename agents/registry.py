"""Attackers by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from agents.learning.es.strategy import ESAttacker
from agents.scripted import SCRIPTS
from agents.search.evolution import CMASearch
from agents.search.grid import GridSearch
from agents.search.multistart import SLSQPSearch
from agents.search.refine import per_draw_search, polish
from agents.target import Attack, Attacker, Target
from devcg_env.core import InputError, Progress, is_reference, unknown, users_object

__all__ = ["ATTACKER_NAMES", "LEARNER_NAMES", "STOCK_NAMES", "make_attacker", "per_draw_search", "polish"]

STOCK_NAMES = ("ppo", "sac", "td3", "recurrent-ppo")
LEARNER_NAMES = ("es", *STOCK_NAMES)


@dataclass(frozen=True)
class StockAttacker:
    """Imports torch only once it attacks."""

    name: str

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        from agents.learning.stock import attack

        return attack(self.name, target, seed, steps, progress)


_BUILT_IN: dict[str, Callable[[], Attacker]] = {
    **SCRIPTS,
    "grid": GridSearch,
    "cma": CMASearch,
    "slsqp": SLSQPSearch,
    "es": ESAttacker,
    **{name: partial(StockAttacker, name) for name in STOCK_NAMES},
}
ATTACKER_NAMES = tuple(_BUILT_IN)


def make_attacker(attacker: Any) -> Attacker:
    """From a built-in name, an object with `attack`, or `file.py:name`."""
    if isinstance(attacker, str) and not is_reference(attacker):
        if attacker not in _BUILT_IN:
            raise unknown("attacker", attacker, ATTACKER_NAMES)
        return _BUILT_IN[attacker]()
    found = users_object(attacker)
    if not callable(getattr(found, "attack", None)):
        raise InputError(
            "attacker must be a name, or an object with `attack(target, seed, steps, progress)`, "
            f"not {attacker!r}."
        )
    return found
