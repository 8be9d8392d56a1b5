"""All that fixes a run: its game, its plan and its opponents, whether new or read from a folder."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

from agents.learning.episode_scores import play_episodes
from devcg_env.core import InputError, InputWarning, validated
from devcg_env.envs import Seating
from devcg_env.game import Game, play_profile
from devcg_env.scenarios import with_task
from training import released
from training.learning.folder import Record, read_record
from training.learning.opponents import describe_opponents, load_opponents, restore_opponents
from training.learning.plan import Plan
from training.learning.team import Team
from training.storage import package_versions, stored_settings


class Job(NamedTuple):
    game: Game
    plan: Plan
    opponents: dict[int, Any]
    former_attacker: str | None = None
    seeds: int | None = None  # how many, for a set of runs

    def of_seed(self, seed: int) -> "Job":
        return self._replace(plan=self.plan.model_copy(update={"seed": seed}), seeds=None)

    def record(self) -> Record:
        described = describe_opponents(self.opponents)
        return Record(
            self.plan,
            stored_settings(self.game),
            described,
            package_versions(),
            self.former_attacker,
            self.seeds,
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


def new_job(settings: dict[str, Any], asked: dict[str, Any], opponents: Any, seeds: int | None) -> Job:
    game = Game(**settings)
    if asked.get("learners", "one") == "one":
        asked = with_task(settings.get("scenario"), asked)
    plan = validated(Plan, asked).seated(game)
    game = plan.as_played(game)
    if opponents is not None and len(plan.agent) == game.problem.agents:
        message = "Every seat learns, so `opponents` have none. Name the learners with `agent`."
        warnings.warn(message, InputWarning, stacklevel=3)
    return Job(game, plan, load_opponents(opponents, game, plan.agent), seeds=seeds)


def resumed_job(
    folder: Path, settings: dict[str, Any], asked: dict[str, Any], opponents: Any, seeds: int | None
) -> Job:
    """Rebuild the folder's job. Whatever is given again must be as it was, except `steps` and `seeds`."""
    before = read_record(folder)
    if seeds and not before.seeds:
        raise InputError(
            f"{folder} holds one run, not a set. Leave out `seeds` to resume, or train elsewhere."
        )
    if seeds and before.seeds and seeds < before.seeds:
        raise InputError(
            f"The set in {folder} has {before.seeds} seeds. It can grow, but not shrink to {seeds}."
        )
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
    job = Job(game, plan, seats, before.former_attacker, seeds or before.seeds)
    was, now = before.fixed(), job.record().fixed()
    for key in was:
        if was[key] != now[key]:
            change = "another" if isinstance(was[key], dict) else f"{was[key]!r}, not {now[key]!r}, for"
            raise InputError(
                f"The run in {folder} used {change} `{key}`. Leave that out to resume, or train elsewhere."
            )
    return job
