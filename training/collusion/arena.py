"""From a scenario to the finite repeated game that its env plays."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from agents.repeated.matrix_game import MatrixGame
from agents.repeated.q_learning import LearnedPlay
from devcg_env.core import Array, InputError
from devcg_env.envs import Episodes, PayoffTable, Scorer, Seating, bind
from devcg_env.game import Game, Results, warn_if_unconverged
from training.collusion.request import REMEMBERED

DEFAULT_SCALES = 8.0 ** np.linspace(0, 1, 8)
MAX_STATES = 100_000
# Rounding must neither break a tie between payoffs nor let a seat tell two states apart.
_TIE_AS_SHARE_OF_STAKE, _DECIMALS_OBSERVED = 1e-6, 5


class Arena:
    """The learners' seats in a game with a menu. Everybody else is truthful."""

    def __init__(self, scenario: Any, agents: Any, settings: Mapping[str, Any]) -> None:
        """It refuses a game that is no small table before it plays any of it."""
        game = Game(scenario, **settings)
        self.seats = _seats(game, agents)
        self.names = [game.problem.names[seat] for seat in self.seats]
        _require_finite_game(game)
        changes: dict[str, Any] = {name: each for name, each in REMEMBERED.items() if name not in game.given}
        history = changes.get("history", game.settings.history)
        if game.settings.menu is None:
            _require_small(game, [len(DEFAULT_SCALES)] * len(self.seats), history)
            changes["menu"] = _default_menus(game, self.seats)
        # Long enough to fill the history. Nothing observed depends on the length of an endless episode.
        length = max(game.settings.episode_length, history + 1)
        self.game = game.replace(**changes, episode_length=length, endless=True)
        self.seating = Seating(self.game, self.seats)
        self.scorer = Scorer(self.seats, self.game.problem.agents, "gain", spite=self.game.settings.spite)
        self.menus = [self.seating.codec.names(seat) for seat in self.seats]
        lengths = [len(menu) for menu in self.menus]
        if 1 in lengths:
            raise InputError(f"{self.names[lengths.index(1)]} has no choice to learn: give it a longer menu.")
        _require_small(game, lengths, history)
        table = self.seating.table()
        assert table is not None
        self.table = table

    @cached_property
    def results(self) -> Results:
        """Of every cell."""
        warn_if_unconverged(self.game, self.seats)
        return self.table.results(np.arange(self.table.size))

    @cached_property
    def truthful(self) -> Results:
        return self.game.truthful(self.game.draw_seeded([0]))

    @cached_property
    def _in_every_state(self) -> Episodes:
        """An episode for each state, which has just played the cells that make it up."""
        cells, history = len(self.results.payoff), self.game.settings.history
        episodes = Episodes(self.seating, cells**history)
        episodes.reset(seed=0)
        for played in np.unravel_index(np.arange(cells**history), (cells,) * history):
            episodes.act(self.table.actions_in(played)[:, self.seats])
            episodes.settle()
        return episodes

    @cached_property
    def matrix_game(self) -> MatrixGame:
        """Its signals are the env's own observations, so a learner knows only what `feedback` allows."""
        signals = []
        for seat in self.seats:
            seen = self._in_every_state.observe([seat])[:, 0].astype(float).round(_DECIMALS_OBSERVED) + 0.0
            _, first_state, group = np.unique(seen, axis=0, return_index=True, return_inverse=True)
            # Numbered by their first state, so that the same knowledge gives the same run.
            signals.append(np.argsort(np.argsort(first_state))[group.ravel()])
        payoffs = self.results.payoff
        wanted = self.scorer.value_of(payoffs, payoffs - self.truthful.payoff).reshape(len(payoffs), -1)
        tie = _TIE_AS_SHARE_OF_STAKE * self.game.money.stake
        return MatrixGame(
            self.table.shape, wanted, np.array(signals), tie, self.results.payoff[:, self.seats]
        )

    def tabulate(self, policies: Sequence[Any]) -> LearnedPlay:
        """Users' policies, one for each seat, as a table. Play begins as they begin an episode."""
        table, again = self._choices(policies, self._in_every_state, times=2)
        if (table != again).any():
            raise InputError(
                "A policy gave two answers to one observation. It must not be random or recurrent."
            )
        opening, state = Episodes(self.seating, 1), np.zeros(1, int)
        opening.reset(seed=0)
        for _ in range(self.game.settings.history):
            (choices,) = self._choices(policies, opening)
            state = self.matrix_game.after(state, self.matrix_game.cells_played(choices))
            opening.act(choices.T + 1.0)
            opening.settle()
        return LearnedPlay(table, int(state[0]))

    def _choices(self, policies: Sequence[Any], episodes: Episodes, times: int = 1) -> Array:
        """`[time, seat, episode]`: places on the menu, when each policy is asked so many `times`."""
        codec, choices = self.seating.codec, np.zeros((times, len(self.seats), episodes.games), int)
        for k, (seat, policy) in enumerate(zip(self.seats, policies, strict=True)):
            act, seen = bind(policy, episodes, seat), episodes.observe([seat])[:, 0]
            for time in range(times):
                checked = codec.checked(
                    act(seen), (episodes.games,), f"The actions of {self.names[k]}", [seat]
                )
                choices[time, k] = codec.for_users(checked)
        return choices


def _seats(game: Game, agents: Any) -> list[int]:
    """In the problem's order, as the table has them."""
    if agents is None:
        agents = range(min(2, game.problem.agents))
    given = list(agents) if isinstance(agents, list | tuple | range) else [agents]
    seats = sorted({game.problem.agent_index(agent) for agent in given})
    if len(seats) < max(2, len(given)):
        raise InputError(f"Collusion takes two or more different agents, not {given}.")
    return seats


def _require_finite_game(game: Game) -> None:
    settings = game.settings
    faults = {
        "type_spread above 0": settings.type_spread > 0,
        "a random filter_start": settings.filter_start == "random",
        "strategy 'tv'": settings.strategy == "tv",
        "a load_profile, unless `period` picks one load": game.periods > 1,
        "endless = false": settings.endless is False,
    }
    for fault, is_set in faults.items():
        if is_set:
            raise InputError(
                f"The collusion test needs one table of payoffs, without end. It cannot take {fault}."
            )
    if "history" in game.given and not settings.history:
        raise InputError("history must be 1 or more. Learners without memory are run anyway, as a control.")


def _require_small(game: Game, lengths: list[int], history: int) -> None:
    cells, most = math.prod(lengths), PayoffTable.most_cells(game)
    if cells > most:
        raise InputError(
            f"The table of payoffs would have {cells:,} joint actions, and the limit for this problem is "
            f"{most:,}. Use fewer agents or a shorter menu."
        )
    if cells**history > MAX_STATES:
        raise InputError(
            f"A history of {history} games makes {cells:,}^{history} states, and the limit is "
            f"{MAX_STATES:,}. Use a shorter history or menu."
        )


def _default_menus(game: Game, seats: Sequence[int]) -> dict[str, list[Any]]:
    """Sellers overstate their costs up to eightfold, and those who pay understate theirs as far."""
    payments = (
        game.replace(mechanism="vcg", allow_forgery=False).truthful(game.draw_seeded([0]), seats).payment[0]
    )
    menus = {}
    for seat in seats:
        pays = payments[seat] > _TIE_AS_SHARE_OF_STAKE * game.money.stake
        scales = 1 / DEFAULT_SCALES if pays else DEFAULT_SCALES
        menus[game.problem.names[seat]] = [{}, *({"social": {"scale": each}} for each in scales[1:].tolist())]
    return menus
