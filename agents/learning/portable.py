"""A policy that can take a seat anywhere: as an opponent, as an attacker, or to be scored."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

from agents.learning.conventions import Conventions, Translation, translation
from agents.target import Attack, Target
from devcg_env.core import Array, Progress
from devcg_env.envs import BatchPolicy, Episodes
from devcg_env.game import Draws


class PortablePolicy(ABC):
    """A coalition's reads its members' observations side by side, and acts for all of them."""

    @property
    @abstractmethod
    def conventions(self) -> Conventions | None:
        """Those that it was trained with. None takes those of the game that it is seated in."""

    @abstractmethod
    def begin(self) -> BatchPolicy:
        """What acts in a batch of new episodes. A recurrent policy remembers them until the next `begin`."""

    def check_fits(self, translated: Translation, seats: Sequence[int]) -> None:  # noqa: B027
        """Raise InputError if it is known that the policy cannot play these seats."""

    def acts_with(self, agent: int, episodes: Episodes) -> Sequence[int]:
        """The seats that it plays together with `agent`, that one included."""
        return [agent]

    def seated(self, episodes: Episodes, seats: Sequence[int]) -> "Seated":
        return Seated(self, episodes, seats)

    def bind(self, episodes: Episodes, agent: int) -> BatchPolicy:
        """As an opponent."""
        return partial(self.seated(episodes, self.acts_with(agent, episodes)).as_opponent, agent)

    def roll_out(self, target: Target, draws: Draws) -> Array:
        """`[game, size]`: what it plays in the target's seats, stage by stage."""
        episodes = Episodes.on(target.seating, draws)
        seated = self.seated(episodes, target.agents)
        while not episodes.all_have_acted:
            episodes.act(seated.actions())
        return target.attack_in(episodes)

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        """As an attacker that has learned already."""
        return Attack(partial(self.roll_out, target), games=0)


class Seated:
    """A policy in some seats of a batch of episodes."""

    def __init__(self, policy: PortablePolicy, episodes: Episodes, seats: Sequence[int]) -> None:
        self.policy, self.episodes, self.seats = policy, episodes, list(seats)
        self._translation = translation(policy.conventions, episodes.game)
        policy.check_fits(self._translation, self.seats)
        self._act = policy.begin()

    def actions(self) -> Array:
        """`[game, seat, entry]` for the stage under way, as `Episodes.act` takes them."""
        episodes = self.episodes
        is_new_game = episodes.stage == 0
        if is_new_game and (episodes.state.finished == 0 or self._translation.own.episode_length == 1):
            self._act = self.policy.begin()
        chosen = self._act(self._translation.observations(episodes, self.seats))
        return self._translation.actions(chosen, episodes.games, self.seats)

    def as_opponent(self, agent: int, observations: Array) -> Array:
        """It looks at the episodes itself, since its observations need not be the env's."""
        return self.episodes.codec.for_users(self.actions()[:, self.seats.index(agent)])
