"""A saved run: its policies, its result, and other games to try it in. Loading one unpickles nothing."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.learning.policy import LearnedPolicy, SearchPolicy
from devcg_env.core import Array, InputError, generator
from devcg_env.envs import ENV_DEFAULTS, ENV_VERSION, Episodes
from training import released
from training.learning.evaluation import measure
from training.learning.folder import Record, read_record
from training.learning.opponents import load_opponents, restore_opponents
from training.learning.policies import load_policies, policy_for
from training.progress import progress_bar
from training.storage import read_document


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `train` and `load_run` return. It is also an opponent, for the envs and for `train`."""

    folder: Path
    policies: dict[int, LearnedPolicy]  # by the index of the seat
    result: dict[str, Any] | None  # None while the run is unfinished
    _record: Record

    def __repr__(self) -> str:
        return f"load_run({str(self.folder)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Arguments that build the run's game in any env. Pass opponents and your own code again."""
        settings, plan = dict(self._record.settings), self._record.plan
        if all(isinstance(policy, SearchPolicy) for policy in self.policies.values()):
            return settings
        if settings.get("reward") == ENV_DEFAULTS[ENV_VERSION]["reward"]:
            del settings["reward"]  # Each version of the envs then gives its own.
        if plan.learners == "one":
            settings["role"] = plan.model_dump(include={"agent", "objective", "loss_limit"})
        return settings

    @property
    def policy(self) -> LearnedPolicy:
        """A function from observations to actions."""
        if len(set(self.policies.values())) > 1:
            raise InputError("Independent learners have a policy each: use `policies[index]`.")
        return next(iter(self.policies.values()))

    def policy_for(self, agent: int) -> LearnedPolicy:
        return policy_for(self.policies, agent)

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        return self.policy_for(agent).bind(episodes, agent)

    def evaluate(
        self, *, opponents: Any = None, seed: int = 0, progress: bool = False, **settings: Any
    ) -> dict[str, Any]:
        """The result, without further learning, in the run's game with `settings` changed."""
        generator(seed)
        game = self._record.game(released.judging_settings(self._record.former_attacker) | settings)
        plan = self._record.plan.seated(game)
        if opponents is None:
            seats = restore_opponents(self._record.opponents, game, self.folder)
        else:
            seats = load_opponents(opponents, game, plan.agent)
        with progress_bar("Evaluating", progress) as report:
            return measure(game, plan, seats, self.policies, int(seed or 0), report)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """The run that `train` left in `folder`. An unfinished one has its last checkpoint's policy.

    Args:
        folder: What was given to `train` as `out`.
    """
    folder = Path(folder).absolute()
    result = folder / "result.json"
    return Run(
        folder, load_policies(folder), read_document(result) if result.exists() else None, read_record(folder)
    )
