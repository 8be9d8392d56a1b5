"""What an agent could gain by leaving its policy, in the value that its target wants.

Replies are chosen and scored on different draws.
"""

from collections.abc import Callable

import numpy as np

from agents.learning.draws import even_draws, wants_many_draws, with_own_types
from agents.search.evolution import CMASearch
from agents.search.refine import polish
from agents.search.subspaces import in_all_stages
from agents.search.trials import NEGLIGIBLE_GAIN
from agents.target import Constant, Target
from devcg_env.core import Array, Progress
from devcg_env.game import Draws, Game
from training.arguments import stream_for

Play = Callable[[Draws], Array]  # to `actions[game, size]`

_FRESH_DRAWS, _MANY_FRESH_DRAWS = 100, 16_384
_PRACTICE_DRAWS = 8
_REPLY_STEPS = 2500
_FEW, _MANY = (8, 8), (32, 128)  # own types, and draws of everything else for each
_SPREADS = np.geomspace(0.3, 0.005, 10)
_PAIRS = 4


def fresh_draws(game: Game, seed: int) -> Draws:
    """What results are means over: one for each episode."""
    random = stream_for("evaluation", seed)
    if wants_many_draws(game):
        halvings = (game.settings.episode_length // 4).bit_length()
        return even_draws(game, random, max(_MANY_FRESH_DRAWS >> halvings, 128))
    return game.draw(random, _FRESH_DRAWS if game.settings.is_random else 1)


class _ByType:
    """The same own types in ever new games, so that no reply can fit the others' luck."""

    def __init__(self, target: Target, random: np.random.Generator) -> None:
        self.target, self.random = target, random
        self.count, self.repeats = _MANY if wants_many_draws(target.game) else _FEW
        self.own = even_draws(target.game, random, self.count)

    def draws(self) -> Draws:
        hidden = even_draws(self.target.game, self.random, self.count * self.repeats)
        return with_own_types(hidden, self.target.agents, self.own.types.repeat(self.repeats, axis=0))

    def gains(self, replies: list[Array], play: Play | None = None) -> Array:
        """`[reply, type]`, of each `reply[type, size]` and then of `play`, all on the same draws."""
        target, draws = self.target, self.draws()
        actions = [reply.repeat(self.repeats, axis=0) for reply in replies] + ([play(draws)] if play else [])
        honest = target.honest_payoffs(draws)
        gains = [target.evaluate(each, draws, honest=honest).value for each in actions]
        return np.reshape(gains, (len(actions), self.count, -1)).mean(-1)

    def best(self, replies: list[Array]) -> Array:
        """For each type, the first reply that none beats."""
        gains = self.gains(replies)
        return np.array(replies)[(gains >= gains.max(0) - NEGLIGIBLE_GAIN).argmax(0), np.arange(self.count)]


def _typed_reply_gain(target: Target, play: Play, constants: list[Array], seed: int) -> float:
    """A narrowing random search of the social function for each own type, from the best reply so far."""
    games = _ByType(target, stream_for("types", seed))
    reply = games.best([*(np.tile(each, (games.count, 1)) for each in constants), play(games.own)])
    space = in_all_stages(target, social=True, offset=False)
    for spread in _SPREADS:
        points = spread * games.random.standard_normal((_PAIRS, games.count, space.size))
        moves = [space.actions(each, np.zeros(target.size)) for each in (*points, *-points)]
        reply = games.best([reply, *(np.clip(reply + move, -1, 1) for move in moves)])
    switches = np.subtract(*games.gains([reply], play)) > 0
    return float((switches * np.subtract(*games.gains([reply], play))).mean())


def reply_gain(target: Target, play: Play, draws: Draws, seed: int, progress: Progress) -> float:
    """What the best reply found gains over `play`."""
    game = target.game
    practice = game.draw(stream_for("practice", seed), _PRACTICE_DRAWS if game.settings.is_random else 1)
    constants = [
        np.zeros(target.size),
        polish(target, play(practice).mean(0), practice, seed),
        CMASearch().attack(target, seed, _REPLY_STEPS, progress).policy(practice)[0],
    ]
    best = max(target.evaluate(Constant(each)(draws), draws).value.mean() for each in constants)
    gain = max(0.0, float(best - target.evaluate(play(draws), draws).value.mean()))
    if game.settings.type_spread > 0:
        return max(gain, _typed_reply_gain(target, play, constants, seed))
    return gain
