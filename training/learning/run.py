"""`train`."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from agents.learning.episode_scores import play_episodes
from agents.learning.policy import LearnedPolicy
from devcg_env.core import InputError, InputWarning, Progress, refuse_unknown, shows_keywords, validated
from devcg_env.envs import Seating
from devcg_env.game import Game, play_profile
from devcg_env.scenarios import GameSettings, Settings, with_task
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
    claimed,
    files_to_clear,
    opponent_file,
    read_record,
)
from training.learning.keywords import TrainingOptions
from training.learning.opponents import describe_opponents, load_opponents, restore_opponents
from training.learning.plan import Plan
from training.learning.policy_plot import write_episode_plot, write_policy_plot
from training.learning.saved import Run, load_run
from training.learning.team import Team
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
        """Whatever cannot be played fails here, before any file is touched."""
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
    """Whatever is given again must be as it was, but for `steps`."""
    before = read_record(folder)
    if "scenario" in settings:
        # A scenario file can hold settings, which count as given.
        game = Game(**settings)
        settings = {key: getattr(game.settings, key) for key in game.given} | settings
    game = before.game(settings)
    if asked.get("attacker") == before.former_attacker:
        asked = asked | {"attacker": before.plan.attacker}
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
    """On Windows, a file that is open in a spreadsheet cannot be replaced. That must not end a run."""
    try:
        yield
    except PermissionError as error:
        warnings.warn(f"{error.filename} is out of date: {error.strerror}.", RuntimeWarning, stacklevel=1)


def _write_policy(path: Path, policy: LearnedPolicy) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        policy.save(file)


def _write_inputs(folder: Path, job: _Job) -> None:
    write_document(folder / RECORD, job.record().to_dict())
    if not (folder / SCENARIO).exists():
        write_scenario(folder / SCENARIO, job.game)
    for agent, opponent in job.opponents.items():
        if isinstance(opponent, LearnedPolicy):
            _write_policy(folder / opponent_file(agent), opponent)


def _learn(folder: Path, job: _Job, team: Team, tensorboard: bool, progress: Progress) -> None:
    plan, checkpoint = job.plan, folder / CHECKPOINT
    if checkpoint.exists():
        team.restore(checkpoint)
    curves = dict(zip(curve.learner_names(plan), (learner.curve for learner in team.learners), strict=True))
    steps, next_save = plan.steps or team.default_steps, -np.inf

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
        for outdated in [*AT_THE_END, *plan.model_files(), *job.record().plots()]:
            (folder / outdated).unlink(missing_ok=True)
    with curve.tensorboard_log(folder / "tensorboard", tensorboard) as log:
        while team.games < steps:
            team.update()
            progress(min(1.0, team.games / steps))
            if (began := time.monotonic()) >= next_save:
                save()
                pause = max(_SECONDS_BETWEEN_CHECKPOINTS, (time.monotonic() - began) / _MOST_TIME_SAVING)
                next_save = time.monotonic() + pause
        save(is_last=True)
    with _unless_held():
        curve.write_plot(folder / "curve.png", curves, plan, job.game.rule.name)


def _write_models_and_plots(folder: Path, job: _Job, team: Team) -> None:
    game, plan, plots = job.game, job.plan, job.record().plots()
    for index, name in enumerate(plan.model_files()):
        with replacing(folder / name) as draft, draft.open("wb") as file:
            team.save_model(index, file)
    policies = plan.by_seat(team.policies())
    with _unless_held():
        if POLICY_PLOT in plots:
            write_policy_plot(folder / POLICY_PLOT, game, job.opponents, policies)
        if EPISODE_PLOT in plots:
            write_episode_plot(folder / EPISODE_PLOT, game, job.opponents, policies)


@shows_keywords(TrainingOptions, GameSettings)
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

    folder = Path(out)
    continues = resume and (folder / RECORD).exists()
    if continues:
        job = _resumed_job(folder, settings, asked, opponents)
    else:
        job = _new_job(settings, asked, opponents)
        files_to_clear(folder, job.record(), overwrite)
        if resume:
            warnings.warn(f"{folder} holds no run to resume, so one begins.", InputWarning, stacklevel=2)
    team = job.rehearsed_team()
    with claimed(output_folder(folder)):
        if not continues:
            # Asked again, since another process may have begun meanwhile.
            for path in files_to_clear(folder, job.record(), overwrite):
                path.unlink(missing_ok=True)
        _write_inputs(folder, job)
        with progress_bar("Training", progress) as report:
            _learn(folder, job, team, tensorboard, report)
        _write_models_and_plots(folder, job, team)
        policies = job.plan.by_seat(team.policies())
        # Earlier releases played one game, whatever the episode.
        judged = job.game.replace(episode_length=1) if job.former_attacker else job.game
        with progress_bar("Evaluating", progress) as report:
            result = measure(judged, job.plan, job.opponents, policies, job.plan.seed, report)
        write_document(folder / "profile.json", result["profile"])
        write_document(folder / "result.json", result)
    return load_run(folder)
