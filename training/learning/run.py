"""The command `train`, which trains attackers and keeps the run in a folder."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from devcg_env.core import InputError, InputWarning, Progress, counted, refuse_unknown
from devcg_env.scenarios import Settings, shows_keywords
from training.learning import curve
from training.learning.folder import RECORD, holds_run
from training.learning.history import ProgressRow
from training.learning.job import new_job, resumed_job
from training.learning.one_seed import finish, learn
from training.learning.plan import Plan, TrainingOptions
from training.learning.saved import Run, load_run
from training.learning.seeds import train_seeds
from training.learning.summary import collapse_warning
from training.learning.writing import refuse_to_replace, run_folder
from training.processes import check_jobs
from training.progress import progress_bar

Callback = Callable[[list[ProgressRow]], object]


def _after_update(callback: Callback | None, report: Progress, rows: list[ProgressRow], share: float) -> bool:
    report(share)
    answer = None if callback is None else callback(rows)
    return not (answer is False or answer is np.False_)


def _check_arguments(seeds: object, jobs: object, callback: object, resume: bool, overwrite: bool) -> None:
    check_jobs(jobs)
    if seeds is not None and not (type(seeds) is int and seeds >= 1):
        raise InputError(f"seeds says how many runs to make, from `seed` on. It cannot be {seeds!r}.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of a list of rows, not {type(callback).__name__}.")
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")


@shows_keywords(Plan, Settings)
def train(
    scenario: Any = None,
    *,
    out: str | os.PathLike[str],
    opponents: Any = None,
    seeds: int | None = None,
    jobs: int = 1,
    callback: Callback | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
    **options: Unpack[TrainingOptions],
) -> Run:
    """Train an attacker, or several at once, and keep the run in a folder.

    Args:
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example, or that of the run that is resumed.
        out: The run's folder.
        opponents: What the other agents play: a script, a run, a policy, or a profile whose entries may be
            those too. By default the truth.
        seeds: Make so many runs, from `seed` on, each in a folder under `out`.
        jobs: How many processes train those seeds. With several, call this under
            `if __name__ == "__main__":`.
        callback: Is called in this process after each update, with its rows of `progress.csv`. If it returns
            False, that seed's training ends there.
        resume: Continue the run in `out`. Only `steps` and `seeds` may change.
        overwrite: Replace the run in `out`.
        tensorboard: Also log to `out`/tensorboard.
        progress: Whether to show a progress bar.
    """
    known = ["scenario", "opponents", "seeds", "jobs", "callback", "resume", "overwrite"]
    known += [*Plan.model_fields, *Settings.model_fields]
    refuse_unknown("setting", options, known)
    _check_arguments(seeds, jobs, callback, resume, overwrite)
    if tensorboard:
        curve.require_tensorboard()
    asked: dict[str, Any] = {
        key: value for key, value in options.items() if key in Plan.model_fields and value is not None
    }
    settings: dict[str, Any] = {key: value for key, value in options.items() if key in Settings.model_fields}
    settings.pop("role", None)  # It is for envs. A run has `agent` and `objective`.
    settings |= {} if scenario is None else {"scenario": scenario}

    path = Path(out)
    continues = resume and (path / RECORD).exists()
    if continues:
        job = resumed_job(path, settings, asked, opponents, seeds)
    else:
        job = new_job(settings, asked, opponents, seeds)
        if holds_run(path) and not overwrite:
            refuse_to_replace(path)
        if resume:
            warnings.warn(f"{path} holds no run to resume, so one begins.", InputWarning, stacklevel=2)
    team = job.rehearsed_team()
    with run_folder(path, job, continues, overwrite) as folder:
        if job.seeds:
            with progress_bar(f"Training {counted(job.seeds, 'seed')}", progress) as report:
                result = train_seeds(
                    folder,
                    job,
                    job.plan.steps or team.default_steps,
                    partial(_after_update, callback, report),
                    jobs=jobs or 1,
                    resume=continues,
                    overwrite=overwrite,
                    tensorboard=tensorboard,
                )
        else:
            with progress_bar("Training", progress) as report:
                learn(folder, job, team, tensorboard, partial(_after_update, callback, report))
            with progress_bar("Evaluating", progress) as report:
                result = finish(folder, job, team, report)
    if message := collapse_warning(result):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return load_run(path)
