"""A scripted opponent that reacts to messages, for `strategy="tv"`."""

from typing import Any

import numpy as np

from devcg_env.core import Array, InputError
from devcg_env.envs import SUMMARY, Episodes, Seating
from devcg_env.game import Profile


class Retaliator:
    """Truthful until its neighbours' messages stray from what it expects; it then punishes to the end.

    It expects what the profile `expects` would send on the scenario's types, by default the truth.
    `threshold` is in shares of the box around X, and `punishment` is a profile's entry.
    """

    def __init__(
        self, punishment: Any = None, expects: Profile | None = None, threshold: float = 0.002
    ) -> None:
        self.punishment = {"social": {"scale": 3}} if punishment is None else punishment
        self.expects, self.threshold = expects or {}, threshold

    def bind(self, episodes: Episodes, agent: int) -> "_Watching":
        if episodes.game.settings.strategy != "tv":
            raise InputError("A Retaliator hears messages only under strategy 'tv'.")
        if episodes.game.settings.menu is not None:
            raise InputError("A Retaliator needs continuous actions, so it cannot play from a `menu`.")
        return _Watching(self, episodes, agent)


class _Watching:
    def __init__(self, script: Retaliator, episodes: Episodes, agent: int) -> None:
        problem, codec = episodes.game.problem, episodes.codec
        self.episodes, self.threshold = episodes, script.threshold
        first = episodes.layout["negotiation"].start + 1 + problem.width
        self.heard = slice(first, first + len(SUMMARY))  # of the social sequence
        punishing = {problem.names[agent]: script.punishment}
        self.punishment = codec.from_profile(punishing, problem.types)[0, agent]
        self.provoked = np.zeros(episodes.games, bool)

        rehearsal = Episodes(Seating(episodes.game.replace(type_spread=0), range(problem.agents)), 1)
        rehearsal.reset(seed=0)
        plan = codec.from_profile(script.expects, problem.types)
        self.expected = [rehearsal.observe()[0, agent, self.heard]]
        for stage in range(episodes.game.settings.stages - 1):
            rehearsal.act(plan[None, stage % len(plan)])
            self.expected.append(rehearsal.observe()[0, agent, self.heard])

    def __call__(self, observations: Array) -> Array:
        stage = self.episodes.stage
        strays = np.abs(observations[:, self.heard] - self.expected[stage]).max(1) > self.threshold
        self.provoked = (self.provoked | strays) & (stage > 0)
        return self.provoked[:, None] * self.punishment
