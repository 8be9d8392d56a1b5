"""Who could collude: every audited pair's gain and bound, as a matrix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from training.pages import wording
from training.records.findings import Finding
from training.records.groups import gravest_verdict, greatest_bound, grouped, worst_of

# Shades span this many powers of ten under the greatest figure.
_DECADES = 3
_PALEST = 0.25


class Pair(NamedTuple):
    """The worst over a pair's opponents, attackers and seeds."""

    worst: Finding
    bound: float | None
    verdict: str

    @property
    def found_text(self) -> str:
        return wording.figure(self.worst, with_penalty=False)

    @property
    def bound_text(self) -> str:
        return wording.bound(self.bound, self.worst)

    @property
    def size(self) -> float:
        """How much is at stake: the bound, or else what was found."""
        if self.worst.is_endless:
            return math.inf
        return self.worst.found if self.bound is None else self.bound


class Matrix(NamedTuple):
    names: list[str]
    pairs: dict[frozenset[str], Pair]

    def at(self, row: str, column: str) -> Pair | None:
        """Each pair stands once, above the diagonal."""
        is_above = self.names.index(row) < self.names.index(column)
        return self.pairs.get(frozenset((row, column))) if is_above else None

    @property
    def greatest_size(self) -> float:
        return max((pair.size for pair in self.pairs.values() if pair.size < math.inf), default=0.0)


def shade(pair: Pair, greatest_size: float) -> float:
    """From `_PALEST` to 1, by the logarithm of what is at stake."""
    if pair.verdict == "certified" or pair.size >= greatest_size:
        return 1.0
    decades_under = math.log10(greatest_size / pair.size) if pair.size > 0 else _DECADES
    return round(max(_PALEST, 1 - (1 - _PALEST) * decades_under / _DECADES), 2)


def pair_matrix(findings: Sequence[Finding]) -> Matrix | None:
    """For findings from one game. None unless they cover several pairs."""
    of_pairs = [finding for finding in findings if len(finding.members) == 2]
    groups = grouped(of_pairs, lambda finding: frozenset(finding.members))
    if len(groups) < 2:
        return None
    names = list(dict.fromkeys(name for finding in of_pairs for name in finding.members))
    pairs = {
        key: Pair(worst_of(own), greatest_bound(own), gravest_verdict(own)) for key, own in groups.items()
    }
    return Matrix(names, pairs)
