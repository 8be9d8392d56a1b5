"""The command `train`, which trains attackers and keeps the run in a folder."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Unpack

import numpy as np

from agents.learning.episode_scores import play_episodes
from agents.learning.policy import LearnedPolicy
from devcg_env.core import InputError, InputWarning, Progress, refuse_unknown, validated
from devcg_env.envs import Seating
from devcg_env.game import Game, play_profile
from devcg_env.scenarios import Settings, shows_keywords, with_task
from training import released
from training.learning import curve
from training.learning.evaluation import measure
from training.learning.folder import (
    AT_THE_END,
    CHECKPOINT,
    EPISODE_PLOT,
    POLICY_PLOT,
    RECORD,
    SCENARIO,
    Record,
    holds_run,
    opponent_file,
    read_record,
)
from training.learning.opponents import describe_opponents, load_opponents, restore_opponents
from training.learning.plan import Plan, TrainingOptions
from training.learning.policy_plot import episode_plot, policy_plot
from training.learning.saved import Run, load_run
from training.learning.team import Team
from training.output import OutputFolder, output_folder
from training.progress import progress_bar
from training.storage import ForeignFileError, package_versions, scenario_text, stored_settings

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_MOST_TIME_SAVING = 0.05  # as a share; a large replay buffer is saved less often


class _Job(NamedTuple):
    game: Game
    plan: Plan
    opponents: dict[int, Any]
    former_attacker: str | None = None

    def record(self) -> Record:
        described = describe_opponents(self.opponents)
        return Record(
            self.plan, stored_settings(self.game), described, package_versions(), self.former_attacker
        )

    def rehearsed_team(self) -> Team:
        """Build the team and play once, so that what cannot be played fails before any file is touched."""
        game, plan = self.game, self.plan
        draws = game.draw_seeded([plan.seed])
        next(play_episodes(Seating(game, plan.agent, self.opponents, fixed=True), None, draws))
        team = Team(game, plan, self.opponents)
        play_profile(game, {}, draws, warn=True)
        if game.settings.spite and (plan.objective != "gain" or plan.attacker == "es"):
            message = "`spite` weights an env's rewards for the objective 'gain', so this run ignores it."
            warnings.warn(message, InputWarning, stacklevel=3)
        return team


def _new_job(settings: dict[str, Any], asked: dict[str, Any], opponents: Any) -> _Job:
    game = Game(**settings)
    if asked.get("learners", "one") == "one":
        asked = with_task(settings.get("scenario"), asked)
    plan = validated(Plan, asked).seated(game)
    game = plan.as_played(game)
    return _Job(game, plan, load_opponents(opponents, game, plan.agent))


def _resumed_job(folder: Path, settings: dict[str, Any], asked: dict[str, Any], opponents: Any) -> _Job:
    """Rebuild the folder's job. Whatever is given again must be as it was, except `steps`."""
    before = read_record(folder)
    if "scenario" in settings:
        # A scenario file can hold settings, which count as given.
        game = Game(**settings)
        settings = {key: getattr(game.settings, key) for key in game.given} | settings
    game = before.game(settings)
    asked = released.current_options(before.former_attacker, asked)
    plan = validated(Plan, before.plan.model_dump() | asked).seated(game)
    if opponents is None:
        seats = restore_opponents(before.opponents, game, folder)
    else:
        seats = load_opponents(opponents, game, plan.agent)
    job = _Job(game, plan, seats, before.former_attacker)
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
    """Go on if a spreadsheet holds a file open, as on Windows, or has saved over it."""
    try:
        yield
    except PermissionError as error:
        warnings.warn(f"{error.filename} is out of date: {error.strerror}.", RuntimeWarning, stacklevel=1)
    except ForeignFileError as error:
        warnings.warn(str(error), RuntimeWarning, stacklevel=1)


def _write_policy(folder: OutputFolder, name: str, policy: LearnedPolicy) -> None:
    with folder.writing(name) as draft, draft.open("wb") as file:
        policy.save(file)


def _refuse_to_replace(path: Path) -> NoReturn:
    raise InputError(
        f"{path} already holds a run. Continue it with --resume, replace it with --overwrite, "
        "or choose another folder."
    )


@contextmanager
def _run_folder(path: Path, job: _Job, continues: bool, overwrite: bool) -> Iterator[OutputFolder]:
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
                _refuse_to_replace(path)
            folder.remove(CHECKPOINT, "*")  # The checkpoint goes first, so half a run cannot resume.
            curve.remove_logs(folder)
        folder.write(RECORD, record.to_dict())
        if has_scenario and not (path / SCENARIO).exists():
            folder.write(SCENARIO, scenario_text(job.game))
        for agent, opponent in job.opponents.items():
            if isinstance(opponent, LearnedPolicy):
                _write_policy(folder, opponent_file(agent), opponent)
        yield folder


def _learn(folder: OutputFolder, job: _Job, team: Team, tensorboard: bool, progress: Progress) -> None:
    plan, checkpoint = job.plan, folder.path / CHECKPOINT
    if checkpoint.exists():
        team.restore(checkpoint)
    curves = dict(zip(curve.learner_names(plan), (learner.curve for learner in team.learners), strict=True))
    steps, next_save = plan.steps or team.default_steps, -np.inf

    def save(is_last: bool = False) -> None:
        with _unless_held(), folder.writing(CHECKPOINT) as draft:
            team.save(draft)
        for name, policy in zip(plan.policy_files(), team.policies(), strict=True):
            # The result must be that of the saved policy.
            with nullcontext() if is_last else _unless_held():
                _write_policy(folder, name, policy)
        with _unless_held():
            folder.write("curve.csv", curve.to_csv(curves))
        log(curves)

    if team.games < steps:
        folder.remove(*AT_THE_END, *plan.model_files(), *job.record().plots())
    with curve.tensorboard_log(folder, tensorboard) as log:
        while team.games < steps:
            team.update()
            progress(min(1.0, team.games / steps))
            if (began := time.monotonic()) >= next_save:
                save()
                pause = max(_SECONDS_BETWEEN_CHECKPOINTS, (time.monotonic() - began) / _MOST_TIME_SAVING)
                next_save = time.monotonic() + pause
        save(is_last=True)
    with _unless_held():
        folder.write("curve.png", curve.plot(curves, plan, job.game.rule.name))


def _write_models_and_plots(folder: OutputFolder, job: _Job, team: Team) -> None:
    game, plan, plots = job.game, job.plan, job.record().plots()
    for index, name in enumerate(plan.model_files()):
        with folder.writing(name) as draft, draft.open("wb") as file:
            team.save_model(index, file)
    policies = plan.by_seat(team.policies())
    with _unless_held():
        if POLICY_PLOT in plots:
            folder.write(POLICY_PLOT, policy_plot(game, job.opponents, policies))
        if EPISODE_PLOT in plots:
            folder.write(EPISODE_PLOT, episode_plot(game, job.opponents, policies))


@shows_keywords(Plan, Settings)
def train(
    scenario: Any = None,
    *,
    out: str | os.PathLike[str],
    opponents: Any = None,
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
        resume: Continue the run in `out`. Only `steps` may change.
        overwrite: Replace the run in `out`.
        tensorboard: Also log to `out`/tensorboard.
        progress: Whether to show a progress bar.
    """
    known = ["scenario", "opponents", "resume", "overwrite", *Plan.model_fields, *Settings.model_fields]
    refuse_unknown("setting", options, known)
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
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
        job = _resumed_job(path, settings, asked, opponents)
    else:
        job = _new_job(settings, asked, opponents)
        if holds_run(path) and not overwrite:
            _refuse_to_replace(path)
        if resume:
            warnings.warn(f"{path} holds no run to resume, so one begins.", InputWarning, stacklevel=2)
    team = job.rehearsed_team()
    with _run_folder(path, job, continues, overwrite) as folder:
        with progress_bar("Training", progress) as report:
            _learn(folder, job, team, tensorboard, report)
        _write_models_and_plots(folder, job, team)
        policies = job.plan.by_seat(team.policies())
        changes = released.judging_settings(job.former_attacker)
        judged = job.game.replace(**changes) if changes else job.game
        with progress_bar("Evaluating", progress) as report:
            result = measure(judged, job.plan, job.opponents, policies, job.plan.seed, report)
        folder.write("profile.json", result["profile"])
        folder.write("result.json", result)
    return load_run(path)
