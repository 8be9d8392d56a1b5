"""The game: a problem, an algorithm, a network and a mechanism. Every env and `play` is a view of it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from devcg_env.arrays import Array
from devcg_env.engine import Draws, Results, play_chunk
from devcg_env.errors import InputError, unknown
from devcg_env.kernels.threads import share_out, thread_count
from devcg_env.mechanisms.rules import MECHANISMS, Rule, users_rule
from devcg_env.mechanisms.transcript import ROUNDING
from devcg_env.memory import check_game_fits, games_per_chunk
from devcg_env.negotiation import ALGORITHMS
from devcg_env.negotiation.charging_admm import ChargingADMM
from devcg_env.negotiation.network import Network
from devcg_env.negotiation.sequences import Sequences
from devcg_env.problems.base import BatchedProblem
from devcg_env.problems.ev_charging import EVCharging
from devcg_env.reports import Functions, Reports
from devcg_env.scenarios.load import load_scenario
from devcg_env.scenarios.plugins import anchored, is_reference, label, users_object
from devcg_env.scenarios.settings import Settings
from devcg_env.scenarios.validation import validated


def _is_built_in(name: Any, kind: str, known: dict[str, Any]) -> bool:
    if not isinstance(name, str) or is_reference(name):
        return False
    if name not in known:
        raise unknown(kind, name, known)
    return True


def _rule(mechanism: Any) -> Rule:
    if _is_built_in(mechanism, "mechanism", MECHANISMS):
        return MECHANISMS[mechanism]
    return users_rule(users_object(mechanism), label(mechanism))


def _algorithm(name: Any, problem: BatchedProblem) -> Any:
    if _is_built_in(name, "algorithm", ALGORITHMS):
        return ChargingADMM() if name == "admm" and isinstance(problem, EVCharging) else ALGORITHMS[name]()
    algorithm = users_object(name)
    if not (hasattr(algorithm, "start") and hasattr(algorithm, "step")):
        raise InputError(f"algorithm must be a name or an object with `start` and `step`, not {name!r}.")
    return algorithm


def generator(seed: Any) -> np.random.Generator:
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"seed must be a whole number from 0 on, not {seed!r}.")
    return np.random.default_rng(seed)


class Game:
    def __init__(self, scenario: Any = "ev-charging", **settings: Any) -> None:
        """Arguments override the settings that a scenario holds."""
        if misspelt := [key for key in settings if key not in Settings.model_fields]:
            raise unknown("setting", misspelt[0], ["scenario", *Settings.model_fields])
        self.problem, stored = load_scenario(scenario)
        chosen = {key: anchored(value) for key, value in (stored | settings).items()}
        self.settings = validated(Settings, chosen)
        self.rule = _rule(self.settings.mechanism)
        self.algorithm = _algorithm(self.settings.algorithm, self.problem)
        self.network = Network(self.settings.network, self.problem)
        named = self.problem.tilt_directions if self.settings.tilt_basis == "compact" else None
        self.tilt_names = tuple(named or map(str, range(self.problem.size)))
        self.tilt_directions = np.stack(list(named.values())) if named else None
        # Users' code is not assumed to be safe in two threads at once.
        parts = (self.settings.mechanism, self.settings.algorithm)
        built_in = all(isinstance(part, str) and not is_reference(part) for part in parts)
        self._thread_safe = built_in and self.problem.thread_safe
        check_game_fits(self)

    def resolved(self) -> dict[str, Any]:
        """Arguments that build this game again without any data file. Plain data, but for users' objects."""
        settings = dict(self.settings) | {"scale_range": list(self.settings.scale_range)}
        return {"scenario": self.problem.to_scenario(), **settings}

    def replace(self, **settings: Any) -> "Game":
        return Game(**({"scenario": self.problem} | dict(self.settings) | settings))

    def __reduce__(self) -> tuple[Any, ...]:
        # An object loaded from a file cannot be pickled by name, but its reference can.
        origin = self.problem.to_scenario()
        return _rebuilt, (origin if is_reference(origin) else self.problem, dict(self.settings))

    @cached_property
    def all_quit_charge(self) -> float:
        """p_bar. By default far above any cost, and so round that it tells nothing of anybody's type."""
        if self.settings.all_quit_charge is not None:
            return self.settings.all_quit_charge
        return float(1e3 ** max(3, 1 + np.ceil(np.log10(1 + self.problem.dearest) / 3)))

    @property
    def allowance(self) -> float:
        """The most that passes for rounding: a thousandth of the least fine, unless true costs need more."""
        return max(1e-3, 16 * ROUNDING * self.problem.dearest)

    def draw(self, random: np.random.Generator, games: int) -> Draws:
        """A positive type is multiplied by exp(type_spread * u), for u uniform in [-1, 1].

        A signed one moves by `type_spread * u` of its span. A random filter start is uniform too.
        """
        problem, settings = self.problem, self.settings
        types = np.repeat(problem.types[None], games, axis=0)
        if settings.type_spread > 0:
            shift = settings.type_spread * random.uniform(-1, 1, types.shape)
            types = np.where(problem.spans > 0, types + shift * problem.spans, types * np.exp(shift))
        if settings.filter_start == "random":
            return Draws(types, random.integers(settings.rounds, size=games))
        return Draws(types, np.full(games, settings.earliest_filter_start))

    def draw_seeded(self, seeds: Sequence[int]) -> Draws:
        """One game per seed, each as `play(..., seed=seed)` draws it."""
        singles = [self.draw(generator(seed), 1) for seed in seeds]
        return Draws._make(np.concatenate(parts) for parts in zip(*singles, strict=True))

    def truthful_reports(self, types: Array, stages: int = 1) -> Reports:
        return Reports.truthful(types, self.tilt_directions, len(self.tilt_names), stages)

    def sequences(self, functions: Functions, members: Array, adjacency: Array) -> Sequences:
        public = (self.network.connectivity, self.settings.step_scale)
        return Sequences(self.problem, functions, members, adjacency, *public)

    def play(self, reports: Reports, draws: Draws, only: Sequence[int] | None = None) -> Results:
        """Play a batch. With `only`, other agents' figures are NaN and work for them is left out."""
        wanted = np.full(self.problem.agents, only is None)
        wanted[list(only or ())] = True
        threads = thread_count() if self._thread_safe else 1
        games = len(reports)
        most, threads = games_per_chunk(self, games, threads)
        if games <= most:
            return play_chunk(self, reports, draws, wanted)[0]

        def chunk(index: int) -> Results:
            part = slice(index * most, (index + 1) * most)
            return play_chunk(self, reports[part], draws.take(part), wanted)[0]

        chunks = share_out(chunk, -(-games // most), threads)
        return Results._make(np.concatenate(parts) for parts in zip(*chunks, strict=True))

    def truthful(self, draws: Draws, only: Sequence[int] | None = None) -> Results:
        """The same games with everybody telling the truth."""
        if self.settings.is_random:
            return self.play(self.truthful_reports(draws.types), draws, only)
        return Results._make(part.repeat(len(draws.types), axis=0) for part in self._truthful_once)

    @cached_property
    def _truthful_once(self) -> Results:
        draws = self.draw_seeded([0])
        return self.play(self.truthful_reports(draws.types), draws)

    def optimum(self, types: Array) -> Array:
        """`[game]`: the least social cost on X, for true `types[game, agent, parameter]`."""
        best = self.problem.solve(Functions.true(types, self.problem.size))
        return self.problem.costs(types, best).sum(1)


def _rebuilt(scenario: Any, settings: dict[str, Any]) -> Game:
    return Game(scenario, **settings)
