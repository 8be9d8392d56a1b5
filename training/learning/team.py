"""The learners of a run: one attacker, independent learners, or one policy in self-play.

Several learners take turns. Each explores in its own seat while the others play their current policies.
"""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from agents.learning.chance import wants_many_draws
from agents.learning.learner import Learner
from agents.learning.policy import Policy
from devcg_env.core import InputError
from devcg_env.game import Game
from training.learning.plan import Plan

# Half a lone learner's default, since these learners never restart.
_STEPS_PER_SEAT = 5000
# Where draws are cheap, a policy of the type gets this many times the games.
_MANY_DRAWS = 40


def _member(index: int) -> str:
    return f"model_{index}.zip"


class Team:
    def __init__(self, game: Game, plan: Plan, opponents: dict[int, Any], checkpoint: Path | None) -> None:
        self.game, self.plan, self.opponents = game, plan, opponents
        seats = self._seats({})
        seeds = [plan.seed, *np.random.default_rng(plan.seed).integers(2**31, size=len(seats) - 1).tolist()]
        if checkpoint is None:
            self.learners = [
                Learner(plan.attacker, targets, seed, start=start)
                for targets, seed, start in zip(seats, seeds, plan.starts(game), strict=True)
            ]
            return
        try:
            with zipfile.ZipFile(checkpoint) as archive:
                models = [io.BytesIO(archive.read(_member(index))) for index in range(len(seats))]
        except (zipfile.BadZipFile, KeyError) as error:
            raise InputError(f"{checkpoint} is damaged ({error}). Delete it to start again.") from None
        self.learners = [Learner(plan.attacker, *each) for each in zip(seats, seeds, models, strict=True)]

    def _seats(self, policies: dict[int, Policy]) -> list[list[Any]]:
        """Each learner's targets."""
        targets = self.plan.targets(self.game, self.opponents, policies)
        return [targets] if self.plan.learners == "self-play" else [[target] for target in targets]

    @property
    def games(self) -> int:
        """Played by the learner that has played fewest."""
        return min(learner.memory.games if learner.memory.lessons else 0 for learner in self.learners)

    @property
    def default_steps(self) -> int:
        first = self.learners[0]
        is_alone = self.plan.learners == "one"
        steps = first.algorithm.default_steps if is_alone else _STEPS_PER_SEAT * len(first.targets)
        return steps * (_MANY_DRAWS if wants_many_draws(self.game) else 1)

    def policies(self) -> list[Policy]:
        """One per learner: a lone one's best, or else a recent one, since the best met other opponents."""
        if self.plan.learners == "one":
            return [self.learners[0].best_policy()]
        return [learner.mean_policy() for learner in self.learners]

    def lesson(self) -> None:
        is_alone = self.plan.learners == "one"
        for index, learner in enumerate(self.learners):
            if not is_alone:
                learner.targets = self._seats(self.plan.by_seat([each.policy() for each in self.learners]))[
                    index
                ]
            learner.lesson(is_alone)

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            for index, learner in enumerate(self.learners):
                model = io.BytesIO()
                learner.save(model)
                archive.writestr(_member(index), model.getvalue())
