"""`report.html`: one file with its pictures inside, no script and no request to anywhere."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from training.pages import board, pairs, periods, plots, seeds, wording
from training.pages.summary import Line, attack_tables, verdict_lines
from training.pages.templates import render
from training.pages.trade_off import leaderboard_points, sweep_points, trade_off
from training.records.groups import VERDICTS, grouped, most_found
from training.records.leaderboard import ATTACKS, Entry, by_problem
from training.records.rows import Failure, Row, failures, finished
from training.records.summary import Spread

_MOST_SMALL_PLOTS = 12


class Picture(NamedTuple):
    data: str  # a PNG in Base64
    description: str


def _a_page_of(lines: list[Line]) -> list[Line]:
    """At most a page's worth, evenly from all over the list."""
    stride = math.ceil(len(lines) / _MOST_SMALL_PLOTS)
    return lines[:: stride or 1]


def _distinct_rounds(lines: list[Line]) -> int:
    return len({line.rounds for line in lines})


def headline_groups(lines: list[Line]) -> dict[str, list[Line]]:
    """Lone gains by condition. Only those with the rounds to draw a curve, or else the first."""
    lone = [line for line in lines if line.objective == "gain"]
    groups = grouped(lone, lambda line: line.condition)
    varied = {condition: group for condition, group in groups.items() if _distinct_rounds(group) > 2}
    return varied or dict(list(groups.items())[:1])


def _headlines(lines: list[Line]) -> list[Picture]:
    pictures = []
    for condition, group in headline_groups(lines).items():
        if _distinct_rounds(group) > 1:
            image = plots.as_png(plots.gain_against_rounds(condition, group))
            pictures.append(Picture(image, f"Gain found and bound against rounds: {condition}"))
    return pictures


def _periods(lines: list[Line]) -> list[Picture]:
    pictures = []
    for line in _a_page_of([line for line in lines if periods.days(line.rows)]):
        days = periods.days(line.rows)
        image = plots.as_png(periods.gain_by_period(line.full_name, line.aim, days))
        pictures.append(Picture(image, " ".join(day.sentence for day in days[:_MOST_SMALL_PLOTS])))
    return pictures


def _landscapes(lines: list[Line]) -> list[Picture]:
    with_landscape = [line for line in lines if any(row.plots.landscape for row in line.rows)]
    pictures = []
    for line in _a_page_of(with_landscape):
        row = most_found(row for row in line.rows if row.plots.landscape)
        assert row.plots.landscape is not None
        title = f"{row.agent} under {line.full_name}{wording.when(row)}"
        image = plots.as_png(plots.payoff_landscape(title, row.plots.landscape))
        pictures.append(Picture(image, f"Gain of {title}"))
    return pictures


def _outcomes(lines: list[Line]) -> list[Picture]:
    drawn = [line for line in lines if any(row.plots.outcome for row in line.rows)]
    attacked = [line for line in drawn if line.verdict == "violated"]
    pictures = []
    # One picture of an honest outcome is enough, and none is needed beside an attack.
    for line in _a_page_of(attacked or drawn[:1]):
        row = most_found(row for row in line.rows if row.plots.outcome)
        assert row.plots.outcome is not None
        pictures.append(Picture(row.plots.outcome, f"{line.full_name}{wording.when(row)}: {row.summary}"))
    return pictures


def _attackers_with_curves(line: Line) -> int:
    return len({name for row in line.rows for name in row.plots.curves})


def _curves(lines: list[Line]) -> list[Picture]:
    """Of the lines that compare the most attackers, if there are several."""
    with_curves = [line for line in lines if _attackers_with_curves(line)]
    most = max(map(_attackers_with_curves, with_curves), default=0)
    richest = [line for line in with_curves if _attackers_with_curves(line) == most]
    pictures = []
    for line in _a_page_of(richest if len(richest) > 1 else with_curves):
        image = plots.as_png(plots.learning_curves(line.full_name, line))
        pictures.append(Picture(image, f"Learning curves under {line.full_name}"))
    return pictures


def _remarks_by_game(lines: list[Line]) -> dict[str, list[str]]:
    """From each game's first line, which is the lone agents' if it has several."""
    games = grouped(lines, lambda line: line.full_name)
    return {name: wording.remarks(first.rows, first.rows[0].tolerance) for name, (first, *_) in games.items()}


def _trade_off(leaderboard: list[Entry]) -> Picture | None:
    if not leaderboard:
        return None
    image = plots.as_png(trade_off(leaderboard_points(leaderboard)))
    return Picture(image, "A lone liar's gain against each rule's cost")


def _sweep(lines: list[Line]) -> Picture | None:
    points = sweep_points(lines)
    return Picture(plots.as_png(trade_off(points)), "Gain against cost, by option") if points else None


def to_html(
    title: str, results: Sequence[Row | Failure], leaderboard: list[Entry], summary: Sequence[Spread] = ()
) -> str:
    rows = finished(results)
    lines = verdict_lines(rows)
    counts = Counter(result.verdict for result in results)
    return render(
        "page.html.jinja",
        wording=wording,
        board=board,
        seeds=seeds,
        summary=summary,
        attack_names=ATTACKS.values(),
        title=title,
        counts={verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]},
        failures=failures(results),
        warnings=sorted({warning for row in rows for warning in row.warnings}),
        usual=rows[0] if rows else None,
        lines=lines,
        periods=_periods(lines),
        headlines=_headlines(lines),
        attack_tables=attack_tables(lines),
        measured=[(line, row) for line in lines for row in line.rows if row.measures],
        outcomes=_outcomes(lines),
        traced=[row for row in rows if row.plots.negotiation_note],
        landscapes=_landscapes(lines),
        curves=_curves(lines),
        remarks_by_game=_remarks_by_game(lines),
        leaderboard=by_problem(leaderboard),
        matrices=[(line, matrix) for line in lines if (matrix := pairs.pair_matrix(line.rows))],
        shade=pairs.shade,
        sweep=_sweep(lines),
        trade_off=_trade_off(leaderboard),
    )
