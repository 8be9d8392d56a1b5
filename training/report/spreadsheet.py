"""The tidy CSV: one finding to a row, one figure to a column."""

import csv
import io
from dataclasses import fields
from typing import Any

from devcg_env.core import FORMAT_VERSION
from devcg_env.scenarios import Settings
from training.auditing.causes import CAUSES
from training.auditing.records import Measures
from training.report.rows import Row

_FINDING = (
    "objective",
    "agent",
    "attackers",
    "attacker",
    "seed",
    "epsilon",
    "verdict",
    "gain_found",
    "gain_bound",
)
_INTERVALS = {"mean_interval": "gain_mean", "worst_interval": "gain_worst"}
_LATER_SETTINGS = ("side_blocks", "dead_zone", "capacity_range")
COLUMNS = (
    *(
        "format_version",
        "scenario",
        *(name for name in Settings.model_fields if name not in _LATER_SETTINGS),
        "lying_opponents",
        *_FINDING,
        "harm",
    ),
    *(f"{name}{end}" for name in _INTERVALS.values() for end in ("", "_low", "_high")),
    *(field.name for field in fields(Measures)),
    *("summary", "replay", "error"),
    # Later columns come last, so that earlier ones keep their places.
    *(
        "relative_gain",
        "cause",
        *(f"from_{cause}" for cause in CAUSES),
        "grows_with_range",
        "grows_with_penalty",
    ),
    *("truthful_payment", "payments_at_prices", "payments_grow_with_penalty", "pivotal", "honest_fines"),
    *_LATER_SETTINGS,
)


def _as_text(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula or str(value).startswith(("\t", "\r")) else value


def _flat(row: Row) -> Row:
    flat = {**row.get("asked", {}), **row.get("settings", {}), **(row.get("measures") or {}), **row}
    if "opponents" in row:
        flat["lying_opponents"] = bool(row["opponents"])
    if standing := row.get("standing"):
        flat |= standing | {
            "pivotal": " ".join(standing["pivotal"]),
            "honest_fines": sum(standing["honest_fines"].values()),
        }
    flat |= {f"from_{cause}": part for cause, part in (row.get("split") or {}).items()}
    if statistics := row.get("statistics"):
        for interval, name in _INTERVALS.items():
            flat[name] = statistics[name.removeprefix("gain_")]
            flat[f"{name}_low"], flat[f"{name}_high"] = statistics[interval]
    return flat | {"format_version": FORMAT_VERSION}


def to_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    writer.writerows([_as_text(flat.get(column)) for column in COLUMNS] for flat in map(_flat, rows))
    return text.getvalue()
