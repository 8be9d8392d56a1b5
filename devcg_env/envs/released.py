"""Envs that an earlier release pickled. They load into today's classes, and go on with their episodes.

Their objects have today's names but yesterday's attributes. `upgraded` reads those, and builds the rest anew.
"""

import sys
from typing import Any

import numpy as np

from devcg_env.envs import randomness
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.learners import Learners
from devcg_env.envs.seating import Seating
from devcg_env.envs.state import Played, State

sys.modules["devcg_env.envs.chance"] = randomness


class Unpickling:
    """For every env. Each keeps its `Learners` under one name."""

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(upgraded(attributes) if "_episodes" in attributes else attributes)


def upgraded(attributes: dict[str, Any]) -> dict[str, Any]:
    env = dict(attributes)
    stepper, view = env.pop("_episodes"), env.pop("_learner", None) or env.pop("_learners", None)
    old, game = dict(vars(stepper)), stepper.game
    seats, objective = (view.seats, view.objective) if view else (range(game.problem.agents), "gain")
    learners = Learners(Seating(game, seats), old["games"], objective, old["version"], old["_only"] is None)
    learners.last = old["last"] and Played(old["last_draws"], old["last"])

    # Opponents hold on to the old stepper, so that object takes the new one's place.
    stepper.__dict__ = vars(learners.episodes)
    learners.episodes = stepper
    stepper.random, stepper.opponents = old["random"], view._opponents.policies if view else {}
    if old["_draws"] is not None:
        stepper._state = State(old["_draws"], old["_finished"], learners.last if old["_finished"] else None)
        if (negotiation := old["_staged"]) is not None and old["running"]:
            stepper.state.negotiation = negotiation
            stepper.state.actions = [_actions(learners, reports) for reports in negotiation.played]
    return env | {"_learners": learners}


def _actions(learners: Learners, reports: Any) -> Any:
    """`[game, agent, entry]`. The old stepper kept only what each stage's actions had come to."""
    codec, types = ActionCodec(learners.episodes.game), learners.episodes.types
    return np.concatenate([codec.encode(reports[[game]], own) for game, own in enumerate(types)])
