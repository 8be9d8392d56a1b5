"""`score`: anybody's policy on a named task."""

from typing import Any

import numpy as np

from agents.learning.conventions import Conventions
from agents.learning.draws import even_draws
from agents.learning.episode_scores import EpisodeScorer
from devcg_env.core import InputError, generator, refuse_unknown
from devcg_env.envs import Scorer, Seating, with_env_defaults
from devcg_env.game import Draws, Game
from devcg_env.scenarios import TASKS, Task
from training.arguments import stream_for
from training.learning.evaluation import checked_bound
from training.learning.policies import as_policy
from training.records.rows import scenario_name

# Draws that cover the types evenly are not independent, so the error comes from independent sets of them.
_SETS = 16
_GAMES = 100_000  # about so many in all, by default
_SHOWN = ("dead_zone", "standardise", "history", "menu")
_MOST_EPISODES = 1_000_000


def _draws(game: Game, episodes: object, seed: int) -> list[Draws]:
    """Sets of one size. A game without randomness needs one episode."""
    random = stream_for("score", seed)
    if episodes is None:
        episodes = _SETS * 2 ** round(np.log2(_GAMES / game.settings.episode_length / _SETS))
    if type(episodes) is not int or not _SETS <= episodes <= _MOST_EPISODES:
        raise InputError(
            f"episodes must be a whole number from {_SETS} to {_MOST_EPISODES:,}, not {episodes!r}."
        )
    if not game.settings.is_random:
        return [game.draw(random, 1)]
    return [even_draws(game, random, -(-episodes // _SETS)) for _ in range(_SETS)]


def score(
    policy: Any, task: Any, *, agent: Any = None, episodes: int | None = None, seed: int = 0, **shown: Any
) -> dict[str, Any]:
    """Play a policy through fresh episodes of a task's version 1 env, and take its mean value a game.

    Examples:
        >>> score(lambda observation: [0.0] * 7, "free-ride-v1")["score"]  # the truth
        0.0

    Args:
        policy: A function from one observation to an action, a Stable-Baselines3 model (recurrent or not),
            a run or its folder, the path of a `model.zip`, or "file.py:name". Models play deterministically.
            A `model.zip` is a pickle, which can run any code: load only those that you trust.
        task: Its name, such as "withholding-v1". Or a scenario of your own, which has no best known score.
        agent: In your own scenario, whose gain is scored. By default the first agent's.
        episodes: How many to play where the task is random. By default about 100,000 games' worth.
        seed: Fixes the draws.
        shown: Any of the settings `dead_zone`, `standardise`, `history` and `menu`, if your policy was
            trained with them. They change how the env shows the task, not the task. A run knows its own.
            Your own scenario takes any setting.

    Returns:
        The `score` and its `standard_error`; the task's `best_known` score; the `bound` that no policy can
        beat on these draws, or None; the share of games `fined`; and the `task`, `episodes` and `seed`.
    """
    generator(seed)
    if isinstance(task, str) and task in TASKS:
        if agent is not None:
            raise InputError(f"The task {task} names its own agent.")
        refuse_unknown("setting for a score", shown, _SHOWN)
        game, known = with_env_defaults(Game(task)), TASKS[task]
    else:
        game = with_env_defaults(Game(task, **shown))
        known = Task({}, (game.problem.agent_index(agent or 0),))
    seats, objective = known.agent, known.objective
    sets, seating = _draws(game, episodes, int(seed or 0)), Seating(game, seats)
    player = as_policy(policy, seats, Conventions.of(game.replace(**shown).settings))
    scorer = Scorer(seats, game.problem.agents, objective, game.money.loss_limit)
    scores = [EpisodeScorer(seating, scorer, draws)(player) for draws in sets]
    means = np.array([each.value.mean() for each in scores])
    return {
        "task": task if isinstance(task, str) else scenario_name(task),
        "score": float(means.mean()),
        "standard_error": float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else 0.0,
        "best_known": known.best_known,
        "bound": checked_bound(seating, objective, sets, float(means.mean()), int(seed or 0)),
        "fined": float(np.mean([each.fined for each in scores])),
        **({"fines": "unknown"} if seating.game.rule.may_hide_fines else {}),
        "episodes": sum(len(draws.types) for draws in sets),
        "seed": seed,
    }
