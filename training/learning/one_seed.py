"""Training one run, from its checkpoint to its result."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from devcg_env.core import Progress
from training import released
from training.learning import curve
from training.learning.evaluation import measure
from training.learning.folder import (
    AT_THE_END,
    CHECKPOINT,
    EPISODE_PLOT,
    HISTORY,
    NEGOTIATION_PLOT,
    POLICY_PLOT,
    PROGRESS_CSV,
    PROGRESS_PLOT,
    RESULT,
)
from training.learning.history import History, ProgressRow, progress_csv, read_history
from training.learning.job import Job
from training.learning.policy_plot import episode_plot, negotiation_plot, policy_plot
from training.learning.progress_plot import gain_plot, progress_plot
from training.learning.standings import Standings, training_draws
from training.learning.team import Team
from training.learning.writing import unless_held, write_policy
from training.output import OutputFolder

# Hears an update's rows and the share of the training that is done, and says whether to go on.
AfterUpdate = Callable[[list[ProgressRow], float], bool]

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_MOST_TIME_SAVING = 0.05  # as a share; a large replay buffer is saved less often


def _restored_history(folder: OutputFolder, job: Job, team: Team) -> History:
    """Bring the team to its checkpoint. A run of an earlier release has no rows from before that."""
    if (folder.path / CHECKPOINT).exists():
        team.restore(folder.path / CHECKPOINT)
        if (folder.path / HISTORY).exists():
            return read_history(folder.path / HISTORY).up_to(team.games)
    return History(job.plan.seed, list(job.game.problem.names))


def learn(folder: OutputFolder, job: Job, team: Team, tensorboard: bool, after_update: AfterUpdate) -> None:
    plan, history = job.plan, _restored_history(folder, job, team)
    curves = dict(zip(curve.learner_names(plan), (learner.curve for learner in team.learners), strict=True))
    standings = Standings(job.game, job.opponents, training_draws(job.game, plan.seed))
    steps, next_save, goes_on = plan.steps or team.default_steps, -np.inf, True

    def save(is_last: bool = False) -> None:
        # The rows go first, so that they are never behind the checkpoint.
        with unless_held(), folder.writing(HISTORY) as draft, draft.open("wb") as file:
            history.save(file)
        with unless_held(), folder.writing(CHECKPOINT) as draft:
            team.save(draft)
        for name, policy in zip(plan.policy_files(), team.policies(), strict=True):
            # The result must be that of the saved policy.
            with nullcontext() if is_last else unless_held():
                write_policy(folder, name, policy)
        with unless_held():
            folder.write(PROGRESS_CSV, progress_csv([history]))
        with unless_held():
            folder.write("curve.csv", curve.to_csv(curves))
        log(curves)

    if team.games < steps:
        folder.remove(*AT_THE_END, *plan.model_files(), *job.record().plots())
    history.standings[team.games] = standings(team.current_policies())
    with curve.tensorboard_log(folder, tensorboard) as log:
        while goes_on and team.games < steps:
            team.update()
            history.standings[team.games] = standings(team.current_policies())
            goes_on = after_update(history.rows([team.games]), min(1.0, team.games / steps))
            if (began := time.monotonic()) >= next_save:
                save()
                pause = max(_SECONDS_BETWEEN_CHECKPOINTS, (time.monotonic() - began) / _MOST_TIME_SAVING)
                next_save = time.monotonic() + pause
        save(is_last=True)
    with unless_held():
        if plan.learners == "one":
            folder.write("curve.png", curve.plot(curves, plan, job.game.rule.name))
        else:
            folder.write("curve.png", gain_plot([history], plan, job.game))
    with unless_held():
        folder.write(PROGRESS_PLOT, progress_plot([history], plan, job.game))


def finish(folder: OutputFolder, job: Job, team: Team, progress: Progress) -> dict[str, Any]:
    """Write the models, the pictures of the kept policies, and last their result."""
    game, plan, plots = job.game, job.plan, job.record().plots()
    for index, name in enumerate(plan.model_files()):
        with folder.writing(name) as draft, draft.open("wb") as file:
            team.save_model(index, file)
    policies = plan.by_seat(team.policies())
    with unless_held():
        if POLICY_PLOT in plots:
            folder.write(POLICY_PLOT, policy_plot(game, job.opponents, policies))
        if EPISODE_PLOT in plots:
            folder.write(EPISODE_PLOT, episode_plot(game, job.opponents, policies))
    changes = released.judging_settings(job.former_attacker)
    judged = game.replace(**changes) if changes else game
    result = measure(judged, plan, job.opponents, policies, plan.seed, progress)
    if NEGOTIATION_PLOT in plots and (figure := negotiation_plot(game, result["profile"], plan.seed)):
        with unless_held():
            folder.write(NEGOTIATION_PLOT, figure)
    folder.write("profile.json", result["profile"])
    folder.write(RESULT, result)
    return result
