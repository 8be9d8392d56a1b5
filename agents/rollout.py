"""Playing a target's games stage by stage, for whoever acts on observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from devcg_env.core import Array, InputError, Reports
from devcg_env.envs import Episodes, Opponents, is_policy, seat_opponents
from devcg_env.game import Draws, Game, to_reports


def within_game(episodes: Episodes, observations: Array) -> Array:
    """Without the features that tell of earlier games. An attack is on one game."""
    return np.delete(observations, episodes.layout["last_result"], axis=-1)


class Seats:
    """Who sits where: the attacker's `agents`, opponents by `profile`, and opponents by `policies`."""

    def __init__(self, game: Game, agents: list[int], opponents: Mapping[Any, Any] | None) -> None:
        self.game, self.agents = game, agents
        seats = seat_opponents(opponents, game.problem, agents)
        self.profile = {game.problem.names[k]: entry for k, entry in seats.items() if not is_policy(entry)}
        # A gain is the difference of two games, so an opponent must play both alike.
        self.policies = {k: getattr(each, "repeatable", each) for k, each in seats.items() if is_policy(each)}
        stages = to_reports(game.problem, self.profile, game.problem.types[None]).stages
        if game.settings.strategy == "tv" and stages not in (1, game.settings.stages):
            raise InputError(f"opponents lists {stages} stages, but the game has {game.settings.stages}.")

    def with_profile(self, reports: Reports, draws: Draws, stage: int | None = None) -> Reports:
        """`reports` of all stages, or of one, with the profile's agents playing the profile."""
        if not self.profile:
            return reports
        fixed = to_reports(self.game.problem, self.profile, draws.types)
        if stage is not None:
            fixed = fixed.with_fields([field[:, [stage % fixed.stages]] for field in fixed.fields])
        return fixed.with_agents([*self.agents, *self.policies], reports)


class Rollout(Episodes):
    """One game per draw, up to its last action. Payoffs are left to `Target.evaluate`."""

    def __init__(self, seats: Seats, draws: Draws) -> None:
        super().__init__(seats.game, len(draws.types))
        self.seats = seats
        self.played: list[Array] = []  # per stage, [game, agent, entry]
        self.over = False
        self.reset(0, draws)
        self._opponents = Opponents(seats.policies, self, seats.agents)

    def seen(self) -> Array:
        """`[game, feature]`: the controlled agents' observations side by side."""
        return within_game(self, self.observe()[:, self.seats.agents]).reshape(self.games, -1)

    def take(self, own: Array) -> None:
        """Play one stage, with the controlled agents' actions side by side."""
        actions = self._opponents.around(own.reshape(self.games, len(self.seats.agents), -1))
        self.played.append(actions)
        if self._staged is None or len(self.played) == self.game.settings.stages:
            self.over = True
        else:
            reports = self.codec.decode(actions, self.draws.types)
            self._staged.advance(self.seats.with_profile(reports, self.draws, self.stage))

    def own_actions(self) -> Array:
        """`[game, size]`: what the controlled agents played, as the flat vector of an attack."""
        return np.stack(self.played, axis=1)[:, :, self.seats.agents].reshape(self.games, -1)
