"""One generation: a batch of noisy copies of the policy, each judged against the others of its group.

Where games are random, a group shares its draws, so luck cancels. A sample may be played in several draws
that look alike to the learner, and is then worth their mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.learning.draws import even_draws, with_own_types
from agents.learning.es.fitness import linear_fitness, rank_fitness
from agents.learning.es.trust_region import TrustRegion
from agents.target import Target, within_game
from devcg_env.core import Array
from devcg_env.envs import Episodes

_GROUP = 4


class Population(NamedTuple):
    inputs: Array  # [stage, sample, feature]: what the policy saw
    noise: Array  # [stage, sample, entry]: what was added to its action, in units of the radius
    attacks: Array  # [sample, size]: what was played
    values: Array  # [sample]
    fitness: Array  # [sample]


class _Seat(NamedTuple):
    """One target's share of a population."""

    inputs: Array
    noise: Array
    attacks: Array
    values: Array  # [group, sample]
    fined: Array  # [group, sample]


def _mirrored_noise(random: np.random.Generator, samples: int, entries: int) -> Array:
    """Neighbours get opposite noise, which cancels all but the slope between them."""
    half = random.standard_normal((samples // 2, 1, entries))
    return np.concatenate([half, -half], axis=1).reshape(samples, entries)


def _play_seat(
    target: Target, region: TrustRegion, samples: int, repeats: int, random: np.random.Generator
) -> _Seat:
    game = target.game
    group = _GROUP if game.settings.is_random else samples
    group_of = np.arange(samples) // group
    draws = even_draws(game, random, samples // group)

    episodes, inputs, noise = Episodes.on(target.seating, draws.take(group_of)), [], []
    while not episodes.all_have_acted:
        inputs.append(region.policy.scaling.inputs(within_game(episodes, target.agents)))
        noise.append(_mirrored_noise(random, samples, len(region.radius)))
        episodes.act(region.actions(inputs[-1], noise[-1]))
    attacks = target.attack_in(episodes)

    if repeats > 1:
        hidden = even_draws(game, random, len(draws.types) * repeats)
        draws = with_own_types(hidden, target.agents, draws.types.repeat(repeats, axis=0))
    rows = (group_of[:, None] * repeats + np.arange(repeats)).ravel()
    honest = target.honest_payoffs(draws)[rows]
    scores = target.evaluate(attacks.repeat(repeats, axis=0), draws.take(rows), honest=honest)
    values, fined = (each.reshape(-1, group, repeats) for each in (scores.value, scores.fined))
    return _Seat(np.array(inputs), np.array(noise), attacks, values.mean(-1), fined.sum(-1) > 0)


def play_population(
    targets: Sequence[Target], region: TrustRegion, samples: int, repeats: int, random: np.random.Generator
) -> Population:
    """The samples are shared evenly among the targets, and each is played in `repeats` games."""
    seats = [_play_seat(target, region, samples // len(targets), repeats, random) for target in targets]
    inputs, noise, attacks, values, fined = zip(*seats, strict=True)
    all_values = np.concatenate(values)
    if targets[0].game.settings.is_random:
        fitness = linear_fitness(all_values, np.concatenate(fined))
    else:
        fitness = rank_fitness(all_values)
    return Population(
        np.concatenate(inputs, axis=1),
        np.concatenate(noise, axis=1),
        np.concatenate(attacks),
        all_values.ravel(),
        fitness.ravel(),
    )
