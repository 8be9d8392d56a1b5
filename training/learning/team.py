"""The learners of a run: one attacker, one in each seat, or one policy in self-play.

Simultaneous learners explore in the same games. Independent ones take turns: each explores in its own seat
while the others play their current policies.
"""

import io
import pickle
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np

from agents.learning.arrays import UNREADABLE
from agents.learning.es.strategy import EvolutionStrategy
from agents.learning.learner import Learner, games_played
from agents.learning.policy import LearnedPolicy
from agents.released import restore_search
from agents.target import Target
from devcg_env.core import Array, InputError
from devcg_env.game import Game
from training.learning.plan import Plan

if TYPE_CHECKING:
    from agents.learning.simultaneous import SimultaneousLearners
    from agents.learning.stock import StockLearner


class Team:
    def __init__(self, game: Game, plan: Plan, opponents: dict[int, Any]) -> None:
        self.game, self.plan, self.opponents = game, plan, opponents
        starts = plan.starts(game)
        seeds = [plan.seed, *np.random.default_rng(plan.seed).integers(2**31, size=len(starts) - 1).tolist()]
        self.learners = [self._learner(index, seeds[index], start) for index, start in enumerate(starts)]
        self._together = self._simultaneous() if plan.learners == "simultaneous" else None

    def _simultaneous(self) -> "SimultaneousLearners":
        from agents.learning.simultaneous import SimultaneousLearners

        plan = self.plan
        assert plan.loss_limit is not None
        return SimultaneousLearners(
            self.game, plan.by_seat(self.learners), plan.objective, plan.loss_limit, self.opponents
        )

    def _learner(self, index: int, seed: int, start: Array | None) -> Learner:
        plan, is_alone = self.plan, self.plan.learners == "one"
        if plan.attacker == "es":
            return EvolutionStrategy(partial(self._targets, index), seed, is_alone, start)
        from agents.learning.stock import StockLearner

        seats = [plan.agent[index]] if plan.has_learner_per_seat else plan.agent
        assert plan.loss_limit is not None
        return StockLearner(
            plan.attacker,
            self.game,
            seats,
            plan.objective,
            plan.loss_limit,
            self.opponents,
            seed,
            is_alone,
            start,
        )

    def _targets(self, index: int, policies: Mapping[int, Any]) -> list[Target]:
        targets = self.plan.targets(self.game, self.opponents, dict(policies))
        return targets if self.plan.learners == "self-play" else [targets[index]]

    @property
    def games(self) -> int:
        """Played by the learner that has played fewest."""
        return min(map(games_played, self.learners))

    @property
    def default_steps(self) -> int:
        return self.learners[0].default_games

    def policies(self) -> list[LearnedPolicy]:
        """The one that each learner keeps."""
        return [learner.kept_policy() for learner in self.learners]

    def current_policies(self) -> dict[int, LearnedPolicy]:
        """By seat."""
        return self.plan.by_seat([learner.policy() for learner in self.learners])

    def update(self) -> None:
        if self._together:
            self._together.update()
            return
        for learner in self.learners:
            learner.update({} if self.plan.learners == "one" else self.current_policies())

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            for index, learner in enumerate(self.learners):
                arrays = io.BytesIO()
                learner.save(arrays)
                archive.writestr(f"learner_{index}.npz", arrays.getvalue())

    def save_model(self, index: int, file: IO[bytes]) -> None:
        """Write the policy that a stock learner keeps, as Stable-Baselines3 saves a model."""
        cast("StockLearner", self.learners[index]).save_model(file)

    def restore(self, path: Path) -> None:
        """From what `save` wrote, or from a released checkpoint. Neither can run code."""
        try:
            with zipfile.ZipFile(path) as archive:
                for index, learner in enumerate(self.learners):
                    released = f"model_{index}.zip"
                    if isinstance(learner, EvolutionStrategy) and released in archive.namelist():
                        restore_search(learner, io.BytesIO(archive.read(released)))
                    else:
                        learner.restore(io.BytesIO(archive.read(f"learner_{index}.npz")))
        except InputError:
            raise
        except (*UNREADABLE, pickle.UnpicklingError, AttributeError, RuntimeError) as error:
            raise InputError(f"{path} is damaged ({error}). Delete it to start again.") from None
