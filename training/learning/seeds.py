"""Training a set of runs that differ only in their seed. Each is a whole run, in a folder of its own."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from devcg_env.core import InputError, silent
from training.learning.folder import (
    HISTORY,
    PROGRESS_CSV,
    PROGRESS_PLOT,
    RECORD,
    RESULT,
    read_record,
    seed_folder,
)
from training.learning.history import progress_csv, read_history
from training.learning.job import Job
from training.learning.one_seed import AfterUpdate, finish, learn
from training.learning.progress_plot import progress_plot
from training.learning.summary import over_seeds
from training.learning.team import Team
from training.learning.writing import run_folder, unless_held
from training.output import OutputFolder
from training.processes import Ask, Died, in_processes
from training.storage import read_document


class _Seed(NamedTuple):
    job: Job
    path: Path
    continues: bool
    overwrite: bool


def _train_seed(tensorboard: bool, seed: _Seed, ask: Ask) -> None:
    job = seed.job
    team = Team(job.game, job.plan, job.opponents)
    with run_folder(seed.path, job, seed.continues, seed.overwrite) as folder:
        learn(folder, job, team, tensorboard, lambda rows, share: ask((rows, share)))
        finish(folder, job, team, silent)


def _unfinished(path: Path, job: Job, steps: int, resume: bool, overwrite: bool) -> Iterator[_Seed]:
    for seed in job.record().each_seed():
        own, place = job.of_seed(seed), path / seed_folder(seed)
        continues = resume and (place / RECORD).exists()
        if continues and read_record(place).fixed() != own.record().fixed():
            raise InputError(f"{place} holds another run than its set's. Move it away to resume the set.")
        has_ended = continues and (place / RESULT).exists() and (place / HISTORY).exists()
        if not has_ended or max(read_history(place / HISTORY).standings) < steps:
            yield _Seed(own, place, continues, overwrite)


def train_seeds(
    folder: OutputFolder,
    job: Job,
    steps: int,
    after_update: AfterUpdate,
    *,
    jobs: int,
    resume: bool,
    overwrite: bool,
    tensorboard: bool,
) -> dict[str, Any]:
    """Train the seeds that have not played `steps` games, and write the rows and the result of them all."""
    seeds = list(_unfinished(folder.path, job, steps, resume, overwrite))
    shares = {seed.path: 0.0 for seed in seeds}

    def answer(seed: _Seed, question: Any) -> bool:
        rows, shares[seed.path] = question
        return after_update(rows, sum(shares.values()) / len(shares))

    work = partial(_train_seed, tensorboard)
    if seeds:
        folder.remove(RESULT, PROGRESS_CSV, PROGRESS_PLOT)
    if jobs == 1:
        for seed in seeds:
            work(seed, partial(answer, seed))
    else:
        with closing(in_processes(work, seeds, jobs, answer)) as finished:
            for seed, outcome in finished:
                if isinstance(outcome, Died):
                    raise InputError(f"Seed {seed.job.plan.seed} did not finish. {outcome.reason}")

    places = {seed: folder.path / seed_folder(seed) for seed in job.record().each_seed()}
    histories = [read_history(place / HISTORY) for place in places.values()]
    with unless_held():
        folder.write(PROGRESS_CSV, progress_csv(histories))
    with unless_held():
        folder.write(PROGRESS_PLOT, progress_plot(histories, job.plan, job.game))
    result = over_seeds({seed: read_document(place / RESULT) for seed, place in places.items()})
    folder.write(RESULT, result)
    return result
