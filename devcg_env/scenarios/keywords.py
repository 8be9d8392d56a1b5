"""What each setting means, as editors and `help()` show it. `settings.py` checks the values."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict


class GameSettings(TypedDict, total=False):
    mechanism: Any
    """The payment rule: "devcg-g" (default), "devcg", "vcg", "none", "devcg-strict", "devcg-floor", "price",
    "pay-as-bid", or your own."""
    mechanism_options: Mapping[str, Any]
    """The rule's parameters by name: "fine_scale" where it has a fine, "floor" under "devcg-floor", or the
    keywords of your own rule."""
    algorithm: Any
    """How agents negotiate: "admm" (default), "exchange" (default on markets), "exact", "cutting-plane",
    "gradient-tracking", "subgradient", or your own."""
    network: Any
    """Who talks to whom: "ring" (default), "complete", "line", "star", or a list of edges."""
    rounds: int
    """Rounds of negotiation, the paper's k_f. Default 300."""
    filter_start: int | Literal["random"] | None
    """The first round that the gradient filter watches, the paper's k_s. Default `rounds` - 4."""
    strategy: Literal["tisd", "tisi", "tv"]
    """What an action sets: a function for each sequence ("tisd", default), one for all ("tisi"), or new
    ones at each stage of the negotiation ("tv")."""
    stages: int
    """How many actions an agent takes in one negotiation under "tv". Default 10."""
    parameters: str | Sequence[str]
    """What agents may lie about: "wide" (default), "paper", or names such as ["scale"]."""
    side_blocks: Literal["each", "one"]
    """Whether an action has entries for "each" side sequence (default), or "one" set for them all
    (default on markets)."""
    dead_zone: float
    """Side entries of an action nearer zero than this change nothing. Default 0, or 0.5 in version 1 envs."""
    reward: Literal["payoff", "gain", "scaled"]
    """An env's reward: the "payoff" (default), the "gain" over the truthful game, or that gain "scaled" for
    learners (default in version 1 envs)."""
    spite: float
    """The weight of the others' mean loss in an env's reward. Default 0."""
    allow_quit: bool
    """Whether an action has an entry for staying out of the game. Default False."""
    all_quit_charge: float | None
    """What each agent pays if all quit a shared decision. By default far above any cost."""
    type_spread: float
    """Above 0, each episode draws the private types: a positive one is multiplied by exp(type_spread * u),
    for u uniform in [-1, 1]. Default 0."""
    episode_length: int
    """Games in an episode. Default 1."""
    period: int | None
    """Under a `load_profile`, play every game in this period, counted from 0. By default an episode runs
    through all periods, an audit takes each in turn, and `play` takes the first."""
    history: int
    """How many past games of the episode an observation holds, the newest first. Default 0."""
    feedback: Literal["own", "prices", "bids"]
    """What each of those shows: the agent's "own" action, part of the outcome, payment and payoff (default);
    also the "prices" or the shared decision; or also everybody's actions, the "bids"."""
    menu: Any
    """A list of entries of a profile, for all agents or in a dict by agent. An action is then the index of
    one. By default actions are continuous."""
    endless: bool | None
    """Whether an episode stands for a game without end: it is then truncated, and its clock is not shown.
    By default it does if it has several games, `history` or `menu` is set, and types are fixed."""
    standardise: bool
    """Whether observations are centred and scaled to about 1, which networks learn from much faster. Default
    False, but True in `train` with a `history` or a load profile."""
    tolerance: float
    """How far a sequence may end from its optimum without a warning. Default 0.1, or in proportion where
    stakes are very small or large."""
    step_scale: float
    """Multiplies the algorithm's step. Default 1."""
    type_range: float
    """The greatest factor by which an action misreports a positive type. Default 100, or 10 on dispatch."""
    scale_range: Sequence[float]
    """The least and the greatest factor on a reported cost. Default (0.01, 10000), or to 100 on markets."""
    offset_range: float
    """The greatest constant that an action adds to a reported cost. Default 10000."""
    tilt_range: float
    """The greatest price that an action adds to each unit of a decision. Default 1000, or a market's own."""
    capacity_range: float
    """The least share of its capacity that an agent in a market can offer. Default 0.01."""
    tilt_basis: Literal["compact", "full"]
    """Whether an action has a few tilts that the problem names ("compact", default), or one for each
    coordinate ("full")."""
    role: Mapping[str, Any] | None
    """The "agent", "objective" and "loss_limit" that an env for one learner takes where it is given no
    others. A run's settings carry its own here."""
