"""A benchmark's summary over seeds, as the page, the terminal, a notebook and LaTeX all show it."""

from collections.abc import Sequence

from training.pages.tables import Table
from training.pages.wording import share
from training.records.groups import grouped
from training.records.summary import Spread
from training.terminal import number

HEADINGS = ("rule", "rounds", "seeds", "worst", "mean", "± 95%", "ties", "bound", "verdict")
TEXT_COLUMNS = (0, 6, 8)
KEY = (
    "The mean is over seeds, with half the width of its 95% interval. Rules that share a letter cannot be "
    "told apart: their difference is within epsilon, or within the noise of these seeds."
)
ONE_SEED = (
    "Each figure comes from one seed, so a small difference may be noise. To see how much, add --seeds 5."
)
_ROUNDING = 1e-6  # of epsilon


def has_seeds(summary: Sequence[Spread]) -> bool:
    return any(spread.seeds > 1 for spread in summary)


def cells(spread: Spread) -> list[str]:
    """One for each of `HEADINGS`."""

    def shown(value: float | None, digits: int) -> str:
        if spread.unit == "share":
            return share(value)
        return (
            "0" if value is not None and abs(value) <= _ROUNDING * spread.epsilon else number(value, digits)
        )

    worst = shown(spread.worst, 4)
    if spread.note:
        worst = spread.note if spread.note == "unbounded" else f"{worst} ({spread.note})"
    margin = None if spread.high is None or spread.mean is None else spread.high - spread.mean
    return [
        spread.mechanism,
        "exact" if spread.rounds is None else str(spread.rounds),
        str(spread.seeds),
        worst,
        shown(spread.mean, 4),
        shown(margin and float(f"{margin:.2g}"), 4),
        spread.ties,
        number(spread.bound, 4),
        spread.verdict or "",
    ]


def tables(summary: Sequence[Spread]) -> dict[str, Table]:
    """One for each set of conditions and figure, by its title."""
    groups = grouped(summary, lambda spread: f"{spread.conditions}: {spread.figure}")
    return {
        title: Table(list(HEADINGS), list(map(cells, own)), TEXT_COLUMNS) for title, own in groups.items()
    }
