"""The settings of a game. Each has one name: in Python, in a scenario file and on the command line.

A new one is checked here, explained in `keywords.py`, and given a flag in `training/cli/options.py`.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from devcg_env.core import (
    DEFAULT_TYPE_RANGE,
    MAX_ROUNDS,
    MAX_STAGES,
    Model,
    NonNegative,
    Positive,
    Whole,
    is_json_text,
    label,
    parse_json_text,
    validated,
)

FAMILIES = ("wide", "paper")
WIDEST_RANGE = 1e12
MAX_HISTORY = 1_000
MAX_MENU = 1_000


def _options_in(text: str) -> dict[str, Any]:
    """From JSON, or from `name=value,name=value`. There a value that is not JSON is a word."""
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


class _Role(Model):
    agent: Any = None
    objective: Literal["gain", "spite", "coalition"] = "gain"
    loss_limit: NonNegative | None = None


class Settings(Model):
    mechanism: Any = "devcg-g"
    mechanism_options: Any = Field(default_factory=dict)
    algorithm: Any = "admm"
    network: Any = "ring"
    rounds: Annotated[Whole, Field(ge=1, le=MAX_ROUNDS)] = 300
    filter_start: Any = None
    strategy: Literal["tisd", "tisi", "tv"] = "tisd"
    stages: Annotated[Whole, Field(ge=1, le=MAX_STAGES)] = 10
    parameters: Any = "wide"
    side_blocks: Literal["each", "one"] = "each"
    dead_zone: Annotated[NonNegative, Field(le=0.99)] = 0.0
    reward: Literal["payoff", "gain", "scaled"] = "payoff"
    spite: NonNegative = 0.0
    allow_quit: bool = False
    all_quit_charge: Positive | None = None
    type_spread: Annotated[NonNegative, Field(le=10)] = 0.0
    episode_length: Annotated[Whole, Field(ge=1)] = 1
    period: Annotated[Whole, Field(ge=0)] | None = None
    history: Annotated[Whole, Field(ge=0, le=MAX_HISTORY)] = 0
    feedback: Literal["own", "prices", "bids"] = "own"
    menu: Any = None
    endless: bool | None = None
    standardise: bool = False
    tolerance: Positive = 0.1
    step_scale: Annotated[Positive, Field(ge=1e-9, le=1e9)] = 1.0
    type_range: Annotated[Positive, Field(gt=1, le=WIDEST_RANGE)] = DEFAULT_TYPE_RANGE
    scale_range: tuple[Positive, Positive] = (1e-2, 1e4)
    offset_range: Annotated[Positive, Field(le=WIDEST_RANGE)] = 1e4
    tilt_range: Annotated[Positive, Field(le=WIDEST_RANGE)] = 1e3
    capacity_range: Annotated[Positive, Field(ge=1 / WIDEST_RANGE, lt=1)] = 0.01
    tilt_basis: Literal["compact", "full"] = "compact"
    role: Any = None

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
        """As plain data, so that it can be stored. The envs check the entries themselves."""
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
