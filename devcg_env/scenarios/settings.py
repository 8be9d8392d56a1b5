"""The settings of a game. Each has one name: in Python, in a scenario file and on the command line.

`Settings` declares each one. Flags, `help()` and the manual's tables are made from that.
"""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypedDict

import numpy as np
from pydantic import Field, field_validator, model_validator

from devcg_env.core import (
    DEFAULT_TYPE_RANGE,
    MAX_ROUNDS,
    MAX_STAGES,
    NonNegative,
    Positive,
    Schema,
    Whole,
    is_json_text,
    label,
    parse_json_text,
    validated,
)
from devcg_env.scenarios.options import Options, Shown

FAMILIES = ("wide", "paper")
WIDEST_RANGE = 1e12
MAX_HISTORY = 1_000
MAX_MENU = 1_000

_TRAINING = ("train", "benchmark")
_ATTACKING = (*_TRAINING, "evaluate", "audit")
_PLAYING = (*_ATTACKING, "collude", "play")
_REPEATING = (*_TRAINING, "evaluate", "collude")

_GAME = Shown("The game")
_NEGOTIATION = Shown("The negotiation")
_LIES = Shown("The lies that an action can tell", _ATTACKING)
_LEARNER = Shown("What a learner sees and earns", _TRAINING)


def _options_in(text: str) -> dict[str, Any]:
    """Read a rule's options from JSON, or from `name=value,name=value`, where a value may be a bare word."""
    if is_json_text(text):
        return parse_json_text(text, "mechanism_options")
    options = {}
    for pair in filter(None, text.split(",")):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise ValueError("expected name=value, with commas between several, or JSON")
        try:
            options[name] = json.loads(value)
        except (ValueError, RecursionError):
            options[name] = value
    return options


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError("an option must be a finite number, a text, true, false, or a list or table")


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`. A mechanism that is replaced takes its options with it."""
    kept = dict(settings)
    rules = {label(each["mechanism"]) for each in (settings, changes) if "mechanism" in each}
    if len(rules) > 1:
        kept.pop("mechanism_options", None)
    return kept | dict(changes)


class _Role(Schema):
    agent: Any = None
    objective: Literal["gain", "spite", "coalition"] = "gain"
    loss_limit: NonNegative | None = None


class Settings(Options):
    mechanism: Annotated[Any, _GAME] = "devcg-g"
    """The [payment rule](mechanisms.md): `devcg-g`, `devcg`, `vcg`, `none`, `devcg-strict`, `devcg-floor`,
    `price`, `pay-as-bid`, or your own, such as `file.py:name`."""
    mechanism_options: Annotated[Any, _GAME.but(default="none")] = Field(default_factory=dict)
    """The [rule's parameters](mechanisms.md#options), such as `{"floor": 1}` or `floor=1,fine_scale=2`."""
    algorithm: Annotated[Any, _NEGOTIATION.but(default="{}; `exchange` on markets")] = "admm"
    """[How agents negotiate](algorithms.md): `admm`, `textbook-admm`, `exchange`, `cutting-plane`,
    `gradient-tracking`, `subgradient`, or your own, such as `file.py:name`. `exact` solves centrally
    instead."""
    network: Annotated[Any, _NEGOTIATION] = "ring"
    """Who talks to whom: `ring`, `complete`, `line`, `star`, or edges, as `[[0, 1], [1, 2]]` or `0-1,1-2`.
    `exchange` ignores it."""
    rounds: Annotated[Whole, Field(ge=1, le=MAX_ROUNDS), _NEGOTIATION.but(commands=_PLAYING)] = 300
    """Rounds of negotiation, the paper's k_f."""
    filter_start: Annotated[Any, _GAME.but(commands=_PLAYING, default="`rounds` - 4, at least 0")] = None
    """The first round that the [gradient filter](mechanisms.md#the-fine) watches, the paper's k_s. `random`
    draws it uniformly below `rounds` for each game, and hides it."""
    strategy: Annotated[Literal["tisd", "tisi", "tv"], _LIES] = "tisd"
    """With `tisd` an agent reports a function for each sequence, and with `tisi` one for all. With
    [`tv`](time-varying.md) it can change them during the negotiation."""
    stages: Annotated[Whole, Field(ge=1, le=MAX_STAGES), _LIES] = 10
    """How many times an agent chooses in one negotiation, under `tv`."""
    parameters: Annotated[Any, _LIES] = "wide"
    """What an agent may lie about: everything (`wide`), the `paper`'s lies, or named entries, as `["scale"]`
    or `scale,capacity`."""
    side_blocks: Annotated[Literal["each", "one"], _LIES.but(default="{}; `one` on markets")] = "each"
    """Whether an action has entries for `each` side sequence, or `one` set for them all."""
    dead_zone: Annotated[NonNegative, Field(le=0.99), _LIES.but(default="{}; 0.5 in version 1 envs")] = 0.0
    """Side entries of an action that are nearer zero than this count as zero. At most 0.99."""
    reward: Annotated[
        Literal["payoff", "gain", "scaled"], _LEARNER.but(default="{}; `scaled` in version 1 envs")
    ] = "payoff"
    """An env's [reward](environment.md#rewards): the `payoff`, the `gain` over the truthful game, or that
    gain `scaled` for learners."""
    spite: Annotated[NonNegative, _LEARNER.but(commands=_REPEATING)] = 0.0
    """The weight of the others' mean loss in a reward."""
    allow_quit: Annotated[bool, _LIES] = False
    """Whether an action has an entry for staying out of the game."""
    allow_forgery: Annotated[bool, _LIES] = False
    """Whether an action can [tell the authority](protocol.md#forging) of another function than the one that
    it negotiates with."""
    allow_cut: Annotated[bool, _LIES] = False
    """Whether an action has an entry for [not carrying the others' messages](protocol.md#cutting)."""
    all_quit_charge: Annotated[Positive | None, _GAME.but(commands=_PLAYING, default="1e9")] = None
    """What each agent pays if all quit a shared decision. Where a cost at a corner of the feasible set
    exceeds 1e6, the default is a higher power of 1,000."""
    type_spread: Annotated[NonNegative, Field(le=10), _GAME.but(commands=(*_ATTACKING, "play", "rounds"))] = (
        0.0
    )
    """Above 0, each episode draws new private types. With u uniform from -1 to 1, a positive type is
    multiplied by exp(`type_spread` * u), and a signed one moves by `type_spread` * u of its span."""
    episode_length: Annotated[
        Whole,
        Field(ge=1),
        _LEARNER.but(commands=(*_TRAINING, "evaluate"), default="{}; a load profile's length"),
    ] = 1
    """How many games an [episode](environment.md#repeated-play) has."""
    period: Annotated[Whole | None, Field(ge=0), _GAME] = None
    """Under a [load profile](markets.md#a-day-of-load), play only this period, counted from 0. Otherwise an
    episode runs through all periods, an audit takes each in turn, and `play` takes the first."""
    history: Annotated[Whole, Field(ge=0, le=MAX_HISTORY), _LEARNER.but(commands=_REPEATING)] = 0
    """How many past games of the episode an observation holds, the newest first. At most 1,000."""
    feedback: Annotated[Literal["own", "prices", "bids"], _LEARNER.but(commands=_REPEATING)] = "own"
    """[What an agent sees of a past game](environment.md#what-agents-remember): its `own` action and result,
    also the `prices` or the shared decision, or also everybody's `bids`."""
    menu: Annotated[Any, _LIES.but(commands=_REPEATING)] = None
    """[A list of lies](environment.md#a-menu-of-lies), each an entry of a profile, or a dict of such lists by
    agent. It may be JSON. An action is then an index into it."""
    endless: Annotated[
        bool | None, _LEARNER.but(default="true for several games with fixed types and a `history` or `menu`")
    ] = None
    """Whether an episode stands for [a game without end](environment.md#how-an-episode-ends). It is then
    truncated, and shows no clock."""
    standardise: Annotated[
        bool, _LEARNER.but(default="{}; true in `train` with a `history` or a load profile")
    ] = False
    """Whether [observations](environment.md#observations) are centred and scaled to about 1, which networks
    learn from much faster."""
    tolerance: Annotated[
        Positive, _NEGOTIATION.but(default="{}, or [by the stakes](audit.md#the-unit-of-money)")
    ] = 0.1
    """How much more than its optimum a sequence may cost [without a warning](algorithms.md#has-it-converged).
    """
    step_scale: Annotated[Positive, Field(ge=1e-9, le=1e9), _NEGOTIATION] = 1.0
    """Multiplies the algorithm's step."""
    type_range: Annotated[Positive, Field(gt=1, le=WIDEST_RANGE), _LIES.but(default="{}; 10 on dispatch")] = (
        DEFAULT_TYPE_RANGE
    )
    """The greatest factor by which an action misreports a positive type."""
    scale_range: Annotated[tuple[Positive, Positive], _LIES.but(default="{}; to 100 on markets")] = (
        1e-2,
        1e4,
    )
    """The least and the greatest factor on a reported cost."""
    offset_range: Annotated[Positive, Field(le=WIDEST_RANGE), _LIES] = 1e4
    """The greatest constant that an action adds to a reported cost."""
    tilt_range: Annotated[Positive, Field(le=WIDEST_RANGE), _LIES.but(default="{}, or a market's own")] = 1e3
    """The greatest price that an action adds to each unit of a decision."""
    capacity_range: Annotated[Positive, Field(ge=1 / WIDEST_RANGE, lt=1), _LIES] = 0.01
    """The least share of its capacity that an agent in a market can offer."""
    tilt_basis: Annotated[Literal["compact", "full"], _LIES] = "compact"
    """Whether an action has a few tilts that the problem names (`compact`), or one for each coordinate
    (`full`)."""
    role: Annotated[Any, _LEARNER.but(commands=())] = None
    """A dict of `agent`, `objective` and `loss_limit`. An env for one learner takes it where it is given no
    agent or objective. A trained run's `settings` carry one, so that they rebuild its env."""

    @field_validator("role")
    @classmethod
    def _agent_and_aim(cls, role: Any) -> dict[str, Any] | None:
        if role is None:
            return None
        role = parse_json_text(role, "role") if is_json_text(role) else role
        return _plain(validated(_Role, role, where="role").model_dump(exclude_none=True))

    @field_validator("mechanism_options")
    @classmethod
    def _plain_table(cls, options: Any) -> dict[str, Any]:
        """Options are stored with results, so they must be what JSON and TOML can hold."""
        if isinstance(options, str):
            options = _options_in(options)
        if options is None:
            return {}
        if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
            raise ValueError('expected a table by name, such as {"floor": 1} or floor=1')
        return _plain(options)

    @field_validator("network")
    @classmethod
    def _name_or_edges(cls, network: Any) -> Any:
        fault = 'expected a name, or edges such as [[0, 1], [1, 2]] or "0-1,1-2"'
        if isinstance(network, str):
            if re.fullmatch(r"\s*\d+-\d+\s*(,\s*\d+-\d+\s*)*", network):
                return [[int(end) for end in edge.split("-")] for edge in network.split(",")]
            if not network.lstrip().startswith("["):
                return network
        try:
            listed = json.loads(network) if isinstance(network, str) else network
            return [[end.item() if isinstance(end, np.generic) else end for end in (a, b)] for a, b in listed]
        except (TypeError, ValueError, RecursionError):
            raise ValueError(fault) from None

    @field_validator("parameters")
    @classmethod
    def _family_or_names(cls, given: Any) -> Any:
        if isinstance(given, str):
            return given if given in FAMILIES else [name.strip() for name in given.split(",")]
        if not (isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given)):
            raise ValueError('expected wide, paper, or a list of names such as ["scale"]')
        return list(given)

    @field_validator("menu")
    @classmethod
    def _lists_of_entries(cls, menu: Any) -> Any:
        """A menu becomes plain data, so that it can be stored. The envs check the entries themselves."""
        if menu is None:
            return None
        fault = (
            f"expected a list of 1 to {MAX_MENU:,} entries of a profile, or a table of such lists by agent"
        )
        try:
            menu = json.loads(
                menu if isinstance(menu, str) else json.dumps(menu, default=lambda x: x.tolist())
            )
        except (AttributeError, TypeError, ValueError, RecursionError):
            raise ValueError(fault) from None
        menus = list(menu.values()) if isinstance(menu, dict) else [menu]
        if not menus or not all(isinstance(each, list) and 1 <= len(each) <= MAX_MENU for each in menus):
            raise ValueError(fault)
        return menu

    @field_validator("filter_start")
    @classmethod
    def _step_or_random(cls, start: Any) -> Any:
        if start is None or (isinstance(start, str) and start == "random"):
            return start
        if not re.fullmatch(r"[0-9]+", str(start)):
            raise ValueError('expected a round from 0 on, or "random"')
        return int(start)

    @field_validator("scale_range")
    @classmethod
    def _around_one(cls, ends: tuple[float, float]) -> tuple[float, float]:
        if not 1 / WIDEST_RANGE <= ends[0] < 1 < ends[1] <= WIDEST_RANGE:
            raise ValueError(
                "expected the least and the greatest scale, below and above 1 and within 1e12 of it"
            )
        return ends

    @model_validator(mode="after")
    def _filter_starts_in_time(self) -> Self:
        if self.earliest_filter_start > self.rounds:
            raise ValueError(
                f"filter_start = {self.filter_start} lies after the last of {self.rounds} rounds"
            )
        return self

    @property
    def earliest_filter_start(self) -> int:
        if self.filter_start is None:
            return max(0, self.rounds - 4)
        return 0 if self.filter_start == "random" else self.filter_start

    @property
    def stages_played(self) -> int:
        """How many actions an agent takes in one game."""
        return self.stages if self.strategy == "tv" else 1

    @property
    def is_endless(self) -> bool:
        """Whether an episode stands for a game without end, and so is truncated."""
        if self.endless is not None:
            return self.endless
        is_repeated = self.episode_length > 1 and (self.history > 0 or self.menu is not None)
        return is_repeated and self.type_spread == 0

    @property
    def is_random(self) -> bool:
        """Whether two games with the same actions can differ."""
        return self.type_spread > 0 or self.filter_start == "random"


class GameSettings(TypedDict, total=False):
    """The keywords of `Settings`, for editors and type checkers. A test keeps the two alike."""

    mechanism: Any
    mechanism_options: Mapping[str, Any]
    algorithm: Any
    network: Any
    rounds: int
    filter_start: int | Literal["random"] | None
    strategy: Literal["tisd", "tisi", "tv"]
    stages: int
    parameters: str | Sequence[str]
    side_blocks: Literal["each", "one"]
    dead_zone: float
    reward: Literal["payoff", "gain", "scaled"]
    spite: float
    allow_quit: bool
    allow_forgery: bool
    allow_cut: bool
    all_quit_charge: float | None
    type_spread: float
    episode_length: int
    period: int | None
    history: int
    feedback: Literal["own", "prices", "bids"]
    menu: Any
    endless: bool | None
    standardise: bool
    tolerance: float
    step_scale: float
    type_range: float
    scale_range: Sequence[float]
    offset_range: float
    tilt_range: float
    capacity_range: float
    tilt_basis: Literal["compact", "full"]
    role: Mapping[str, Any] | None
