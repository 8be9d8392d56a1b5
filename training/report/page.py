"""The HTML report: one file with its pictures inside, no script and no request to anywhere."""

from collections import Counter
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from training.auditing.wording import remarks
from training.report import board, plots, rows
from training.report.summary import AIMS, Line, attack_tables, verdict_lines
from training.report.trade_off import trade_off

_MOST_SMALL_PLOTS = 12


def _picture(figure: Figure, description: str) -> dict[str, str]:
    return {"data": plots.as_png(figure), "description": description}


def _name(line: Line) -> str:
    return f"{line.name} ({line.condition})"


def _spread(lines: list[Line]) -> list[Line]:
    """At most a page's worth, from all over the list."""
    return lines[:: -(-len(lines) // _MOST_SMALL_PLOTS) or 1]


def headline_groups(lines: list[Line]) -> dict[str, list[Line]]:
    """Lone gains by condition. Only those with the rounds to draw a curve, or else the first."""
    groups: dict[str, list[Line]] = {}
    for line in lines:
        if line.aim == AIMS["gain"]:
            groups.setdefault(line.condition, []).append(line)
    varied = {name: group for name, group in groups.items() if len({line.rounds for line in group}) > 2}
    return varied or dict(list(groups.items())[:1])


def _landscapes(lines: list[Line]) -> list[dict[str, str]]:
    pictures = []
    for line in _spread([line for line in lines if any("landscape" in row["plots"] for row in line.rows)]):
        row = max((row for row in line.rows if "landscape" in row["plots"]), key=rows.achieved)
        title = f"{row['agent']} under {_name(line)}"
        pictures.append(
            _picture(plots.payoff_landscape(title, row["plots"]["landscape"]), f"Gain of {title}")
        )
    return pictures


def _outcomes(lines: list[Line]) -> list[dict[str, str]]:
    drawn = [(line, [row for row in line.rows if "outcome" in row["plots"]]) for line in lines]
    # One picture of an honest outcome is enough, and none is needed beside an attack.
    attacked = [line for line, own in drawn if own and line.verdict == "violated"]
    pictures = []
    for line in _spread(attacked or [line for line, own in drawn if own][:1]):
        row = max((row for row in line.rows if "outcome" in row["plots"]), key=rows.achieved)
        pictures.append({"data": row["plots"]["outcome"], "description": f"{_name(line)}: {row['summary']}"})
    return pictures


def _one_a_game(lines: list[Line]) -> list[Line]:
    """The lone agents' line, where a game has several."""
    first: dict[str, Line] = {}
    for line in lines:
        first.setdefault(_name(line), line)
    return list(first.values())


def _attackers_with_curves(line: Line) -> int:
    return len({name for row in line.rows for name in row["plots"]["curves"]})


def _curves(lines: list[Line]) -> list[dict[str, str]]:
    learned = [line for line in lines if _attackers_with_curves(line)]
    most = max(map(_attackers_with_curves, learned), default=0)
    richest = [line for line in learned if _attackers_with_curves(line) == most]
    return [
        _picture(plots.learning_curves(_name(line), line), f"Learning curves under {_name(line)}")
        for line in _spread(richest if len(richest) > 1 else learned)
    ]


def to_html(title: str, table: list[rows.Row], leaderboard: list[rows.Row] | None = None) -> str:
    lines = verdict_lines(table)
    counts = Counter(row["verdict"] for row in table)
    environment = Environment(
        loader=PackageLoader("training.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    context: dict[str, Any] = {
        "title": title,
        "counts": {verdict: counts[verdict] for verdict in rows.VERDICTS if counts[verdict]},
        "failures": [rows.describe_failure(row) for row in table if row["verdict"] == "failed"],
        "warnings": sorted({warning for row in table for warning in row.get("warnings", [])}),
        "usual": next(
            (
                row["settings"]
                | {
                    "algorithm": "exact" if row["solved_exactly"] else row["algorithm"],
                    "epsilon": row["epsilon"],
                }
                for row in rows.finished(table)
            ),
            None,
        ),
        "lines": lines,
        "headlines": [
            _picture(plots.gain_against_rounds(name, group), f"Gain found and bound against rounds: {name}")
            for name, group in headline_groups(lines).items()
            if len({line.rounds for line in group}) > 1
        ],
        "attack_tables": attack_tables(lines),
        "measured": [(line, row) for line in lines for row in line.rows if row["measures"]],
        "outcomes": _outcomes(lines),
        "landscapes": _landscapes(lines),
        "curves": _curves(lines),
        "standings": [
            (line, remarks(line.rows, line.rows[0]["settings"]["tolerance"])) for line in _one_a_game(lines)
        ],
        "leaderboard": board.by_problem(leaderboard or []),
        "trade_off": leaderboard
        and _picture(trade_off(leaderboard), "A lone liar's gain against each rule's cost"),
        "show": rows,
        "board": board,
    }
    return environment.get_template("page.html.jinja").render(context)
