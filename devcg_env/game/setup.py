"""What a game is made of: a problem, an algorithm, a network, a mechanism and chance."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from devcg_env.core import (
    ROUNDING,
    Array,
    BatchedProblem,
    Functions,
    InputError,
    Reports,
    anchored,
    generator,
    is_reference,
    label,
    refuse_unknown,
    unknown,
    users_object,
    validated,
)
from devcg_env.mechanisms import MECHANISMS, Rule, users_rule
from devcg_env.negotiation import ALGORITHMS, Network, Sequences
from devcg_env.scenarios import Settings, load_scenario


class Draws(NamedTuple):
    """What chance settles before each game."""

    types: Array  # [game, agent, parameter]: the true ones
    filter_start: Array  # [game]

    def take(self, games: slice | Array) -> "Draws":
        return Draws(self.types[games], self.filter_start[games])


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
        return problem.algorithms.get(name, ALGORITHMS[name])()
    algorithm = users_object(name)
    if not (hasattr(algorithm, "start") and hasattr(algorithm, "step")):
        raise InputError(f"algorithm must be a name or an object with `start` and `step`, not {name!r}.")
    return algorithm


class Setup:
    def __init__(self, scenario: Any = None, **settings: Any) -> None:
        """Arguments override the settings that a scenario holds."""
        refuse_unknown("setting", settings, ["scenario", *Settings.model_fields])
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
        self.thread_safe = built_in and self.problem.thread_safe

    def resolved(self) -> dict[str, Any]:
        """Arguments that build this game again without any data file. Plain data, but for users' objects."""
        settings = dict(self.settings) | {"scale_range": list(self.settings.scale_range)}
        return {"scenario": self.problem.to_scenario(), **settings}

    def replace(self, **settings: Any) -> Self:
        return type(self)(**({"scenario": self.problem} | dict(self.settings) | settings))

    def __reduce__(self) -> tuple[Any, ...]:
        # An object loaded from a file cannot be pickled by name, but its reference can.
        origin = self.problem.to_scenario()
        return partial(type(self), **dict(self.settings)), (origin if is_reference(origin) else self.problem,)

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
