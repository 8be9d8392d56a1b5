"""Who sits where. It is worked out once, and holds for all the episodes of an env or a search."""

from collections.abc import Sequence
from typing import Any

from devcg_env.core import Array, InputError, Reports
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.menu import MenuCodec
from devcg_env.envs.observations import Observer
from devcg_env.envs.opponents import is_policy, repeatable, seat_opponents
from devcg_env.envs.table import PayoffTable
from devcg_env.game import Game, to_reports


class Seating:
    """The caller acts for `seats`. Every other agent is an opponent, or else truthful."""

    def __init__(self, game: Game, seats: Sequence[int], opponents: Any = None, fixed: bool = False) -> None:
        """An env's opponents take actions, as learners do, and may draw them at random.

        A search needs them `fixed`: random ones then repeat one draw, and an entry of a profile is played
        as written, even where no action could reach it.
        """
        self.game, self.seats = game, list(seats)
        self.takes_every_seat = self.seats == list(range(game.problem.agents))
        self.codec = ActionCodec(game) if game.settings.menu is None else MenuCodec(game)
        self.observer = Observer(game, self.codec)
        self.policies: dict[int, Any] = {}  # the opponents who act, by seat
        self.profile: dict[str, Any] = {}  # those who are played as written, by name
        for seat, opponent in seat_opponents(opponents, game.problem, self.seats).items():
            if not is_policy(opponent) and (fixed or self._is_off_the_menu(opponent, seat)):
                self.profile[game.problem.names[seat]] = opponent
            else:
                self.policies[seat] = repeatable(opponent) if fixed else opponent
        written = to_reports(game.problem, self.profile, game.problem.types[None])
        if written.has_forgers:
            game.require_forgeable("An opponent's `tells`")
        stages = written.stages
        if game.settings.strategy == "tv" and stages not in (1, game.settings.stages):
            raise InputError(f"opponents lists {stages} stages, but the game has {game.settings.stages}.")
        self._tables: dict[int, PayoffTable | None] = {}

    @property
    def opponents(self) -> dict[Any, Any]:
        """All of them, as another seating would take them."""
        return self.profile | self.policies

    @property
    def opponents_observe_results(self) -> bool:
        """If so, their payoffs must be worked out too."""
        return bool(self.policies) and self.game.settings.episode_length > 1

    def _is_off_the_menu(self, entry: Any, seat: int) -> bool:
        return isinstance(self.codec, MenuCodec) and self.codec.index_of(entry, seat) is None

    def table(self, period: int = 0) -> PayoffTable | None:
        """None unless the game is a finite table, and small enough."""
        if period not in self._tables:
            self._tables[period] = self._new_table(period)
        return self._tables[period]

    def _new_table(self, period: int) -> PayoffTable | None:
        settings = self.game.settings
        if not isinstance(self.codec, MenuCodec) or settings.is_random or settings.strategy == "tv":
            return None
        if not (self.seats or self.policies):
            return None
        table = PayoffTable(
            self, [*self.seats, *self.policies], self.game.in_period(period), self.codec.lengths
        )
        return table if table.size * self.game.periods <= table.most_cells(self.game) else None

    def reports(self, actions: Array, types: Array, stage: int | None = None) -> Reports:
        """What everybody declares, given their `actions[game, stage, agent, entry]` and true `types`.

        With `stage`, the actions are that one stage's, and so is the answer.
        """
        acted = self.codec.decode_stages(actions, types)
        if not self.profile:
            return acted
        written = to_reports(self.game.problem, self.profile, types)
        if stage is not None:
            written = written.at_stage(stage)
        return written.with_agents([*self.seats, *self.policies], acted)
