"""From a benchmark's rows to each figure's worst, mean and interval over the seeds."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from training.intervals import mean_interval
from training.pages.summary import Line, verdict_lines
from training.pages.wording import MEASURE_HEADINGS, growth_note
from training.records.groups import grouped
from training.records.leaderboard import SelfPlayRow
from training.records.rows import Row
from training.records.summary import Spread
from training.suites.ties import BySeed, letter, tied_groups

# For each of `MEASURE_HEADINGS`: its field, its unit, and which of two values is worse for the rule.
_MEASURES = (
    ("spite_harm", "money", max),
    ("coalition_gain", "money", max),
    ("detection_rate", "share", min),
    ("honest_fine_rate", "share", max),
)


class _Sample(NamedTuple):
    spread: Spread  # so far without its mean, interval and ties
    rounds: int  # as set, so that a rule that is solved exactly has rivals too
    by_seed: BySeed


def _by_seed(rows: Sequence[Row], figure: Callable[[Row], float], worse: Callable[..., float]) -> BySeed:
    """A seed that lacks a cell of another's, as after a failure, would look too safe, and is left out."""
    seeds = grouped(rows, lambda row: row.seed)
    cells = {seed: {(row.agent, row.attackers, row.period) for row in own} for seed, own in seeds.items()}
    fullest = max(cells.values(), key=len, default=set())
    return {seed: worse(map(figure, own)) for seed, own in seeds.items() if cells[seed] == fullest}


def _samples(line: Line, rematches: Collection[str], plays: Sequence[SelfPlayRow]) -> Iterator[_Sample]:
    """The figure of the line's verdict, and for a lone liar's line those that stand beside it."""
    worst = line.worst
    verdict = Spread(
        conditions=line.condition,
        figure=line.aim,
        mechanism=line.mechanism,
        rounds=None if worst.solved_exactly else line.rounds,
        seeds=0,
        worst=line.found,
        mean=None,
        low=None,
        high=None,
        ties="",
        bound=line.bound,
        verdict=line.verdict,
        note=growth_note(worst),
        unit="money",
        epsilon=worst.epsilon,
    )
    # A rematch starts from the best lie of all seeds, so it is no seed's own.
    rows = [row for row in line.rows if row.cell not in rematches]
    by_seed = _by_seed(rows, lambda row: row.found, max)
    yield _Sample(replace(verdict, seeds=len(by_seed)), line.rounds, {} if worst.unbounded else by_seed)
    if line.objective != "gain":
        return

    def beside(figure: str, unit: str, worst: float, by_seed: BySeed) -> _Sample:
        epsilon = verdict.epsilon if unit == "money" else 0.0
        spread = replace(verdict, figure=figure, unit=unit, worst=worst, seeds=len(by_seed), epsilon=epsilon)
        return _Sample(replace(spread, bound=None, verdict=None, note=""), line.rounds, by_seed)

    for heading, (field, unit, worse) in zip(MEASURE_HEADINGS, _MEASURES, strict=True):
        figure = attrgetter(f"measures.{field}")
        if measured := [row for row in rows if row.measures and figure(row) is not None]:
            overall = worse(map(figure, measured))
            yield beside(f"{heading} (measure)", unit, overall, _by_seed(measured, figure, worse))
    if gains := {play.seed: play.gain for play in plays if (play.scenario, play.rule) == line[:2]}:
        yield beside("self-play gain", "money", max(gains.values()), gains)


def _lines(rows: list[Row]) -> list[Line]:
    """On the leaderboard, a problem's rules are rivals however each is solved."""
    if any(row.rule is None for row in rows):
        return verdict_lines(rows)
    groups = grouped(rows, lambda row: (row.scenario, str(row.rule), row.rounds, row.objective))
    return [Line(*key, group) for key, group in groups.items()]


def _compared(samples: list[_Sample]) -> Iterator[Spread]:
    """For one figure under one set of conditions. Rules are compared where their rounds are the same."""
    samples = sorted(samples, key=lambda sample: sample.rounds)
    groups: list[list[int]] = []
    repeated = [index for index, sample in enumerate(samples) if len(sample.by_seed) > 1]
    for rivals in grouped(repeated, lambda index: samples[index].rounds).values():
        tied = tied_groups([samples[index].by_seed for index in rivals], samples[rivals[0]].spread.epsilon)
        groups += [[rivals[place] for place in group] for group in tied]
    for index, (spread, _, by_seed) in enumerate(samples):
        if index not in repeated:
            yield spread
            continue
        values = np.array(list(by_seed.values()))
        low, high = mean_interval(values)
        ties = " ".join(letter(place) for place, group in enumerate(groups) if index in group)
        yield replace(spread, mean=float(values.mean()), low=low, high=high, ties=ties)


def summarise(rows: list[Row], rematches: Collection[str], plays: Sequence[SelfPlayRow]) -> list[Spread]:
    """`rematches` are the keys of the leaderboard's cells that replayed another cell's lie."""
    samples = [sample for line in _lines(rows) for sample in _samples(line, rematches, plays)]
    tables = grouped(samples, lambda sample: (sample.spread.conditions, sample.spread.figure))
    return [spread for table in tables.values() for spread in _compared(table)]
