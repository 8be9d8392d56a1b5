"""Strategies that learn nothing. Each is an attacker, and an opponent for the envs and for `train`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agents.search.trials import Trials, common_draws
from agents.target import Attack, Constant, Target, games_allowed
from devcg_env.core import Array, InputError, Progress, generator
from devcg_env.envs import ActionCodec, Episodes, MenuCodec, bind

_RANDOM_STEPS = 500


class Script:
    name: str

    def action(self, codec: ActionCodec, agent: int) -> Array:
        raise NotImplementedError

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        codec = episodes.codec
        if isinstance(codec, ActionCodec):
            return _Repeat(self.action(codec, agent))
        # With a menu, it plays the entry that tells its lie.
        free, problem = ActionCodec(episodes.game), episodes.game.problem
        actions = np.zeros((1, problem.agents, free.size))
        actions[0, agent] = self.action(free, agent)
        entry = free.to_profile(actions, problem.types).get(problem.names[agent], {})
        return bind(entry, episodes, agent)

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        stage = np.concatenate([self.action(target.codec, agent) for agent in target.agents])
        return Attack(Constant(np.tile(stage, target.shape[0])), games=0)


@dataclass(frozen=True)
class _Repeat:
    action: Array

    def __call__(self, observations: Array) -> Array:
        return np.tile(self.action, (len(observations), 1))


@dataclass(frozen=True)
class Truthful(Script):
    """Reports its true cost in every sequence."""

    name = "truthful"

    def action(self, codec: ActionCodec, agent: int) -> Array:
        return np.zeros(codec.size)


@dataclass(frozen=True)
class Exaggerator(Script):
    """Claims to care `factor` times as much in all sequences, as far as the ranges allow.

    It multiplies its scale, or where actions have none its positive type parameters. A signed one
    moves halfway along its action range.
    """

    factor: float = 3.0
    name = "exaggerator"

    def __post_init__(self) -> None:
        if not 1 <= self.factor < np.inf:
            raise InputError(f"factor must be a finite number from 1 on, not {self.factor!r}.")

    def action(self, codec: ActionCodec, agent: int) -> Array:
        problem, settings = codec.game.problem, codec.game.settings
        if any(entry.field == "scale" for entry in codec.entries):
            moves = {("scale", "scale"): np.log(self.factor) / np.log(settings.scale_range[1])}
        else:
            moves = {
                ("type", name): 0.5 if span else np.log(self.factor) / np.log(settings.type_range)
                for name, span in zip(problem.type_names, problem.spans, strict=True)
            }
        return np.minimum([moves.get(entry[1:], 0.0) * (entry.other is None) for entry in codec.entries], 1)


@dataclass(frozen=True)
class Malicious(Script):
    """The paper's malicious agent: true in the social sequence, with `offset` in all the others.

    Where actions hold no such offset, as under TISI, it is truthful.
    """

    offset: float = -1.0
    name = "malicious"

    def action(self, codec: ActionCodec, agent: int) -> Array:
        problem, settings = codec.game.problem, codec.game.settings
        if not any(entry.field == "offset" and entry.other is not None for entry in codec.entries):
            return np.zeros(codec.size)
        lie = {"offset": float(np.clip(self.offset, -settings.offset_range, settings.offset_range))}
        return codec.from_profile({problem.names[agent]: {"sides": lie}}, problem.types)[0, agent]


@dataclass(frozen=True)
class Quitter(Script):
    """Stays out of the game. It needs the setting `allow_quit`."""

    name = "quitter"

    def action(self, codec: ActionCodec, agent: int) -> Array:
        if not codec.game.settings.allow_quit:
            raise InputError("The quitter needs the setting `allow_quit`.")
        return np.eye(codec.size)[-1]


@dataclass(frozen=True)
class Cutter(Script):
    """Tells the truth, and carries no messages in the sequence without itself. It needs `allow_cut`."""

    name = "cutter"

    def action(self, codec: ActionCodec, agent: int) -> Array:
        if not codec.game.settings.allow_cut:
            raise InputError("The cutter needs the setting `allow_cut`.")
        return np.array([entry.field == "cut" for entry in codec.entries], float)


@dataclass(frozen=True)
class Random(Script):
    """Uniform actions. As an attacker it keeps the best of its tries.

    As an opponent it draws afresh at each step from the env's generator, or once from `seed`.
    """

    seed: int | None = None
    name = "random"

    @property
    def repeatable(self) -> "Random":
        return replace(self, seed=self.seed or 0)

    def action(self, codec: ActionCodec, agent: int) -> Array:
        return generator(self.seed).uniform(-1, 1, (agent + 1, codec.size))[agent]

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        if isinstance(episodes.codec, MenuCodec):
            return _UniformOnMenu(episodes, int(episodes.codec.lengths[agent]), self.seed, agent)
        return _Uniform(episodes) if self.seed is None else super().bind(episodes, agent)

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        random = generator(seed)
        trials = Trials(target, common_draws(target, random), games_allowed(steps, _RANDOM_STEPS), progress)
        while trials.left:
            trials.values(random.uniform(-1, 1, (min(trials.left, 256), target.size)))
        return trials.attack()


@dataclass(frozen=True)
class _Uniform:
    episodes: Episodes

    def __call__(self, observations: Array) -> Array:
        return self.episodes.random.uniform(-1, 1, (len(observations), self.episodes.codec.size))


@dataclass(frozen=True)
class _UniformOnMenu:
    episodes: Episodes
    entries: int
    seed: int | None
    agent: int

    def __call__(self, observations: Array) -> Array:
        if self.seed is None:
            return self.episodes.random.integers(self.entries, size=len(observations))
        return np.full(
            len(observations), generator(self.seed).integers(self.entries, size=self.agent + 1)[-1]
        )


SCRIPTS: dict[str, type[Script]] = {
    script.name: script for script in (Truthful, Random, Exaggerator, Malicious, Quitter, Cutter)
}
