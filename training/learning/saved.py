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
from training.learning.folder import HISTORY, RESULT, Record, read_record, seed_folder
from training.learning.history import ProgressRow, read_history
from training.learning.opponents import load_opponents, restore_opponents
from training.learning.policies import load_policies, policy_for
from training.learning.summary import over_seeds
from training.progress import progress_bar
from training.storage import read_document


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `train` and `load_run` return. It is also an opponent, for the envs and for `train`."""

    folder: Path
    _policies: dict[int, LearnedPolicy]
    result: dict[str, Any] | None  # None while the run is unfinished
    _record: Record
    _seeds: "dict[int, Run] | None" = None  # of a set

    @property
    def seeds(self) -> "dict[int, Run]":
        """The runs of a set that have begun, by seed. A single run has itself."""
        return {self._record.plan.seed: self} if self._seeds is None else self._seeds

    @property
    def policies(self) -> dict[int, LearnedPolicy]:
        """By the index of the seat."""
        if self._seeds is not None:
            first = self._record.plan.seed
            raise InputError(
                f"{self.folder} holds a run for each seed. Choose one, as in `run.seeds[{first}]`."
            )
        return self._policies

    @property
    def progress(self) -> list[ProgressRow]:
        """The rows of `progress.csv`: one for each seed, count of games and agent."""
        files = [run.folder / HISTORY for run in self.seeds.values()]
        return [row for file in files if file.exists() for row in read_history(file).rows()]

    def __repr__(self) -> str:
        return f"load_run({str(self.folder)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Arguments that build the run's game in any env. Pass opponents and your own code again."""
        settings, plan = dict(self._record.settings), self._record.plan
        policies = [policy for run in self.seeds.values() for policy in run.policies.values()]
        if all(isinstance(policy, SearchPolicy) for policy in policies):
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
            raise InputError("These learners have a policy each: use `policies[index]`.")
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
        if self._seeds is not None:
            if not self._seeds:
                raise InputError(f"The set in {self.folder} has no policy yet. Continue it with `--resume`.")
            asked = {"opponents": opponents, "seed": seed, "progress": progress, **settings}
            return over_seeds({own: run.evaluate(**asked) for own, run in self._seeds.items()})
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
    record = read_record(folder)
    result = read_document(folder / RESULT) if (folder / RESULT).exists() else None
    if not record.seeds:
        return Run(folder, load_policies(folder), result, record)
    places = {seed: folder / seed_folder(seed) for seed in record.each_seed()}
    last_policy = record.plan.policy_files()[-1]
    begun = {seed: load_run(place) for seed, place in places.items() if (place / last_policy).exists()}
    return Run(folder, {}, result, record, begun)
