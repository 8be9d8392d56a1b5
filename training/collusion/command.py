"""`collude`."""

import os
from contextlib import ExitStack
from typing import Any, Unpack

from devcg_env.core import Progress, as_part, refuse_unknown, reporting, validated
from devcg_env.scenarios import DEFAULT_SCENARIO, Settings, shows_keywords
from training.collusion.arena import Arena
from training.collusion.measures import measure
from training.collusion.notebook import CollusionResult
from training.collusion.request import CollusionOptions, Method
from training.collusion.runs import TRAINED, listed_teams, train_groups, users_runs
from training.output import output_folder
from training.progress import progress_bar
from training.records.collusion import Collusion


@shows_keywords(Method, Settings)
def collude(
    scenario: Any = DEFAULT_SCENARIO,
    *,
    agent: Any = None,
    policies: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Unpack[CollusionOptions],
) -> CollusionResult:
    """Let independent Q-learners play one game again and again, and test whether they learn to collude.

    The default `menu` has eight scales, evenly spaced in their logarithm: from 1 to 8 for a seller, and from
    1 to 1/8 for an agent who pays.

    Args:
        scenario: A built-in problem by name, a scenario as a file or a dict, or your own problem.
        agent: The two or more agents who learn; by default the first two. The others are truthful.
        policies: Your own trained policies, to be tested in place of the Q-learners: a dict from agent
            to policy, or a list with one dict for each run. The controls remain Q-learners.
        out: A folder for `collusion.json`, `report.html` and its pictures.
        progress: Whether to show a progress bar.

    Returns:
        The `verdict`, and what the learners and their controls earn.
    """
    refuse_unknown("setting", options, [*Method.model_fields, *Settings.model_fields])
    settings: dict[str, Any] = dict(options)
    method = validated(Method, {name: settings.pop(name) for name in Method.model_fields if name in settings})
    teams = None if policies is None else listed_teams(policies)
    arena = Arena(scenario, list(teams[0]) if teams and agent is None else agent, settings)
    with ExitStack() as stack:
        if out is not None:
            # Pages need Matplotlib and Jinja, which are slow to load.
            from training.collusion.folder import FILES, write_collusion

            folder = stack.enter_context(output_folder(out, "collude", FILES))
        with progress_bar("Learning", progress) as advance:
            result = run_test(arena, method, advance, teams)
        if out is not None:
            write_collusion(folder, result)
    return CollusionResult(**vars(result))


def run_test(arena: Arena, method: Method, progress: Progress, teams: list[Any] | None = None) -> Collusion:
    with reporting(progress):
        with as_part(0, 10):
            game = arena.matrix_game
            given = {} if teams is None else {"learners": users_runs(arena, teams)}
        with as_part(1, 10, 8):
            trained = train_groups(game, method, [group for group in TRAINED if group not in given])
        with as_part(9, 10):
            return measure(arena, method, given | trained, is_users=bool(given))
