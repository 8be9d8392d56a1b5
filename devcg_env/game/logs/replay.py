"""`verify` on a log: the slope that each step of the window implies, from what was heard alone."""

from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, Functions, InputError, Problem, label
from devcg_env.game.logs.log import Log
from devcg_env.game.plan import Rows
from devcg_env.game.setup import named_algorithm, require_verifiable
from devcg_env.negotiation import ALGORITHMS, MARKET_ALGORITHMS, Algorithm, Network, Sequences, Steps
from devcg_env.scenarios import Settings, algorithms_for

# Their logs hold nothing to verify: the one has no messages, and the other's are the gradients.
_UNFORGEABLE = ("exact", "cutting-plane")


class Replay(NamedTuple):
    problem: Problem
    settings: Settings
    algorithm: Algorithm[Any] | None  # None if the log holds the slopes

    def steps(self, log: Log, offers: Functions, rows: Rows, count: int) -> Steps:
        """The last `count`."""

        def by_row(key: str, steps: int) -> Array:
            return np.ascontiguousarray(np.moveaxis(log.heard(key, steps)[:, rows.sequences], 0, 2))

        iterates = by_row("states", count)
        if self.algorithm is None:
            return Steps(iterates, by_row(log.points_key, count), by_row("slopes", count))
        relays, every = np.array(log.facts.relays or [True] * log.agents), log.facts.rounds + 1
        cuts = ~relays & (rows.sequences[:, None] == 1 + np.arange(log.agents))
        network, step_scale = Network(self.settings.network, self.problem), self.settings.step_scale
        sequences = Sequences(self.problem, offers, rows.members, network, step_scale, cuts=cuts)
        states = by_row("states", every)
        prices = by_row("prices", every) if np.ndim(log.arrays.get("prices", 0)) == 4 else None
        slopes = self.algorithm.implied_slopes(sequences, states, prices)[:, :, -count:]
        return Steps(iterates, self.algorithm.gradient_points(sequences, states)[:, :, -count:], slopes)


def _algorithm_of(log: Log, settings: Settings) -> Any:
    """A log is data, so it can only name a built-in one. Any other must come from the settings."""
    logged = log.facts.algorithm
    given = settings.algorithm if "algorithm" in settings.model_fields_set else None
    is_built_in = logged in (*ALGORITHMS, *MARKET_ALGORITHMS, "exact")
    return logged if is_built_in and label(given) != logged else given


def replay_for(log: Log, problem: Problem | None, settings: Settings) -> Replay | None:
    """None if there is nothing to verify."""
    if (name := _algorithm_of(log, settings)) in _UNFORGEABLE:
        return None
    if problem is None:
        raise InputError("verify needs the scenario, for the feasible sets. Its costs may be made up.")
    built_in = algorithms_for(problem).get(name) if isinstance(name, str) else None
    if built_in and built_in().has_own_points and "points" not in log.arrays:
        raise InputError(
            f"Under {name}, verify needs each gradient reported where its step took it, and the log has no "
            "points to say that it was."
        )
    if "slopes" in log.arrays:
        return Replay(problem, settings, None)
    if name is None:
        unknown = f"{log.facts.algorithm} is not built in" if log.facts.algorithm else "the log does not say"
        raise InputError(
            f"verify must know the algorithm, and {unknown}. Give `algorithm`, or log the slopes."
        )
    algorithm = named_algorithm(name, problem, {})
    require_verifiable(algorithm)
    if not algorithm.has_replay:
        raise InputError(
            f"Under {name} the authority hears more than the iterates, so verify needs the slopes that it "
            "worked out, and the log has none."
        )
    if len(log.steps) <= log.facts.rounds:
        raise InputError(
            f"verify needs states from round 0 on, and the log has {len(log.steps):,} of "
            f"{log.facts.rounds + 1:,} steps. Log them all, or the slopes."
        )
    return Replay(problem, settings, algorithm)
