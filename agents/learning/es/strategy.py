"""An evolution strategy in a trust region. Each update plays a population of noisy copies of the policy:

    policy += step * radius * mean(fitness * noise)        fitted as a function of the observation
    radius *= (noise of the fittest / noise of all) ** zoom        for each entry of the action

The policy starts truthful, and the region stops short of the fine. So the same search can cross the box and
settle beside a cliff. Once it has settled, it restarts about the best of a batch of random lies.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from agents.learning.draws import even_draws, wants_many_draws
from agents.learning.es.population import Population, play_population
from agents.learning.es.state import SearchState
from agents.learning.es.trust_region import TrustRegion, blend
from agents.learning.learner import CurvePoint, games_played
from agents.learning.policy import Scaling, SearchPolicy
from agents.search.starts import landmarks
from agents.search.subspaces import scouting_actions, unfined_reach
from agents.search.trials import NEGLIGIBLE_GAIN, Trials
from agents.target import Attack, Target, games_allowed, within_game
from devcg_env.core import Array, Progress, generator
from devcg_env.envs import Episodes

DEFAULT_GAMES = 10_000
_GAMES_PER_SEAT = 5_000  # among many learners, which never restart
_MORE_FOR_CHEAP_TYPES = 40  # training gives a policy of the type this many times the games

_POPULATION = 128
_SEAT_MULTIPLE = 16  # a seat's share of the population is a multiple of this
_STEP = 1.5  # in radii
_ROUGH_STEP, _FINE_STEP = 2.0, 1.0  # in random games, where long steps can end at lies that never trade
_ZOOM = 0.6  # too fast, and the region closes before the policy arrives
_RADIUS_LIMITS = (1e-9, 0.5)
# Wide noise pushes some types to lies that never trade, and nothing leads back from there. So with random
# types the region starts narrow. It widens in the early updates if the slope is steep, and at restarts.
_NARROWER_FOR_TYPES, _EARLY_UPDATES, _STEEP = 0.25, 10, 0.6

_SMOOTHING, _LEAST_SIZE = 0.5, 0.03
_PILOT_GAMES = 64
_PROBE_GAMES = 100_000
_VALIDATION_GAMES = 32  # for each repeat
# Where games are random, each sample's repeats double about this often, in updates.
_DOUBLING, _MOST_REPEATS = 20, 16
_MOST_ROUGH_REPEATS = 2
_A_TIE = 0.03  # as a share of the best value
_RECENCY = 2  # the mean policy weights the one after n games by n ** (this - 1)

# A coalition's first restarts are at hand-made starts, in a region this much narrower: their ridges are thin.
_LANDMARKS, _LANDMARK_GAMES, _RIDGE = 2, 2000, 16
# Updates without progress before a restart: once exploring changes little, and in any case.
_PATIENCE_SETTLED, _PATIENCE = 6, 20
_PROGRESS, _SETTLED = 1e-3, 5e-3  # shares of the value
_PROGRESS_BEFORE_A_LANDMARK = 2e-2


def _first_state(targets: Sequence[Target], random: np.random.Generator) -> SearchState:
    """The radius from a probe of the fine, and the observations' scale from a few exploring games."""
    probe = Trials(targets[0], targets[0].game.draw(random, 1), _PROBE_GAMES)
    radius, seen = unfined_reach(probe), []
    for target in targets:
        pilot = Episodes.on(target.seating, target.game.draw(random, _PILOT_GAMES))
        while not pilot.all_have_acted:
            seen.append(within_game(pilot, target.agents))
            pilot.act(np.clip(radius * random.standard_normal((_PILOT_GAMES, len(radius))), -1, 1))
    observations = np.concatenate(seen).astype(float)
    spread = observations.std(0)
    weight = np.where(spread > 1e-6, 1 / (spread + 1e-3), 0.0)
    # Hundreds of iterates must not drown the type and the round, which come before them.
    messages = pilot.layout["negotiation"].stop - pilot.layout["negotiation"].start - 1
    if messages > 0:
        weight.reshape(len(targets[0].agents), -1)[:, -messages:] /= np.sqrt(messages)
    scaling = Scaling(observations.mean(0), weight, np.zeros(len(radius)), np.ones(len(radius)))
    first = radius * _NARROWER_FOR_TYPES if targets[0].game.settings.type_spread > 0 else radius
    region = TrustRegion.first(targets[0], scaling, scaling.inputs(observations), first, random)
    return SearchState(region, radius, best=region.policy, games=probe.games)


def _evened_out(pull: Array, basis: Array) -> Array:
    """Of a like size for all types. Otherwise those that rarely trade would hardly learn."""
    squares = np.square(pull).mean(1)
    nearby = basis @ np.linalg.lstsq(basis, squares, rcond=_SMOOTHING)[0]
    least = _LEAST_SIZE * squares.mean()
    return pull if least == 0 else pull * np.sqrt(squares.mean() / np.maximum(nearby, least))[:, None]


class EvolutionStrategy:
    """A `Learner`."""

    def __init__(
        self,
        targets_against: Callable[[Mapping[int, Any]], Sequence[Target]],
        seed: int,
        is_alone: bool = True,
        start: Array | None = None,
    ) -> None:
        """
        Args:
            targets_against: From the other learners' policies to the seats that this one's policy plays.
            seed: Fixes every random choice.
            is_alone: Whether its opponents stay the same. Only then does it restart and keep its best.
            start: The action `[entry]` that it begins with. By default the truth.
        """
        self._targets_against, self._is_alone = targets_against, is_alone
        self.targets, random = targets_against({}), generator(seed)
        self._settings, self._seed = self.targets[0].game.settings, int(random.integers(2**31))
        multiple = _SEAT_MULTIPLE * len(self.targets)
        self._population = multiple * int(np.ceil(_POPULATION / multiple))
        self.state = _first_state(self.targets, random)
        if start is not None:
            self.state.region = self.state.region.about(start, self.state.region.radius)

    @property
    def curve(self) -> list[CurvePoint]:
        return self.state.curve

    @property
    def default_games(self) -> int:
        games = DEFAULT_GAMES if self._is_alone else _GAMES_PER_SEAT * len(self.targets)
        return games * (_MORE_FOR_CHEAP_TYPES if wants_many_draws(self.targets[0].game) else 1)

    def policy(self) -> SearchPolicy:
        return self.state.region.policy

    def kept_policy(self) -> SearchPolicy:
        """Many learners circle an equilibrium where games are random, so theirs is a mean of recent ones."""
        return self.state.best if self._is_alone else self.state.mean or self.policy()

    def update(self, rivals: Mapping[int, Any]) -> None:
        state, random = self.state, np.random.default_rng([self._seed, len(self.curve)])
        if not self._is_alone:
            self.targets = self._targets_against(rivals)
        self._set_repeats()
        if self._is_rough() and self._has_stalled():
            self._restart(random)
        population = play_population(self.targets, state.region, self._population, state.repeats, random)
        state.games += self._population * state.repeats
        state.region = self._moved_towards_the_fittest(population)
        value = self._keep_the_best(population)
        if not self._is_alone and state.repeats > 1:
            share = _RECENCY * (1 - games_played(self) / state.games)
            state.mean = blend(self.kept_policy(), self.policy(), min(1.0, share))
        exploring = float(np.median(population.values))
        state.curve.append(CurvePoint(state.games, exploring, value, state.best_value))

    def _moved_towards_the_fittest(self, population: Population) -> TrustRegion:
        region, fitness = self.state.region, population.fitness
        strayed = np.square(population.noise).mean(0)
        is_fittest = fitness >= np.quantile(fitness, 0.75)
        growth = (strayed[is_fittest].mean(0) / strayed.mean(0)) ** (_ZOOM / 2)

        # Each stage of each sample is a row.
        inputs, pull = np.concatenate(population.inputs), np.concatenate(fitness[:, None] * population.noise)
        basis = region.basis(inputs)
        if self._settings.type_spread > 0 and not self._is_rough():
            pull = _evened_out(pull, basis)
        gradient = basis @ (basis.T @ pull) / len(basis)
        radius = np.clip(region.radius * growth, *_RADIUS_LIMITS)
        if self._settings.type_spread > 0 and len(self.curve) < _EARLY_UPDATES:
            steepness = np.sqrt(np.square(gradient).sum(1).mean())
            widened = np.minimum(radius * (1 + steepness - _STEEP), self.state.first_radius)
            radius = np.maximum(radius, widened)
        step = _STEP
        if self._settings.is_random:
            step = _ROUGH_STEP if self._is_rough() else _FINE_STEP
        return region.moved(inputs, step * gradient, radius)

    def _is_rough(self) -> bool:
        """Whether it still looks for the region, rather than settling in one. Only a lone learner does."""
        return self._is_alone and self.state.repeats <= _MOST_ROUGH_REPEATS

    def _set_repeats(self) -> None:
        """Rough updates find the region and exact ones the policy. `steps` has no say, as it may grow."""
        state, settings = self.state, self._settings
        # Under `tv` the learner sees the others' messages, so no two draws look alike.
        if not settings.is_random or settings.strategy == "tv" or state.repeats == _MOST_REPEATS:
            return
        if state.games >= 2 * state.repeats * _DOUBLING * self._population:
            was_rough, state.repeats = self._is_rough(), 2 * state.repeats
            self.revalue_the_best()
            if was_rough and not self._is_rough() and state.restarts:
                # The last restart may have led nowhere, and no other will follow.
                radius = np.minimum(state.region.radius, state.first_radius * _NARROWER_FOR_TYPES)
                state.region = replace(state.region, policy=state.best, radius=radius)

    def revalue_the_best(self) -> None:
        """Value the best policy on today's validation draws, since values on others do not compare."""
        state = self.state
        state.best_value = self._validate(state.best)
        if state.best_value < 0:
            truth = state.region.about(np.zeros_like(state.first_radius), state.first_radius)
            state.best, state.best_value = truth.policy, 0.0

    def _has_stalled(self) -> bool:
        if self.state.idle_updates < _PATIENCE_SETTLED:
            return False
        if self._has_a_landmark_left() and self.state.restarts > 0:
            return True
        last = self.curve[-1]
        is_settled = abs(last.value - last.exploring) <= _SETTLED * abs(last.value)
        # Where types vary, slow progress hides in the noise of validation.
        may_be_improving = self._settings.type_spread > 0 and last.value > 0
        return is_settled or self.state.idle_updates >= _PATIENCE * (2 if may_be_improving else 1)

    def _has_a_landmark_left(self) -> bool:
        return self.targets[0].objective == "coalition" and self.state.restarts < _LANDMARKS

    def _restart(self, random: np.random.Generator) -> None:
        state, target = self.state, self.targets[0]
        trials, hand_made = Trials(target, target.game.draw(random, 1), _LANDMARK_GAMES), []
        if self._has_a_landmark_left():
            hand_made = landmarks(trials)[state.restarts :]
        if hand_made:
            centre, radius = hand_made[0], state.first_radius / _RIDGE
        else:
            actions = scouting_actions(target, self._population, random)
            centre, radius = actions[trials.scores(actions).value.argmax()], state.first_radius / 2
        state.region = state.region.about(centre[: len(radius)], radius)
        state.games, state.restarts = state.games + trials.games, state.restarts + 1
        state.attempt_value, state.idle_updates = -np.inf, 0

    def _validate(self, policy: SearchPolicy) -> float:
        """On draws that change only with the repeats."""
        game, repeats = self.targets[0].game, self.state.repeats
        games = _VALIDATION_GAMES * repeats if game.settings.is_random else 1
        draws = even_draws(game, np.random.default_rng([self._seed, 0, repeats]), games)
        values = [target.evaluate(policy.roll_out(target, draws), draws).value for target in self.targets]
        self.state.games += int(np.size(values))
        return float(np.mean(values))

    def _keep_the_best(self, population: Population) -> float:
        """Returns the value of the current policy."""
        state, policy = self.state, self.policy()
        value = self._validate(policy)
        state.idle_updates += 1
        progress = _PROGRESS_BEFORE_A_LANDMARK if self._has_a_landmark_left() else _PROGRESS
        if value - progress * abs(value) > state.attempt_value + NEGLIGIBLE_GAIN:
            state.attempt_value, state.idle_updates = value, 0
        if value > state.best_value + NEGLIGIBLE_GAIN:
            state.best, state.best_value = policy, value
        elif self._settings.type_spread > 0 and value > (1 - _A_TIE) * state.best_value > 0:
            state.best = policy  # So few draws cannot tell them apart, and this one has learned more.
        # Where games are random, the highest single value says more of the draw than of the action.
        top = population.values.argmax()
        if not self._settings.is_random and population.values[top] > state.best_seen_value:
            state.best_seen, state.best_seen_value = population.attacks[top], float(population.values[top])
        return value

    def save(self, file: IO[bytes]) -> None:
        self.state.save(file)

    def restore(self, file: IO[bytes]) -> None:
        self.state = SearchState.load(file)


class ESAttacker:
    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        steps = games_allowed(steps, DEFAULT_GAMES)
        search = EvolutionStrategy(lambda rivals: [target], seed)
        while games_played(search) < steps:
            search.update({})
            progress(min(1.0, games_played(search) / steps))
        state = search.state
        return Attack(
            partial(state.best.roll_out, target),
            state.games,
            [(point.games, point.value) for point in state.curve],
            state.best_seen if state.best_seen_value > state.best_value + NEGLIGIBLE_GAIN else None,
        )
