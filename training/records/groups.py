"""Many findings as one. A group is as bad as its worst member."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from training.records.findings import Finding

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
AnyFinding = TypeVar("AnyFinding", bound=Finding)

# From the gravest to the best.
VERDICTS = ("failed", "violated", "inconclusive", "certified")


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items by key, in the order in which they came."""
    groups: dict[Key, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def greatest_by(pairs: Iterable[tuple[Key, float]]) -> dict[Key, float]:
    """The greatest value that comes with each key."""
    greatest: dict[Key, float] = {}
    for key, value in pairs:
        greatest[key] = max(value, greatest.get(key, value))
    return greatest


def gravest_verdict(findings: Iterable[Finding]) -> str:
    return min((finding.verdict for finding in findings), key=VERDICTS.index)


def most_found(findings: Iterable[AnyFinding]) -> AnyFinding:
    return max(findings, key=lambda finding: finding.found)


def worst_of(findings: Iterable[AnyFinding]) -> AnyFinding:
    """As `most_found`, but a figure without end is worse than any other."""
    return max(findings, key=lambda finding: (finding.is_endless, finding.found))


def greatest_bound(findings: Iterable[Finding]) -> float | None:
    """None unless every finding has a bound."""
    bounds = [finding.gain_bound for finding in findings]
    known = [bound for bound in bounds if bound is not None]
    return max(known) if len(known) == len(bounds) else None
