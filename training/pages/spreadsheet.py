"""The tidy CSV, with one finding to a row and one figure to a column, and the summary's."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

from devcg_env.core import FORMAT_VERSION
from devcg_env.scenarios import Settings
from training.records.findings import CAUSES, Measures
from training.records.rows import Failure, Row
from training.records.summary import Spread

_FIRST_SETTINGS = (
    *("mechanism", "algorithm", "network", "rounds", "filter_start", "strategy"),
    *("stages", "parameters", "reward", "spite", "allow_quit", "all_quit_charge"),
    *("type_spread", "episode_length", "tolerance", "step_scale", "type_range", "scale_range"),
    *("offset_range", "tilt_range", "tilt_basis"),
)
# Later columns come last, so that earlier ones keep their places.
COLUMNS: tuple[str, ...] = (
    *("format_version", "scenario", *_FIRST_SETTINGS, "lying_opponents"),
    *("objective", "agent", "attackers", "attacker", "seed", "epsilon", "verdict"),
    *("gain_found", "gain_bound", "harm"),
    *("gain_mean", "gain_mean_low", "gain_mean_high", "gain_worst", "gain_worst_low", "gain_worst_high"),
    *(field.name for field in fields(Measures)),
    *("summary", "replay", "error", "relative_gain", "cause"),
    *(f"from_{cause}" for cause in CAUSES),
    *("grows_with_range", "grows_with_penalty"),
    *("truthful_payment", "payments_at_prices", "payments_grow_with_penalty", "pivotal", "honest_fines"),
    *("side_blocks", "dead_zone", "capacity_range"),
)
_LAST = ("load", "unbounded", "allow_forgery", "allow_cut")
COLUMNS += (*(name for name in Settings.model_fields if name not in (*COLUMNS, *_LAST)), *_LAST)


def _as_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula or str(value).startswith(("\t", "\r")) else value


def _cells(row: Row | Failure) -> dict[str, Any]:
    """The row's figures by column. A column that does not apply is missing."""
    if isinstance(row, Failure):
        return row.asked | row.to_dict()
    honest = row.standing
    cells = row.settings | (asdict(row.measures) if row.measures else {}) | vars(row) | asdict(honest)
    cells["lying_opponents"] = bool(row.opponents)
    cells["pivotal"] = " ".join(honest.pivotal)
    cells["honest_fines"] = honest.total_fines
    cells["mechanism_options"] = json.dumps(row.options) if row.options else None
    cells["unbounded"] = row.unbounded and row.unbounded.kind
    for cause, part in (row.split or {}).items():
        cells[f"from_{cause}"] = part
    if statistics := row.statistics:
        cells["gain_mean"], cells["gain_worst"] = statistics.mean, statistics.worst
        cells["gain_mean_low"], cells["gain_mean_high"] = statistics.mean_interval
        cells["gain_worst_low"], cells["gain_worst_high"] = statistics.worst_interval
    return cells


def to_rows(rows: Sequence[Row | Failure]) -> list[dict[str, Any]]:
    """Each has all of `COLUMNS`, with None where one does not apply."""
    filled = (_cells(row) | {"format_version": FORMAT_VERSION} for row in rows)
    return [{column: cells.get(column) for column in COLUMNS} for cells in filled]


def table_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows((_as_text(row[column]) for column in columns) for row in rows)
    return text.getvalue()


def to_csv(rows: Sequence[Row | Failure]) -> str:
    return table_csv(COLUMNS, to_rows(rows))


def summary_csv(summary: Sequence[Spread]) -> str:
    rows = (asdict(spread) | {"format_version": FORMAT_VERSION} for spread in summary)
    return table_csv(["format_version", *(field.name for field in fields(Spread))], rows)
