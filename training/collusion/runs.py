"""The runs that a test looks at: the learners, and the controls that they are compared with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.repeated.matrix_game import MatrixGame
from agents.repeated.q_learning import LearnedPlay, train
from devcg_env.core import InputError, share_out, thread_count
from devcg_env.game import by_agent
from training.collusion.arena import Arena
from training.collusion.request import Method
from training.learning.policies import as_policy

TRAINED = ("learners", "myopic", "memoryless")


def game_of(group: str, game: MatrixGame) -> MatrixGame:
    return game.without_memory() if group == "memoryless" else game


def train_groups(
    game: MatrixGame, method: Method, groups: Sequence[str] = TRAINED
) -> dict[str, list[LearnedPlay]]:
    """Each run has a random stream of its own, so the number of threads changes nothing."""

    def one_run(task: int) -> LearnedPlay:
        number, group = task // len(groups), groups[task % len(groups)]
        settings = method.q_settings._replace(discount=0.0) if group == "myopic" else method.q_settings
        random = np.random.default_rng([method.seed, TRAINED.index(group), number])
        return train(game_of(group, game), settings, random)

    runs = share_out(one_run, method.seeds * len(groups), method.jobs or thread_count())
    return {group: runs[first :: len(groups)] for first, group in enumerate(groups)}


def strangers(runs: list[LearnedPlay]) -> list[LearnedPlay]:
    """Each seat takes its policy from another run, and so meets rivals that it has never played."""
    seats = range(len(runs[0].policies))
    mixed = []
    for number, run in enumerate(runs):
        policies = [runs[(number + seat) % len(runs)].policies[seat] for seat in seats]
        mixed.append(run._replace(policies=np.array(policies), curve=()))
    return mixed


def listed_teams(policies: Any) -> list[Mapping[Any, Any]]:
    teams = list(policies) if isinstance(policies, list | tuple) else [policies]
    if not teams or not all(isinstance(team, Mapping) for team in teams):
        raise InputError("policies must be a dict from agent to policy, or a list with one for each run.")
    return teams


def users_runs(arena: Arena, teams: list[Mapping[Any, Any]]) -> list[LearnedPlay]:
    runs = []
    for team in teams:
        by_seat = by_agent(arena.game.problem, team, "policies")
        if sorted(by_seat) != arena.seats:
            raise InputError(f"policies must be for {', '.join(arena.names)}, not for {list(team)}.")
        runs.append(arena.tabulate([as_policy(by_seat[seat], [seat]) for seat in arena.seats]))
    return runs
