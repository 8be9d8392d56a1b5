"""The one stepper. The envs, the searches and the learners are all views of it.

An *episode* is `episode_length` games between agents whose types stay the same. A *game* takes one action
from every agent, or under `tv` one for each stage. A batch of episodes moves in lockstep:

    reset -> observe -> act ... act -> settle -> observe -> act ...
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium.error import ResetNeeded

from devcg_env.core import Array, InputError, Reports, generator
from devcg_env.envs.opponents import BatchPolicy, as_batch_policy
from devcg_env.envs.randomness import Unseeded, asked_types
from devcg_env.envs.seating import Seating
from devcg_env.envs.stages import StagedNegotiation
from devcg_env.envs.state import Played, State
from devcg_env.game import Draws, Results, check_batch_fits


class NoEpisodeError(InputError, ResetNeeded):
    """A step before `reset`, or after the episode's end."""


class Episodes:
    def __init__(self, seating: Seating, games: object, is_num_envs: bool = False) -> None:
        """So many episodes side by side, by the user's choice if `is_num_envs`. None begins until `reset`."""
        self.seating, self.game, self.codec = seating, seating.game, seating.codec
        self.layout = seating.observer.layout
        observed_per_agent = seating.observer.size * (len(seating.seats) + 1) // self.game.problem.agents
        if self.game.settings.history:  # It is kept for everybody.
            observed_per_agent += seating.observer.size
        floats_per_agent = 2 * observed_per_agent + 3 * self.codec.size
        self.games = check_batch_fits(self.game, games, floats_per_agent, is_num_envs)
        self._state: State | None = None
        self.opponents = {seat: bind(opponent, self, seat) for seat, opponent in seating.policies.items()}

    @classmethod
    def on(cls, seating: Seating, draws: Draws) -> "Episodes":
        """Episodes that have begun on the given draws."""
        episodes = cls(seating, len(draws.types))
        episodes.reset(seed=0 if seating.policies else None, draws=draws)
        return episodes

    @cached_property
    def random(self) -> np.random.Generator:
        """What types, filter starts and random opponents' actions are drawn from. It may be replaced."""
        return Unseeded()

    @property
    def state(self) -> State:
        if self._state is None:
            raise NoEpisodeError("No episode has begun: call reset() first.")
        return self._state

    @property
    def types(self) -> Array:
        """`[game, agent, parameter]`; the scenario's until the first reset."""
        return self.game.problem.types[None] if self._state is None else self._state.draws.types

    @property
    def stage(self) -> int:
        """How many actions each agent has taken in the game under way."""
        return len(self.state.actions)

    @property
    def period(self) -> int:
        """Of the load profile, if there is one, in the game under way."""
        return self.state.finished % self.game.periods

    @property
    def all_have_acted(self) -> bool:
        return self.stage == self.game.settings.stages_played

    @property
    def is_over(self) -> bool:
        return self._state is not None and self._state.finished == self.game.settings.episode_length

    def require_running(self) -> None:
        if self._state is None or self.is_over:
            fault = "The episode is over" if self.is_over else "No episode has begun"
            raise NoEpisodeError(f"{fault}: call reset() before step().")

    def reset(self, seed: int | None = None, draws: Draws | None = None, options: Any = None) -> None:
        """Begin new episodes, on `draws` or on fresh ones. `options["types"]` overrides their types."""
        asked = asked_types(self.game.problem, options, self.games)
        if seed is not None:
            self.random = generator(seed)
        draws = self.game.draw(self.random, self.games) if draws is None else draws
        if asked is not None:
            draws = draws._replace(types=np.where(np.isnan(asked), draws.types, asked))
        self._state = State(draws)

    def observe(self, agents: Sequence[int] | None = None) -> Array:
        """`[game, agent, feature]`, of the given agents or of all."""
        self._catch_up_with_the_negotiation()
        return self.seating.observer(
            self.state, range(self.game.problem.agents) if agents is None else agents
        )

    def act(self, own: Array) -> None:
        """Take one stage's actions: the seats' `own[game, seat, entry]`, checked already, and opponents'."""
        self.require_running()
        problem, seats = self.game.problem, self.seating.seats
        own = own.reshape(self.games, len(seats), self.codec.size)
        if self.seating.takes_every_seat:
            actions = own.copy()
        else:
            actions = np.zeros((self.games, problem.agents, self.codec.size))  # Zeros are the truth.
            actions[:, seats] = own
        for seat, policy in self.opponents.items():
            chosen, what = policy(self.observe([seat])[:, 0]), f"The actions of {problem.names[seat]}"
            actions[:, seat] = self.codec.checked(chosen, (self.games,), what, [seat])
        self.state.actions.append(actions)

    def actions(self) -> Array:
        """`[game, stage, agent, entry]`: everybody's so far in the game under way."""
        taken = self.state.actions
        return taken[0][:, None] if len(taken) == 1 else np.stack(taken, axis=1)

    def reports(self) -> Reports:
        """What everybody has declared in the game under way."""
        return self.seating.reports(self.actions(), self.state.draws.types)

    def settle(self, only: Sequence[int] | None = None) -> Played:
        """Once all have acted, play the game out and move on to the next.

        With `only`, other agents' figures are NaN, which can save sequences.
        """
        state = self.state
        try:
            played = Played(state.draws, self._results(only), self.period, state.actions)
        except BaseException:
            state.actions.pop()  # A step that fails changes nothing.
            raise
        if self.game.settings.history:
            self.seating.observer.remember(state, state.actions[-1], played.results)
        state.last, state.finished, state.actions = played, state.finished + 1, []
        if not self.is_over:
            state.negotiation = None
            if self.game.settings.filter_start == "random":
                fresh = self.game.draw(self.random, self.games)
                state.draws = state.draws._replace(filter_start=fresh.filter_start)
        return played

    def _results(self, only: Sequence[int] | None) -> Results:
        table, draws = self.seating.table(self.period), self.state.draws
        if table is not None and draws.types.tobytes() == self.game.problem.types.tobytes() * self.games:
            cells = table.cells_of(self.state.actions[0])
            if cells is not None:
                return table.results(cells)
        remembers = self.game.settings.history > 0
        if remembers and only is not None:
            only = [*only, *self.opponents]  # They observe their own results too.
        return self.game.in_period(self.period).play(self.reports(), draws, only, outcomes=remembers)

    def _catch_up_with_the_negotiation(self) -> None:
        """Under `tv`, run the stages acted so far. Payoffs do not need that, so it waits for a look."""
        state = self.state
        if not state.actions:
            return
        state.negotiation = state.negotiation or StagedNegotiation(
            self.game.in_period(self.period), self.games
        )
        for stage in range(len(state.negotiation.played), len(state.actions)):
            reports = self.seating.reports(state.actions[stage][:, None], state.draws.types, stage)
            state.negotiation.advance(reports)


@runtime_checkable
class Player(Protocol):
    def bind(self, episodes: Episodes, agent: int) -> BatchPolicy:
        """Take the seat `agent` in these episodes."""


def bind(opponent: Any, episodes: Episodes, agent: int) -> BatchPolicy:
    """Any opponent as a policy for its seat."""
    if isinstance(opponent, Player):
        return opponent.bind(episodes, agent)
    return as_batch_policy(opponent, episodes, agent)


def open_loop_reports(seating: Seating, own: Array, draws: Draws) -> Reports:
    """What everybody declares in a game, if the seats play `own[game, stage, seat, entry]` regardless."""
    episodes = Episodes.on(seating, draws)
    for stage in range(own.shape[1]):
        episodes.act(own[:, stage])
    return episodes.reports()
