"""Lies that are known already, such as another rule's witnesses, as an attacker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.search.trials import Trials, common_draws
from agents.target import Attack, Target
from devcg_env.core import Array, InputError, Progress, generator


def action_for(target: Target, profile: dict[str, Any], types: Array) -> Array:
    """The attack that plays the controlled agents' entries of a profile."""
    problem = target.game.problem
    own = {name: entry for name, entry in profile.items() if problem.agent_index(name) in target.agents}
    stages = target.codec.from_profile(own, types)[:, target.agents]
    if len(stages) not in (1, target.shape[0]):
        raise InputError(f"No action plays this profile's {len(stages)} stages. See `strategy` and `stages`.")
    return np.broadcast_to(stages, target.shape).ravel()


@dataclass(frozen=True)
class KnownLies:
    profiles: list[dict[str, Any]]
    name: str = "witnesses"

    def actions(self, target: Target) -> Array:
        return np.array([action_for(target, each, target.game.problem.types) for each in self.profiles])

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        draws = common_draws(target, generator(seed))
        trials = Trials(target, draws, len(self.profiles) * len(draws.types), progress)
        trials.values(self.actions(target))
        return Attack(trials.attack().policy, trials.games)
