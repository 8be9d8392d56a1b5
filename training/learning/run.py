"""`train`."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.learning.policy import Policy
from devcg_env.core import InputError, InputWarning, Progress, refuse_unknown, validated
from devcg_env.game import Game, play_profile
from devcg_env.scenarios import Settings, with_task
from training.learning import curve
from training.learning.evaluation import measure
from training.learning.folder import (
    AT_THE_END,
    CHECKPOINT,
    POLICY_PLOT,
    RECORD,
    SCENARIO,
    Record,
    claimed,
    files_to_clear,
    opponent_file,
    read_record,
)
from training.learning.opponents import describe_opponents, load_opponents, restore_opponents
from training.learning.plan import Plan
from training.learning.policy_plot import write_policy_plot
from training.learning.saved import Run, load_run
from training.progress import progress_bar
from training.storage import (
    output_folder,
    package_versions,
    replacing,
    stored_settings,
    write_document,
    write_scenario,
)

_SECONDS_BETWEEN_CHECKPOINTS = 2.0


class _Job(NamedTuple):
    game: Game
    plan: Plan
    opponents: dict[int, Any]

    def record(self) -> Record:
        described = describe_opponents(self.opponents)
        return Record(self.plan, stored_settings(self.game), described, package_versions())

    def rehearse(self) -> None:
        """Whatever cannot be played fails here, before any file is touched."""
        target = self.plan.targets(self.game, self.opponents, {})[0]
        draws = self.game.draw_seeded([self.plan.seed])
        target.evaluate(np.zeros((1, target.size)), draws)
        self.plan.starts(self.game)
        play_profile(self.game, {}, draws, warn=True)
        if self.game.settings.spite:
            message = "`spite` weights an env's rewards, and training ignores it. Use the objective 'spite'."
            warnings.warn(message, InputWarning, stacklevel=3)


def _new_job(settings: dict[str, Any], asked: dict[str, Any], opponents: Any) -> _Job:
    game = Game(**settings)
    if asked.get("learners", "one") == "one":
        asked = with_task(settings.get("scenario"), asked)
    plan = validated(Plan, asked).seated(game)
    return _Job(game, plan, load_opponents(opponents, game, plan.agent))


def _resumed_job(folder: Path, settings: dict[str, Any], asked: dict[str, Any], opponents: Any) -> _Job:
    """Whatever is given again must be as it was, but for `steps`."""
    before = read_record(folder)
    if "scenario" in settings:
        # A scenario file can hold settings, which count as given.
        game = Game(**settings)
        settings = {key: getattr(game.settings, key) for key in game.given} | settings
    game = before.game(settings)
    plan = validated(Plan, before.plan.model_dump() | asked).seated(game)
    if opponents is None:
        job = _Job(game, plan, restore_opponents(before.opponents, game, folder))
    else:
        job = _Job(game, plan, load_opponents(opponents, game, plan.agent))
    was, now = before.fixed(), job.record().fixed()
    for key in was:
        if was[key] != now[key]:
            change = "another" if isinstance(was[key], dict) else f"{was[key]!r}, not {now[key]!r}, for"
            raise InputError(
                f"The run in {folder} used {change} `{key}`. Leave that out to resume, or train elsewhere."
            )
    return job


@contextmanager
def _unless_held() -> Iterator[None]:
    """On Windows, a file that is open in a spreadsheet cannot be replaced. That must not end a run."""
    try:
        yield
    except PermissionError as error:
        warnings.warn(f"{error.filename} is out of date: {error.strerror}.", RuntimeWarning, stacklevel=1)


def _write_policy(path: Path, policy: Policy) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        policy.save(file)


def _write_inputs(folder: Path, job: _Job) -> None:
    write_document(folder / RECORD, job.record().to_dict())
    if not (folder / SCENARIO).exists():
        write_scenario(folder / SCENARIO, job.game)
    for agent, opponent in job.opponents.items():
        if isinstance(opponent, Policy):
            _write_policy(folder / opponent_file(agent), opponent)


def _learn(folder: Path, job: _Job, tensorboard: bool, progress: Progress) -> list[Policy]:
    from training.learning.team import Team

    plan, checkpoint = job.plan, folder / CHECKPOINT
    team = Team(*job, checkpoint if checkpoint.exists() else None)
    lessons = [learner.memory.lessons for learner in team.learners]
    curves = dict(zip(curve.learner_names(plan), lessons, strict=True))
    steps, saved_at = plan.steps or team.default_steps, -np.inf

    def save(is_last: bool = False) -> None:
        with _unless_held(), replacing(checkpoint) as draft:
            team.save(draft)
        for name, policy in zip(plan.policy_files(), team.policies(), strict=True):
            # The result must be that of the saved policy.
            with nullcontext() if is_last else _unless_held():
                _write_policy(folder / name, policy)
        with _unless_held():
            curve.write_table(folder / "curve.csv", curves)
        log(curves)

    if team.games < steps:
        for outdated in [*AT_THE_END, *[POLICY_PLOT] * (job.game.settings.type_spread > 0)]:
            (folder / outdated).unlink(missing_ok=True)
    with curve.tensorboard_log(folder / "tensorboard", tensorboard) as log:
        while team.games < steps:
            team.lesson()
            progress(min(1.0, team.games / steps))
            if time.monotonic() - saved_at >= _SECONDS_BETWEEN_CHECKPOINTS:
                save()
                saved_at = time.monotonic()
        save(is_last=True)
    with _unless_held():
        curve.write_plot(folder / "curve.png", curves, plan, job.game.rule.name)
    if job.game.settings.type_spread > 0:
        policies = plan.by_seat(team.policies())
        with _unless_held():
            write_policy_plot(folder / POLICY_PLOT, plan.targets(job.game, job.opponents, policies), policies)
    return team.policies()


def train(
    scenario: Any = None,
    *,
    out: str | os.PathLike[str],
    opponents: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Train an RL attacker, or several at once, and keep the run in the folder `out`.

    Options are the game's settings and: `attacker`, `agent` (one or a list), `objective`, `loss_limit`,
    `learners`, `start`, `steps` and `seed`. The scenario is the default unless given or resumed.
    """
    known = ["scenario", "opponents", "resume", "overwrite", *Plan.model_fields, *Settings.model_fields]
    refuse_unknown("setting", options, known)
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    if tensorboard:
        curve.require_tensorboard()
    asked = {key: value for key, value in options.items() if key in Plan.model_fields and value is not None}
    settings = {key: value for key, value in options.items() if key in Settings.model_fields}
    settings |= {} if scenario is None else {"scenario": scenario}

    folder = Path(out)
    continues = resume and (folder / RECORD).exists()
    if continues:
        job = _resumed_job(folder, settings, asked, opponents)
    else:
        job = _new_job(settings, asked, opponents)
        files_to_clear(folder, job.record(), overwrite)
        if resume:
            warnings.warn(f"{folder} holds no run to resume, so one begins.", InputWarning, stacklevel=2)
    job.rehearse()
    with claimed(output_folder(folder)):
        if not continues:
            # Asked again, since another process may have begun meanwhile.
            for path in files_to_clear(folder, job.record(), overwrite):
                path.unlink(missing_ok=True)
        _write_inputs(folder, job)
        with progress_bar("Training", progress) as report:
            policies = job.plan.by_seat(_learn(folder, job, tensorboard, report))
        with progress_bar("Evaluating", progress) as report:
            result = measure(*job, policies, job.plan.seed, report)
        write_document(folder / "profile.json", result["profile"])
        write_document(folder / "result.json", result)
    return load_run(folder)
