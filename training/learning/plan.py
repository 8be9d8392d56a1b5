"""What a run is asked, beside the game's settings and the opponents."""

import json
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from agents.target import Target
from devcg_env.core import Array, InputError, NonNegative, Whole
from devcg_env.envs import ENV_DEFAULTS, ENV_VERSION, ActionCodec, with_env_defaults
from devcg_env.game import Game, by_agent, read_profile
from devcg_env.scenarios import GameSettings, Options, Shown
from training.arguments import listed

_ES_NEEDS = {
    "episode_length": 1,
    "history": 0,
    "menu": None,
    "standardise": False,
    "spite": 0,
    "reward": "payoff",
}


def _start_profile(start: Any, game: Game, agents: list[int]) -> dict[str, Any] | None:
    """From a profile, or from one entry of a profile for all `agents`."""
    if start is None:
        return None
    profile: dict[Any, Any] = read_profile(start)
    if any(part in profile and part not in game.problem.names for part in ("social", "sides", "without")):
        profile = dict.fromkeys(agents, profile)
    entries = by_agent(game.problem, profile, "start")
    if others := [agent for agent in entries if agent not in agents]:
        raise InputError(f"start includes {game.problem.names[others[0]]}, who does not learn.")
    plain = {f"agent_{agent}": entry for agent, entry in sorted(entries.items())}
    try:
        return json.loads(json.dumps(plain, default=lambda array: array.tolist()))
    except (AttributeError, TypeError):
        raise InputError(f"start must be a profile of plain numbers, not {start!r}.") from None


class TrainingOptions(GameSettings, total=False):
    """The keywords of `Plan`, for editors and type checkers. A test keeps the two alike."""

    attacker: Literal["ppo", "sac", "td3", "recurrent-ppo", "es"]
    agent: Any
    objective: Literal["gain", "spite", "coalition"]
    loss_limit: float | None
    learners: Literal["one", "simultaneous", "independent", "self-play"]
    start: Any
    steps: int | None
    seed: int


class Plan(Options):
    setting_defaults: ClassVar = {
        **{name: f"{value}; {{}} for `es`" for name, value in ENV_DEFAULTS[ENV_VERSION].items()},
        "standardise": "true with a `history` or a load profile, except for `es`",
    }

    attacker: Literal["ppo", "sac", "td3", "recurrent-ppo", "es"] = "ppo"
    """Who learns: Stable-Baselines3's `ppo`, `sac` or `td3`, sb3-contrib's `recurrent-ppo`, or the
    [evolution strategy](attackers.md#the-evolution-strategy) `es`."""
    agent: Annotated[
        Any, Shown(default="the task's, the first, or all for many `learners`", repeatable=True)
    ] = None
    """Whose seat the learner takes: one agent or several, by name or index."""
    objective: Literal["gain", "spite", "coalition"] = "gain"
    """[What it wants](attackers.md#what-they-want): its own `gain`, harm to the others out of `spite`, or the
    joint gain of a `coalition` of the named agents."""
    loss_limit: Annotated[
        NonNegative | None, Shown(default="0.05, or [by the stakes](audit.md#the-unit-of-money)")
    ] = None
    """The own loss that a spiteful agent accepts."""
    learners: Literal["one", "simultaneous", "independent", "self-play"] = "one"
    """[Who learns](training.md#all-agents-at-once): `one` attacker; a PPO in each seat, all `simultaneous`;
    an `independent` learner in each, which take turns; or one policy for all, in `self-play`."""
    start: Annotated[Any, Shown(default="near the truth; with a `menu`, any entry")] = None
    """The lie that learners begin with: a profile, or one entry for them all."""
    steps: Annotated[
        Whole | None, Field(ge=1), Shown(default="[by the learner](attackers.md) and the game")
    ] = None
    """How many games each learner plays, rounded up to whole updates."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Fixes every random choice."""

    def as_played(self, game: Game) -> Game:
        """The game that the learner trains on. A setting that it cannot honour is refused."""
        settings = game.settings
        if self.attacker != "es":
            on_env = with_env_defaults(game)
            wants_standard = (settings.history > 0 or game.periods > 1) and "standardise" not in game.given
            return on_env.replace(standardise=True) if wants_standard else on_env
        for name, plain in _ES_NEEDS.items():
            if getattr(settings, name) != plain:
                raise InputError(
                    f"es attacks single games for its `objective`, so it cannot honour `{name}` = "
                    f"{getattr(settings, name)!r}. Set that to {plain!r}, or use the attacker ppo."
                )
        return game

    def seated(self, game: Game) -> "Plan":
        """With `agent` as the list of the indices that learn, and `start` as a plain profile by seat."""
        problem, is_coalition = game.problem, self.objective == "coalition"
        if is_coalition and self.learners != "one":
            raise InputError(f"A coalition is one learner, so it cannot use learners {self.learners!r}.")
        everybody = list(range(problem.agents))
        default = everybody[: 1 + is_coalition] if self.learners == "one" else everybody
        agents = [problem.agent_index(agent) for agent in listed(self.agent)] or default
        if len(set(agents)) < len(agents):
            raise InputError(f"agent names one agent twice: {self.agent!r}.")
        if len(agents) > 1 and self.learners == "one" and not is_coalition:
            raise InputError(
                "Several agents need the objective 'coalition', or learners 'simultaneous', 'independent' or "
                "'self-play'."
            )
        if self.learners == "simultaneous" and self.attacker != "ppo":
            raise InputError(
                f"Simultaneous learners are PPO, not {self.attacker}. Use the attacker 'ppo', or learners "
                "'independent', which take turns."
            )
        loss_limit = game.money.loss_limit if self.loss_limit is None else self.loss_limit
        start = _start_profile(self.start, game, agents)
        return self.model_copy(update={"agent": agents, "start": start, "loss_limit": loss_limit})

    def starts(self, game: Game) -> list[Array | None]:
        """The action that each learner begins with."""
        if self.start is None:
            return [None] * len(self.policy_files())
        if game.settings.menu is not None:
            raise InputError("`start` sets a continuous action, so it cannot be used with a `menu`.")
        try:
            stages = ActionCodec(game).from_profile(self.start, game.problem.types)[:, self.agent]
        except InputError as error:
            raise InputError(f"start: {error}") from None
        if len(stages) > 1:
            raise InputError("start must be one lie for all stages.")
        if self.learners == "self-play" and np.ptp(stages[0], axis=0).any():
            raise InputError("In self-play all share one policy, so start must be one lie for all seats.")
        return [stages[0].ravel()] if self.learners == "one" else list(stages[0, : len(self.policy_files())])

    def targets(self, game: Game, opponents: dict[int, Any], policies: dict[int, Any]) -> list[Target]:
        """One for each seat that decides alone, facing the other learners' `policies` and the opponents."""
        groups = [self.agent] if self.learners == "one" else [[agent] for agent in self.agent]
        return [
            Target(
                game,
                group,
                self.objective,
                self.loss_limit,
                opponents | {agent: policy for agent, policy in policies.items() if agent not in group},
                game.settings.spite,
            )
            for group in groups
        ]

    @property
    def has_learner_per_seat(self) -> bool:
        return self.learners in ("simultaneous", "independent")

    def policy_files(self) -> list[str]:
        """One for each learner."""
        return (
            [f"policy_{agent}.npz" for agent in self.agent] if self.has_learner_per_seat else ["policy.npz"]
        )

    def model_files(self) -> list[str]:
        """One for each stock learner."""
        names = [] if self.attacker == "es" else self.policy_files()
        return [name.replace("policy", "model").replace(".npz", ".zip") for name in names]

    def by_seat(self, policies: list[Any]) -> dict[int, Any]:
        """From one policy for each learner."""
        return {agent: policies[index % len(policies)] for index, agent in enumerate(self.agent)}
