"""The PettingZoo view: one game, with every agent acting at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from devcg_env.core import Array, InputError, unknown
from devcg_env.envs.episodes import Episodes
from devcg_env.envs.learners import Learners
from devcg_env.envs.render import RENDER_MODES, checked_mode, render
from devcg_env.game import Profile, Trace


class DeVCGEnv(ParallelEnv):
    metadata = {"name": "devcg_v0", "render_modes": RENDER_MODES, "is_parallelizable": True}  # noqa: RUF012
    version = 0

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.render_mode = checked_mode(render_mode)
        self._learners = Learners.in_every_seat(settings, 1, self.version)
        seating = self._episodes.seating
        self.possible_agents = list(seating.game.problem.names)
        self.agents: list[str] = []
        self.action_spaces = {name: seating.codec.space([k]) for k, name in enumerate(self.possible_agents)}
        self.observation_spaces = {name: seating.observer.space() for name in self.possible_agents}
        self.state_space = seating.observer.space(len(self.possible_agents))

    @property
    def _episodes(self) -> Episodes:
        return self._learners.episodes

    @property
    def np_random(self) -> np.random.Generator:
        """What the types are drawn from. Some of SuperSuit's wrappers draw from it too."""
        return self._episodes.random

    @np_random.setter
    def np_random(self, random: np.random.Generator) -> None:
        self._episodes.random = random

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            raise unknown("agent", agent, self.possible_agents)
        return agent

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[self._known(agent)]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[self._known(agent)]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, Any]]:
        info = self._learners.reset(seed, options)
        self.agents = list(self.possible_agents)
        return self._by_name(self._learners.observe()), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        self._episodes.require_running()
        rewards, terminated, truncated, info = self._learners.step(self._stacked(actions, complete=True))
        names = self.possible_agents
        if terminated or truncated:
            self.agents = []
        return (
            self._by_name(self._learners.observe()),
            self._by_name(rewards.tolist()),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            self._infos(info),
        )

    def trace(self, every: int = 1) -> Trace:
        """The last game that ended, as `play` traces it. `every` keeps one round in so many."""
        return self._learners.trace(every=every)

    def state(self) -> Array:
        """All agents' observations side by side, for centralised critics."""
        return self._episodes.observe().ravel()

    def render(self) -> Any:
        return render(self._episodes.game, self._learners.last, self.render_mode)

    def action_names(self, agent: str) -> list[str]:
        """What each entry of the agent's action moves."""
        return self._episodes.codec.names(agent)

    def to_profile(self, actions: Mapping[str, Any] | list[Mapping[str, Any]]) -> dict[str, Any]:
        """The profile that these actions play on the current types. A list gives one per stage."""
        plan = (actions or [{}]) if isinstance(actions, list) else [actions]
        stages = [self._stacked(stage, complete=False) for stage in plan]
        return self._episodes.codec.to_profile(np.stack(stages), self._episodes.types[0])

    def to_actions(self, profile: Profile, stage: int = 0) -> dict[str, Array]:
        """Every agent's action for a profile, on the current types."""
        stages = self._episodes.codec.from_profile(profile, self._episodes.types[0])
        if len(stages) > 1 and self._episodes.game.settings.strategy != "tv":
            raise InputError("No action plays a profile with stages, unless the strategy is 'tv'.")
        if len(stages) > 1 and stage not in range(len(stages)):
            raise InputError(f"stage must be from 0 to {len(stages) - 1}, not {stage!r}.")
        actions = self._episodes.codec.for_users(stages[stage if len(stages) > 1 else 0])
        if actions.ndim == 1 and (actions < 0).any():
            lacking = self.possible_agents[actions.argmin()]
            raise InputError(f"No action plays this profile: the menu of {lacking} lacks the truth.")
        return self._by_name(actions)

    def checked_action(self, agent: str, action: Any) -> Array:
        seat = self._episodes.game.problem.agent_index(self._known(agent))
        return self._episodes.codec.checked(action, (), f"The action of {agent}", [seat])

    def _stacked(self, actions: Mapping[str, Any], complete: bool) -> Array:
        if type(actions) is not dict and not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict from agent to action, not {type(actions).__name__}.")
        if len(actions) == len(self.possible_agents):
            usual = self._episodes.codec.stacked([actions.get(name) for name in self.possible_agents])
            if usual is not None:
                return usual
        checked = {name: self.checked_action(name, action) for name, action in actions.items()}
        if complete and (missing := [name for name in self.possible_agents if name not in checked]):
            hint = "" if self._episodes.game.settings.menu else " Zeros are the truthful action."
            raise InputError(f"The action of {', '.join(missing)} is missing.{hint}")
        truthful = np.zeros(self._episodes.codec.size)
        return np.array([checked.get(name, truthful) for name in self.possible_agents])

    def _by_name(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _infos(self, info: dict[str, Array]) -> dict[str, dict[str, float]]:
        infos: list[dict[str, float]] = [{} for _ in self.possible_agents]
        for key, figures in info.items():
            for agent, figure in enumerate(figures.tolist()):
                infos[agent][key] = figure
        return self._by_name(infos)


class DeVCGEnvV1(DeVCGEnv, ParallelEnv):  # skrl looks only at the direct bases.
    metadata = DeVCGEnv.metadata | {"name": "devcg_v1"}
    version = 1


class _TurnByTurn(parallel_to_aec_wrapper):
    """Refuses a bad action at its own turn. Otherwise it would be stored, and fail the last agent's."""

    def step(self, action: Any) -> None:
        game: Any = self.env
        if not getattr(self, "agents", None):
            game._episodes.require_running()
        if not (self.terminations[self.agent_selection] or self.truncations[self.agent_selection]):
            action = game._episodes.codec.for_users(game.checked_action(self.agent_selection, action))
        super().step(action)


def aec_env(**settings: Any) -> AECEnv:
    return _TurnByTurn(DeVCGEnv(**settings))


def aec_env_v1(**settings: Any) -> AECEnv:
    return _TurnByTurn(DeVCGEnvV1(**settings))
