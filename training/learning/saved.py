"""A saved run: its policies, its result, and other games to try it in. Loading one unpickles nothing."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.learning.policy import Policy
from devcg_env.core import Array, InputError, generator
from devcg_env.envs import Episodes
from training.learning.evaluation import measure
from training.learning.folder import Record, read_record
from training.learning.opponents import load_opponents, load_policies, policy_for, restore_opponents
from training.progress import progress_bar
from training.storage import read_document


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """It is also an opponent, for the envs and for `train`."""

    folder: Path
    policies: dict[int, Policy]  # by the index of the seat
    result: dict[str, Any] | None  # None while the run is unfinished
    _record: Record

    def __repr__(self) -> str:
        return f"load_run({str(self.folder)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Arguments that build the run's game in any env. Your own code is only named: pass it again."""
        return dict(self._record.settings)

    @property
    def policy(self) -> Policy:
        """A function from observations to actions."""
        if len(set(self.policies.values())) > 1:
            raise InputError("Independent learners have a policy each: use `policies[index]`.")
        return next(iter(self.policies.values()))

    def policy_for(self, agent: int) -> Policy:
        return policy_for(self.policies, agent)

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        return self.policy_for(agent).bind(episodes, agent)

    def evaluate(
        self, *, opponents: Any = None, seed: int = 0, progress: bool = False, **settings: Any
    ) -> dict[str, Any]:
        """The result, without further learning, in the run's game with `settings` changed."""
        generator(seed)
        game = self._record.game(settings)
        plan = self._record.plan.seated(game)
        if opponents is None:
            seats = restore_opponents(self._record.opponents, game, self.folder)
        else:
            seats = load_opponents(opponents, game, plan.agent)
        with progress_bar("Evaluating", progress) as report:
            return measure(game, plan, seats, self.policies, int(seed or 0), report)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """The run that `train` left in `folder`. An unfinished one has its last checkpoint's policy."""
    folder = Path(folder).absolute()
    result = folder / "result.json"
    return Run(
        folder, load_policies(folder), read_document(result) if result.exists() else None, read_record(folder)
    )
