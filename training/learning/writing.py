"""Holding a run's folder, and writing to it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from agents.learning.policy import LearnedPolicy
from devcg_env.core import InputError
from training.learning import curve
from training.learning.folder import (
    CHECKPOINT,
    RECORD,
    SCENARIO,
    holds_run,
    opponent_file,
    read_record,
    seed_folder,
)
from training.learning.job import Job
from training.output import OutputFolder, output_folder
from training.storage import ForeignFileError, own_record, scenario_text


@contextmanager
def unless_held() -> Iterator[None]:
    """Go on if a spreadsheet holds a file open, as on Windows, or has saved over it."""
    try:
        yield
    except PermissionError as error:
        warnings.warn(f"{error.filename} is out of date: {error.strerror}.", RuntimeWarning, stacklevel=1)
    except ForeignFileError as error:
        warnings.warn(str(error), RuntimeWarning, stacklevel=1)


def write_policy(folder: OutputFolder, name: str, policy: LearnedPolicy) -> None:
    with folder.writing(name) as draft, draft.open("wb") as file:
        policy.save(file)


def refuse_to_replace(path: Path) -> NoReturn:
    raise InputError(
        f"{path} already holds a run. Continue it with --resume, replace it with --overwrite, "
        "or choose another folder."
    )


def _remove_seeds(path: Path) -> None:
    """Delete our files from the runs of a set that is being replaced."""
    for seed in read_record(path).each_seed() if own_record(path / RECORD).get("seeds") else ():
        if (place := path / seed_folder(seed)).is_dir():
            with output_folder(place, "train", ()) as folder:
                folder.remove(CHECKPOINT, "*")
                curve.remove_logs(folder)


@contextmanager
def run_folder(path: Path, job: Job, continues: bool, overwrite: bool) -> Iterator[OutputFolder]:
    """Hold the folder, clear it unless its run continues, and write what the run starts from."""
    record = job.record()
    has_scenario = isinstance(record.settings["scenario"], dict)
    names = {*record.files(), *[SCENARIO] * (has_scenario and not continues)}
    # A record that was edited, such as to change `steps`, is still the run's.
    adopted = {RECORD} if holds_run(path) else set()
    with output_folder(path, "train", names - adopted) as folder:
        folder.adopt(*adopted)
        if not continues and folder.find("*"):
            if not overwrite:
                refuse_to_replace(path)
            _remove_seeds(path)
            folder.remove(CHECKPOINT, "*")  # The checkpoint goes first, so half a run cannot resume.
            curve.remove_logs(folder)
        folder.write(RECORD, record.to_dict())
        if has_scenario and not (path / SCENARIO).exists():
            folder.write(SCENARIO, scenario_text(job.game))
        for agent, opponent in job.opponents.items():
            if isinstance(opponent, LearnedPolicy):
                write_policy(folder, opponent_file(agent), opponent)
        yield folder
