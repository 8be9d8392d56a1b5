"""What a trace holds. `Trace` adds what can be done with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, number
from devcg_env.game.tracing.schedule import steps_to_filter
from devcg_env.game.tracing.watch import Filtering, Points, Watch

_MOST_NAMES = 3


class Story(NamedTuple):
    """What a figure and a summary say of the game, beside its series."""

    title: str
    liars: dict[int, list[str]]  # by agent: what it misreports, as a profile names that
    fines: Array  # [agent]
    failed_checks: list[list[str]]  # by agent: those of ours that found an error
    has_fines: bool
    has_filter: bool  # False too where a user's rule may have run it unseen
    offsets: Array  # [step, agent]: where the social sequence has each agent, less where the optimum has it
    offset_label: str


def _some(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMES
    return ", ".join(parts[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def _fine(story: Story, agent: int) -> str:
    checks = " and ".join(story.failed_checks[agent])
    return number(story.fines[agent]) + (f", by {checks}" if checks else "")


def _firings(watch: Watch) -> str:
    earliest_first = sorted(watch.fired_at, key=watch.fired_at.__getitem__)
    return _some([f"{name} at round {watch.fired_at[name]}" for name in earliest_first])


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    names: tuple[str, ...]
    members: Array
    rounds: Array
    stage_starts: Array
    filter_start: int
    states: Array
    gradients: Array
    prices: Array | None
    outcomes: Array
    disagreement: Array
    gap: Array
    optimality_gap: Array
    pull: Array
    budgets: Array
    log: dict[str, Any]
    story: Story
    _filtering: Filtering
    _opening: Points  # The first rounds are kept apart, since a thinned trace lacks most of them.

    @property
    def sequences(self) -> list[str]:
        return ["social", *(f"without {name}" for name in self.names)]

    @cached_property
    def window(self) -> Watch:
        if self.story.has_filter:
            return self.watch(self.filter_start)
        most = steps_to_filter(len(self.names), self.states.shape[-1], len(self._filtering.suspects))
        return self.watch(self.filter_start, min(self.filter_start + max(most, 1) - 1, self.rounds[-1]))

    @cached_property
    def from_start(self) -> Watch:
        is_window = self.filter_start == self.rounds[0]
        return self.window if is_window else self._filtering.watch(self._opening)

    def watch(self, start: int = 0, until: int | None = None) -> Watch:
        """Run the filter over other rounds. Its time grows with the cube of their number.

        Args:
            start: The first round to watch.
            until: The last. By default the game's last, or the last within the filter's limit.
        """
        most, last = steps_to_filter(len(self.names), 0, 0, is_quick=False), int(self.rounds[-1])
        for name, given in (("start", start), ("until", last if until is None else until)):
            if not isinstance(given, int | np.integer) or not max(start, 0) <= given <= last:
                raise InputError(f"{name} = {given!r}: expected rounds with 0 <= start <= until <= {last}.")
        until = min(last, start + most - 1) if until is None else until
        if until - start >= most:
            raise InputError(f"The filter's limit is {most:,} rounds at once for {len(self.names)} agents.")
        steps = slice(*self.rounds.searchsorted([start, until + 1]))
        if len(self.rounds[steps]) <= until - start:
            raise InputError(f"This trace does not hold every round from {start} to {until}.")
        suspects, taken_at = self._filtering.suspects, self.states
        if "points" in self.log:
            taken_at = np.concatenate([self.states[: -len(self.log["points"])], self.log["points"]])
        points = (each[steps].take(suspects, 2) for each in (taken_at, self.gradients))
        return self._filtering.watch(Points(int(start), *points))

    @property
    def summary(self) -> str:
        story, window, early = self.story, self.window, self.from_start
        quitters = [name for name, joins in zip(self.names, self.members[0], strict=True) if not joins]
        fined = [f"{self.names[k]} ({_fine(story, k)})" for k in np.argsort(-story.fines) if story.fines[k]]
        liars = [f"{self.names[k]} ({_some(lies)})" for k, lies in story.liars.items()]
        said = [f"Lying: {_some(liars)}." if liars else "Nobody lies."]
        said += [f"Quitting: {_some(quitters)}."] * bool(quitters)
        if story.has_fines:
            said.append(f"Fined: {_some(fined)}." if fined else "Nobody is fined.")
        if story.has_filter and window.fired_at:
            said.append(f"The filter fires on {_firings(window)}.")
        if story.liars and not (story.has_filter and early is window):
            since = f" that watched from round {early.start}" if len(self.rounds) > 1 else ""
            reach = "" if early.until == self.rounds[-1] else f" up to round {early.until}, the last checked"
            verdict = f"fire on {_firings(early)}" if early.fired_at else f"not fire{reach}"
            said += [f"A filter{since} would {verdict}."] * (early.until >= early.start)
        return " ".join(said)
