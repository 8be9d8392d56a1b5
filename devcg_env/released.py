"""Envs that an earlier release pickled load into today's classes, and go on with their episodes.

A pickle names modules and classes, and holds their attributes as they were. Loading one imports the package
and so this module, which gives the old names a meaning and teaches classes to read their old attributes.
No other module of this package knows of any of this.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from devcg_env.core import InputWarning, Market, Schema
from devcg_env.envs import (
    ActionCodec,
    BatchEnv,
    DeVCGEnv,
    Learners,
    PayoffTable,
    Seating,
    opponents,
    randomness,
)
from devcg_env.envs.attacker import AttackerEnv
from devcg_env.envs.state import Played, State
from devcg_env.envs.vector import AttackerVectorEnv
from devcg_env.game import plan
from devcg_env.negotiation import Negotiation, copies, exchange, gradient_tracking
from devcg_env.problems.ev_charging import admm_rounds
from devcg_env.problems.markets.charging_site import lanes, negotiation, rounds
from devcg_env.problems.markets.dispatch import grid, solvers
from devcg_env.problems.markets.dispatch import problem as dispatch_problem
from devcg_env.problems.markets.dispatch.negotiation import DispatchExchange, OwnTuning
from devcg_env.problems.markets.dispatch.problem import Dispatch
from devcg_env.problems.markets.dispatch.soft_limits import Limits
from devcg_env.scenarios import Settings

Attributes = dict[str, Any]

sys.modules["devcg_env.envs.chance"] = randomness
sys.modules["devcg_env.problems.markets.copies"] = copies
sys.modules["devcg_env.problems.markets.exchange"] = exchange
vars(dispatch_problem)["DispatchExchange"] = DispatchExchange
sys.modules["devcg_env.problems.ev_charging.tracking"] = gradient_tracking
vars(gradient_tracking)["ChargingTracking"] = gradient_tracking.GradientTracking
vars(plan)["Plan"] = plan.SequencePlan
vars(admm_rounds)["Memory"] = admm_rounds.RoundState
vars(rounds)["Memory"] = rounds.ExchangeState
vars(solvers)["Memory"] = solvers.ExchangeState
vars(negotiation)["Run"] = lanes.RunInLanes
vars(opponents)["Opponents"] = type("Opponents", (), {})  # `restore_env` reads its attributes.
Limits.__new__.__defaults__ = (None,)  # It lacked its last field, and its market is built anew.


def _restores(*classes: Any) -> Callable[[Callable[[Any, Attributes], None]], Callable[..., None]]:
    def install(restore: Callable[[Any, Attributes], None]) -> Callable[..., None]:
        for each in classes:
            each.__setstate__ = restore
        return restore

    return install


@_restores(DeVCGEnv, AttackerEnv, AttackerVectorEnv, BatchEnv)
def restore_env(env: Any, attributes: Attributes) -> None:
    """Before there was one stepper, an env kept its own under `_episodes`."""
    vars(env).update(attributes)
    if (stepper := vars(env).pop("_episodes", None)) is not None:
        view = vars(env).pop("_learner", None) or vars(env).get("_learners")
        env._learners = _learners_from(stepper, view)


def restore_vec_env(env: Any, attributes: Attributes) -> None:
    """The `VecEnv` for Stable-Baselines3 takes this as its `__setstate__`. It once kept no returns."""
    returns = {"_returns": np.zeros(attributes["num_envs"]), "_length": 0, "_began": time.time()}
    restore_env(env, returns | attributes)


def _learners_from(stepper: Any, view: Any) -> Learners:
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
        if (staged := old["_staged"]) is not None and old["running"]:
            stepper.state.negotiation = staged
            stepper.state.actions = [_actions(learners, reports) for reports in staged.played]
    return learners


def _actions(learners: Learners, reports: Any) -> Any:
    """`[game, agent, entry]`. The old stepper kept only what each stage's actions had come to."""
    codec, types = ActionCodec(learners.episodes.game), learners.episodes.types
    return np.concatenate([codec.encode(reports[[game]], own) for game, own in enumerate(types)])


@_restores(ActionCodec)
def _restore_codec(codec: ActionCodec, attributes: Attributes) -> None:
    """All of it follows from the game."""
    ActionCodec.__init__(codec, attributes["game"])


@_restores(PayoffTable)
def _restore_table(table: PayoffTable, attributes: Attributes) -> None:
    """It once kept its figures as `Results`, which have since gained a field that is mostly None."""
    kept = attributes["_results"]
    vars(table).update(attributes, _results=kept and [part for part in kept if part is not None])


@_restores(Negotiation)
def _restore_negotiation(under_way: Negotiation, attributes: Attributes) -> None:
    """On a grid, `exchange` once had neither DC lines nor a step for each unit."""
    vars(under_way).update(attributes)
    state = attributes["_state"] or {}
    if isinstance(state.get("memory"), solvers.ExchangeState) and "own" not in state:
        x = state["memory"].x
        state |= {"own": OwnTuning.at_first(x.shape), "dc_flows": np.zeros((len(x), 0))}


@_restores(Settings, grid.Bus, grid.Generator, grid.Line, grid.DCLine)
def _restore_record(record: Schema, attributes: Attributes) -> None:
    """Keys that are newer than the pickle take their defaults."""
    Schema.__setstate__(record, attributes)
    for key, field in type(record).model_fields.items():
        vars(record).setdefault(key, field.default)


@_restores(Market)
def _restore_market(market: Any, attributes: Attributes) -> None:
    """A market whose solver has changed its form is built anew."""
    vars(market).update(attributes)
    if isinstance(market, Dispatch) and "system" not in attributes:
        Dispatch.__init__(market, market.grid, market.limits.penalty, market.source)
    # By name, since CVXPY is an extra.
    if type(market).__name__ == "CvxpyMarket" and "_scale" not in attributes:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            type(market).__init__(market, market._model, market._given_spans)
