"""Where descents begin. Payoffs have wide plateaus and thin ridges, so random points alone miss the best."""

import numpy as np

from agents.search.coordinates import SmoothLies
from agents.search.descent import Summit, descend
from agents.search.subspaces import alike_in_members
from agents.search.trials import Trials
from devcg_env.core import Array

_ITERATIONS_PER_START = 25
_SCOUTS_PER_VARIABLE = 20
# An entry goes to the end of its range only if that adds this share to the value.
_WORTH_AN_END = 0.1
_NUDGE = 0.5  # in strides


class _Survey:
    """Short descents with fines waived, in at most `most` actions in all."""

    def __init__(self, trials: Trials, space: SmoothLies, most: int) -> None:
        self.trials, self.space, self.until = trials, space, trials.left - most
        self.each = min(_ITERATIONS_PER_START * (space.size + 2), most // 2)
        self.truthful = np.zeros(trials.target.size)
        self.summits: list[Summit] = []

    @property
    def left(self) -> int:
        return self.trials.left - self.until

    def values(self, actions: Array) -> Array:
        scores, fines = self.trials.tried(actions)
        return self.trials.target.value(scores.gain + fines, scores.harm)

    def descend(self, space: SmoothLies, start: Array, held: Array | None = None) -> None:
        if (most := min(self.each, self.left)) > space.size + 1:
            self.summits.append(descend(self.trials, space, start, most, waived=True, held=held))

    def corner(self) -> Array:
        """Entries pushed to their ends one by one, by all partners alike: then none of them is pivotal."""
        shared = alike_in_members(self.trials.target)
        moves = np.concatenate([np.eye(shared.size), -np.eye(shared.size)])
        point, value, until = np.zeros(shared.size), 0.0, self.left * 3 // 4
        while self.left - len(moves) >= until:
            points = np.where(moves != 0, moves, point)
            values = self.values(shared.actions(points, self.truthful))
            if values.max() <= (1 + _WORTH_AN_END) * value + self.trials.target.game.settings.tolerance:
                break
            point, value = points[values.argmax()], values.max()
        return shared.actions(point[None], self.truthful)[0]

    def steepened(self, lie: Array) -> list[tuple[float, SmoothLies, Array, Array]]:
        """Starts with the outcome of `lie` and costs so steep that they can stall a negotiation.

        Each is a value, then what `descend` takes. The outcome is a saddle, so each is nudged off it.
        """
        space, members = self.space, len(self.space.scales)
        patterns = np.unique(np.concatenate([np.ones((1, members)), (1 + np.eye(members)) / 2]), axis=0)
        nudges = np.diag(_NUDGE * space.strides)[space.tilts.ravel()]
        if space.scales.size == 0 or len(patterns) * (2 * len(nudges) + 2) >= self.left // 3:
            return []
        space, starts = space.anchored_at(self.trials, lie), []
        for pattern in patterns:
            point = space.point(lie)
            point[space.scales] = pattern[:, None] * space.ends[1, space.scales]
            actions = space.actions(point + np.concatenate([0 * point[None], nudges, -nudges]), self.truthful)
            values = self.values(actions)
            up, down = values[1:].reshape(2, -1)
            signs = np.sign(up - down) * (np.maximum(up, down) > values[0])
            together = space.actions(point + signs[None] @ nudges, self.truthful)
            actions, values = np.concatenate([actions, together]), np.append(values, self.values(together))
            starts.append((values.max(), space, actions[values.argmax()], space.scales[pattern == 1]))
        return starts

    def steep_starts(self, corner: Array) -> list[tuple[float, SmoothLies, Array, Array]]:
        """The best first. An entry at its end can hide a ridge, so each half of the corner goes by itself."""
        lies = np.unique([self.truthful, np.maximum(corner, 0), np.minimum(corner, 0)], axis=0)
        return sorted((start for lie in lies for start in self.steepened(lie)), key=lambda start: -start[0])

    def from_scouts(self, random: np.random.Generator) -> None:
        if (count := min(_SCOUTS_PER_VARIABLE * self.space.size, self.left // 3)) > 0:
            scouts = self.space.actions(self.space.scouts(count, random), self.truthful)
            for scout in scouts[np.argsort(-self.values(scouts), kind="stable")]:
                self.descend(self.space, scout)


def landmarks(trials: Trials) -> list[Array]:
    """The corner and the steep starts, the best first, with no descent from any."""
    space = SmoothLies.around_truth(trials.target, trials.draws)
    if space.size == 0:
        return []
    survey = _Survey(trials, space, trials.left)
    corner = survey.corner()
    starts = np.array([corner, *(start for _, _, start, _ in survey.steep_starts(corner))])
    return list(starts[np.argsort(-trials.values(starts), kind="stable")])


def summits(trials: Trials, space: SmoothLies, most: int, random: np.random.Generator) -> list[Summit]:
    """The ends of descents from many starts, the highest first, in at most `most` actions."""
    survey = _Survey(trials, space, most)
    corner = survey.corner()
    survey.descend(space, survey.truthful)
    if corner.any():
        survey.descend(space, corner)
    for _, anchored, start, held in survey.steep_starts(corner):
        survey.descend(anchored, start, held)
    survey.from_scouts(random)
    return sorted(survey.summits, key=lambda summit: -summit.value)
