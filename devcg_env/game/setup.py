"""What a game is made of: a problem, an algorithm, a network, a mechanism and random draws."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from devcg_env.core import (
    RELATIVE_ROUNDING,
    Array,
    Functions,
    InputError,
    Problem,
    Reports,
    anchored,
    generator,
    is_reference,
    label,
    named_object,
    refuse_unknown,
    unknown,
    users_object,
    validated,
)
from devcg_env.game.money import Money, money_in
from devcg_env.mechanisms import MECHANISMS, Rule, users_rule, with_options
from devcg_env.negotiation import (
    ALGORITHMS,
    MARKET_ALGORITHMS,
    Algorithm,
    Exact,
    Network,
    Sequences,
    UsersAlgorithm,
)
from devcg_env.scenarios import FAMILIES, Settings, algorithms_for, load_scenario, overridden

USUAL_ALL_QUIT_CHARGE = 1e9


class Draws(NamedTuple):
    """What is drawn at random before each game."""

    types: Array  # [game, agent, parameter]: the true ones
    filter_start: Array  # [game]

    def take(self, games: slice | Array) -> "Draws":
        return Draws(self.types[games], self.filter_start[games])

    @property
    def are_alike(self) -> bool:
        return len(self.types) == 1 or all((part == part[0]).all() for part in self)


def _is_built_in(name: Any, kind: str, known: dict[str, Any]) -> bool:
    if not isinstance(name, str) or is_reference(name):
        return False
    if name not in known:
        raise unknown(kind, name, known)
    return True


def _users(given: Any, loaded: dict[str, Any]) -> Any:
    if not is_reference(given):
        return given
    if given not in loaded:
        loaded[given] = named_object(given)
    return loaded[given]


def named_rule(
    mechanism: Any, options: dict[str, Any], problem: Problem | None, loaded: dict[str, Any]
) -> Rule:
    """The rule for the setting `mechanism`. A log of a shared decision can be settled without a `problem`."""
    if not _is_built_in(mechanism, "mechanism", MECHANISMS):
        return users_rule(_users(mechanism, loaded), label(mechanism), options)
    if MECHANISMS[mechanism].needs_market and problem is None:
        raise InputError(f"The mechanism {mechanism} needs a market: give its scenario.")
    if MECHANISMS[mechanism].needs_market and problem and not problem.has_operator:
        raise InputError(
            f"The mechanism {mechanism} needs a market, where agents own their variables. Here all share one "
            "decision, so there is nothing of an agent's own to pay for. See docs/markets.md."
        )
    if MECHANISMS[mechanism].reads_bids and problem and problem.cannot_quit:
        raise InputError(
            f"The mechanism {mechanism} pays an agent its cost less its cost at 0, and for "
            f"{problem.names[problem.cannot_quit[0]]} that is not finite. Choose another, such as price."
        )
    return with_options(MECHANISMS[mechanism], options)


def named_algorithm(name: Any, problem: Problem, loaded: dict[str, Any]) -> Algorithm[Any]:
    offered = algorithms_for(problem)
    if isinstance(name, str) and name in (*ALGORITHMS, *MARKET_ALGORITHMS) and name not in offered:
        kind = "a market" if problem.has_operator else "a shared decision"
        raise InputError(f"The algorithm {name} cannot run on {kind}. Choose from: {', '.join(offered)}.")
    if _is_built_in(name, "algorithm", offered):
        return offered[name]()
    given = users_object(_users(name, loaded))
    if not (hasattr(given, "start") and hasattr(given, "step")):
        raise InputError(f"algorithm must be a name or an object with `start` and `step`, not {name!r}.")
    return UsersAlgorithm(given)


def require_verifiable(algorithm: Algorithm[Any]) -> None:
    if isinstance(algorithm, UsersAlgorithm) and not algorithm.has_replay:
        raise InputError(
            f"verify cannot check the algorithm {algorithm.name}, which has no method `implied_slopes`. "
            "See docs/protocol.md."
        )


def problem_in_period(problem: Problem, period: int | None) -> Problem:
    if period is not None and period >= len(problem.loads):
        known = (
            f"its periods are 0 to {len(problem.loads) - 1}" if problem.loads else "it has no load_profile"
        )
        raise InputError(f"period = {period} is not in this scenario: {known}.")
    return problem if problem.period == (period or 0) else problem.in_period(period or 0)


class Setup:
    """A scenario and its settings, checked and turned into objects."""

    # Users' objects by their reference. A game and its replacements load each once, as its file may change.
    _loaded: dict[str, Any] | None = None

    def __init__(self, scenario: Any = None, **settings: Any) -> None:
        """Arguments override the settings that a scenario holds."""
        refuse_unknown("setting", settings, ["scenario", *Settings.model_fields])
        self.problem, stored = load_scenario(scenario)
        chosen = {key: anchored(value) for key, value in overridden(stored, settings).items()}
        self.given = set(chosen)
        if isinstance(
            menus := chosen.get("menu"), Mapping
        ):  # A stored key is text, so an index becomes a name.
            names, index = self.problem.names, self.problem.agent_index
            chosen["menu"] = {key if isinstance(key, str) else names[index(key)]: menus[key] for key in menus}
        self.settings = validated(Settings, {**self.problem.defaults, **chosen})
        self.problem = problem_in_period(self.problem, self.settings.period)
        if self.periods > 1 and "episode_length" not in chosen:
            self.settings = self.settings.model_copy(update={"episode_length": self.periods})
        if "tolerance" not in chosen:
            self.settings = self.settings.model_copy(update={"tolerance": self.money.epsilon})
        if self.settings.parameters not in FAMILIES:
            refuse_unknown("parameters", self.settings.parameters, (*FAMILIES, *self.problem.lies))
            refuse_unknown("name in parameters,", self.settings.parameters, self.problem.lies)
        self._loaded = loaded = dict(self._loaded or {})
        self.rule = named_rule(self.settings.mechanism, self.settings.mechanism_options, self.problem, loaded)
        self.algorithm = named_algorithm(self.settings.algorithm, self.problem, loaded)
        # What settles the outcomes. Under a central rule, the algorithm only gives `tv` something to see.
        self.solver: Algorithm[Any] = Exact() if self.rule.central else self.algorithm
        self.is_exact = isinstance(self.solver, Exact)
        if self.settings.allow_forgery:
            self.require_forgeable("allow_forgery")
        if self.rule.verify:
            require_verifiable(self.solver)
        self.network = Network(self.settings.network, self.problem)
        named = self.problem.tilt_directions if self.settings.tilt_basis == "compact" else None
        self.tilt_names = tuple(named or map(str, range(self.problem.width)))
        self.tilt_directions = self.problem.tilt_masks if named else None
        # How many functions an action sets: the social one, and those for side sequences.
        each = self.problem.agents + 1 if self.settings.side_blocks == "each" else 2
        self.columns = 1 if self.settings.strategy == "tisi" else each
        # Users' code is not assumed to be safe in two threads at once.
        parts = (self.settings.mechanism, self.settings.algorithm)
        built_in = all(isinstance(part, str) and not is_reference(part) for part in parts)
        self.thread_safe = built_in and self.problem.thread_safe
        self.plans: dict[Any, Any] = {}  # See `plan_sequences`.

    def require_forgeable(self, asked: str) -> None:
        if self.is_exact:
            cause = f"the mechanism {self.rule.name}" if self.rule.central else "the algorithm exact"
            raise InputError(
                f"{asked} needs a negotiation, and {cause} solves centrally. There the authority hears "
                "each function itself, so nothing can be forged."
            )

    @property
    def has_slopes(self) -> bool:
        """Whether there are messages, beside the gradients, that those have to explain under `verify`."""
        return not (self.is_exact or self.solver.sends_gradients)

    @property
    def has_relays(self) -> bool:
        """Whether a payment may rest on a sequence in which an absent agent carries messages."""
        return not self.solver.ends_on_outcome and self.rule.reads != "social"

    def resolved(self) -> dict[str, Any]:
        """Arguments that build this game again without any data file. Plain data, but for users' objects."""
        settings = dict(self.settings) | {"scale_range": list(self.settings.scale_range)}
        return {"scenario": self.problem.to_scenario(), **settings}

    def replace(self, **settings: Any) -> Self:
        """The same game with some settings changed."""
        other = object.__new__(type(self))
        other._loaded = self._loaded
        type(self).__init__(other, **({"scenario": self.problem} | overridden(dict(self.settings), settings)))
        return other

    @cached_property
    def periods(self) -> int:
        """How many loads its games run through. By itself, a game is played under the first."""
        return len(self.problem.loads) if self.problem.loads and self.settings.period is None else 1

    def in_period(self, games_before: int) -> Self:
        """The game that follows so many others in an episode. A load profile starts over after its end."""
        if self.periods == 1:
            return self
        period = games_before % self.periods
        if period not in self._by_period:
            self._by_period[period] = self.replace(period=period)
        return self._by_period[period]

    @cached_property
    def _by_period(self) -> dict[int, Self]:
        return {}

    def with_rule(self, rule: Rule) -> Self:
        """The same game under a variant of its rule that no settings name."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), rule=rule, _by_period={})
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        # An object loaded from a file cannot be pickled by name, but its reference can.
        origin = self.problem.to_scenario()
        return partial(type(self), **dict(self.settings)), (origin if is_reference(origin) else self.problem,)

    @property
    def money(self) -> Money:
        """The scenario's scale, and the default amounts that follow it."""
        return money_in(self.problem)

    @cached_property
    def all_quit_charge(self) -> float:
        """p_bar. By default far above any cost, and so round that it tells nothing of anybody's type."""
        if self.settings.all_quit_charge is not None:
            return self.settings.all_quit_charge
        return float(max(USUAL_ALL_QUIT_CHARGE, 1e3 ** (1 + np.ceil(np.log10(1 + self.problem.dearest) / 3))))

    @cached_property
    def allowance(self) -> float:
        """The most that passes for rounding: a thousandth of the least fine, or of a smaller stake.

        It is more only where the true costs themselves round by more.
        """
        return max(1e-3 * min(self.money.unit, 1.0), 16 * RELATIVE_ROUNDING * self.problem.dearest)

    def draw(self, random: np.random.Generator, games: int) -> Draws:
        """A positive type is multiplied by exp(type_spread * u), for u uniform in [-1, 1].

        A signed one moves by `type_spread * u` of its span. A random filter start is uniform too.
        """
        problem, settings = self.problem, self.settings
        types = problem.types[None].repeat(games, 0)
        if settings.type_spread > 0:
            shift = settings.type_spread * random.uniform(-1, 1, types.shape)
            types = np.where(problem.spans > 0, types + shift * problem.spans, types * np.exp(shift))
        if settings.filter_start == "random":
            return Draws(types, random.integers(settings.rounds, size=games))
        return Draws(types, np.array([settings.earliest_filter_start]).repeat(games))

    def draw_seeded(self, seeds: Sequence[int]) -> Draws:
        """One game per seed, each as `play(..., seed=seed)` draws it."""
        singles = [self.draw(generator(seed), 1) for seed in seeds]
        return Draws._make(np.concatenate(parts) for parts in zip(*singles, strict=True))

    def truthful_reports(self, types: Array, stages: int = 1, columns: int | None = None) -> Reports:
        """By default with a column for every sequence, so that each can be edited."""
        columns = columns or self.problem.agents + 1
        by_unit = self.problem.unit_prefixes is not None
        return Reports.truthful(types, self.tilt_directions, self.problem.width, stages, columns, by_unit)

    def sequences(
        self, functions: Functions, members: Array, cuts: Array | None = None
    ) -> Sequences[Problem]:
        return Sequences(self.problem, functions, members, self.network, self.settings.step_scale, None, cuts)
