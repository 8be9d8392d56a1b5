"""What an attacker is pointed at: a game, the seats it controls and what it wants from them.

An attack is one flat vector in [-1, 1]: the action of each controlled agent, stage by stage.
Everything is measured against the same games with those agents truthful.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from devcg_env.core import Array, InputError, Progress, Reports, reporting, silent
from devcg_env.envs import (
    ActionCodec,
    Baseline,
    BatchPolicy,
    Episodes,
    Scorer,
    Scores,
    Seating,
    check_objective,
    open_loop_reports,
)
from devcg_env.game import Draws, Game, coalition_bound, decisive_starts, gain_bound, to_profile


def within_game(episodes: Episodes, agents: Sequence[int]) -> Array:
    """`[game, feature]`: the agents' observations side by side, less all that tells of earlier games."""
    earlier_games = slice(episodes.layout["clock"].start, episodes.layout["history"].stop)
    seen = np.delete(episodes.observe(agents), earlier_games, axis=-1)
    return seen.reshape(episodes.games, -1)


class Target:
    """`devcg_env/envs/scoring.py` says what each objective wants. The weight `spite` is 0 unless it is
    given here, whatever the game's setting of that name.

    `opponents` is a profile, whose entries may also be policies as the envs take them. The attribute
    `opponents` keeps the plain entries, and `seating.policies` the rest.
    """

    def __init__(
        self,
        game: Game,
        agents: Sequence[str | int],
        objective: str = "gain",
        loss_limit: float | None = None,
        opponents: Mapping[Any, Any] | None = None,
        spite: float = 0.0,
    ) -> None:
        self.agents = [game.problem.agent_index(agent) for agent in agents]
        check_objective(objective, self.agents, agents)
        loss_limit = game.money.loss_limit if loss_limit is None else loss_limit
        if not 0 <= loss_limit < np.inf:
            raise InputError(f"loss_limit must be a finite number from 0 on, not {loss_limit!r}.")
        self.given_game = game  # whose env users' policies were written for
        if game.settings.menu is not None:
            game = game.replace(menu=None)  # An attack may tell any lie, on the menu or off it.
        self.game, self.objective, self.loss_limit = game, objective, loss_limit
        self.scorer = Scorer(self.agents, game.problem.agents, objective, loss_limit, spite)
        self.seating = Seating(game, self.agents, opponents, fixed=True)
        assert isinstance(self.seating.codec, ActionCodec)
        self.opponents, self.codec = self.seating.profile or None, self.seating.codec
        # From draws, and whose figures are wanted, to the games with the controlled agents truthful.
        self.baseline = Baseline(self.seating)
        self.shape = (game.settings.stages_played, len(self.agents), self.codec.size)
        self.size = int(np.prod(self.shape))

    def reports(self, actions: Array, draws: Draws) -> Reports:
        """Everybody's reports when the controlled agents play `actions[game, size]`."""
        return open_loop_reports(self.seating, np.clip(actions, -1, 1).reshape(-1, *self.shape), draws)

    def roll_out(self, seat: Callable[[Episodes], BatchPolicy], draws: Draws) -> Array:
        """The attack `[game, size]` that a policy plays, stage by stage. `seat` binds it to the episodes."""
        episodes = Episodes.on(self.seating, draws)
        policy = seat(episodes)
        while not episodes.all_have_acted:
            chosen = policy(episodes.observe(self.agents).reshape(episodes.games, -1))
            episodes.act(self.codec.checked(chosen, (episodes.games,), "The actions", self.agents))
        return self.attack_in(episodes)

    def attack_in(self, episodes: Episodes) -> Array:
        """`[game, size]`: what the controlled agents have played there."""
        return episodes.actions()[:, :, self.agents].reshape(episodes.games, -1)

    def outcomes(self, action: Array, draws: Draws) -> Array:
        """`[game, n]`: what is decided under one `action[size]`."""
        reports = self.reports(np.tile(action, (len(draws.types), 1)), draws)
        with reporting(silent):
            return self.game.play(reports, draws, self.agents, outcomes=True).outcome

    def _wanted(self, everybody: bool) -> list[int] | None:
        return None if everybody or self.scorer.wants_harm else self.agents

    def honest_payoffs(self, draws: Draws) -> Array:
        """`[game, agent]`, for callers who play the same draws many times and pass this to `evaluate`."""
        payoffs = self.baseline(draws, self._wanted(False)).payoff
        return np.broadcast_to(payoffs, draws.types.shape[:2])

    def evaluate(
        self, actions: Array, draws: Draws, everybody: bool = False, honest: Array | None = None
    ) -> Scores:
        """One game per row of `actions[game, size]` and of `draws`."""
        return self.scores_and_fines(actions, draws, everybody, honest)[0]

    def scores_and_fines(
        self, actions: Array, draws: Draws, everybody: bool = False, honest: Array | None = None
    ) -> tuple[Scores, Array]:
        """As `evaluate`, with the sum `[game]` of the controlled agents' fines."""
        only = self._wanted(everybody)
        results = self.game.play(self.reports(actions, draws), draws, only)
        truthful = self.baseline(draws, only).payoff if honest is None else honest
        return self.scorer(results, truthful), self.scorer.own(results.fine)

    def value(self, gain: Array, harm: Array) -> Array:
        return self.scorer.value(gain, harm)

    def greatest_bound(self, draws: Draws) -> float | None:
        """What no lie can beat on any of these types, at any start of the filter, whether drawn or not."""
        if starts := decisive_starts(self.game):
            types = np.unique(draws.types, axis=0)
            draws = Draws(types.repeat(len(starts), 0), np.tile(starts, len(types)))
        bounds = self.bound(draws)
        return None if bounds is None else float(bounds.max())

    def bound(self, draws: Draws) -> Array | None:
        """`[game]`: what no lie can beat. None holds for harm, or if opponents can react."""
        if self.scorer.wants_harm or (self.seating.policies and self.shape[0] > 1):
            return None
        lying = self.opponents or self.seating.policies
        others = self.reports(np.zeros((len(draws.types), self.size)), draws) if lying else None
        if self.objective == "coalition":
            return coalition_bound(self.game, self.agents, draws, others)
        bound = gain_bound(self.game, self.agents[0], draws, others)
        if bound is None or self.game.rule.floor is None:
            return bound
        # Where the floor binds, what holds for a coalition of one may be tighter.
        of_one = coalition_bound(self.game, self.agents, draws, others)
        return bound if of_one is None else np.minimum(bound, of_one)

    def profile(self, action: Array, draws: Draws) -> dict[str, Any]:
        """The whole profile, opponents included, that `action[size]` plays in the first game of `draws`."""
        first = draws.take(slice(1))
        return to_profile(self.game.problem, self.reports(action[None], first), first.types[0])

    def frozen_at(self, draw: Draws) -> "Target":
        """With opponents' policies replaced by what they report on one draw. Not for those that can react."""
        if not self.seating.policies:
            return self
        played = self.profile(np.zeros(self.size), draw)
        return Target(self.game, self.agents, self.objective, self.loss_limit, played, self.scorer.spite)


@dataclass(frozen=True)
class Attack:
    """What an attacker came back with.

    Attributes:
        policy: From draws to `actions[game, size]`. It may use the controlled agents' own types, and
            nothing hidden.
        games: How many it played.
        curve: Points of (games played, value reached).
        best_seen: `[size]`: the best single action that it tried, if that beats the policy's.
    """

    policy: Callable[[Draws], Array]
    games: int
    curve: list[tuple[int, float]] = field(default_factory=list)
    best_seen: Array | None = None


class Attacker(Protocol):
    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        """Search in about `steps` games (None: its own default), reporting the share done."""
        ...


@dataclass(frozen=True)
class Constant:
    """The policy of one action for every type. Actions are relative to the true type."""

    action: Array

    def __call__(self, draws: Draws) -> Array:
        return np.tile(self.action, (len(draws.types), 1))


def games_allowed(steps: object, default: int) -> int:
    if steps is None:
        return default
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"steps must be a whole number of games from 1 on, not {steps!r}.")
    return int(steps)
