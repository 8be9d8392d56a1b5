"""What simultaneous learners do in the paper's game: `python -m benchmarks.learners [--seeds N] [--jobs N]`

Each cell is one `training.train`, kept in runs/learners. An interrupted benchmark goes on where it stopped.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import training
from training.terminal import number, print_table

FOLDER = Path("runs/learners")


class Cell(NamedTuple):
    spite: int
    parameters: str
    mechanism: str
    dead_zone: float = 0.5


CELLS = [
    Cell(1, "paper", "devcg"),
    Cell(1, "paper", "devcg-g"),
    Cell(1, "wide", "devcg-g"),
    Cell(0, "paper", "devcg"),
    Cell(0, "wide", "devcg-g"),
    Cell(0, "wide", "devcg-g", dead_zone=0.0),
    Cell(1, "paper", "devcg-g", dead_zone=0.0),
    Cell(1, "paper", "devcg-floor"),
    Cell(1, "wide", "devcg-floor"),
    Cell(0, "wide", "devcg-floor"),
    Cell(0, "wide", "devcg-floor", dead_zone=0.0),
]


def summaries(cell: Cell, seeds: int, jobs: int) -> list[dict[str, Any]]:
    out = FOLDER / "-".join(map(str, cell))
    options = {"learners": "simultaneous", "allow_quit": True, **cell._asdict()}
    run = training.train(out=out, seeds=seeds, jobs=jobs, resume=out.exists(), progress=True, **options)
    return [each.result["summary"] for each in run.seeds.values()]


def _span(values: Any) -> str:
    return f"{number(np.min(values))} to {number(np.max(values))}"


def row(cell: Cell, seeds: list[dict[str, Any]]) -> list[str]:
    """Spans are over all agents and seeds."""
    gains, fines, joins = (
        np.array([[own[figure] for own in seed["agents"].values()] for seed in seeds])
        for figure in ("gain", "fine", "joins")
    )
    left, counts = np.unique(joins.sum(1), return_counts=True)
    return [
        *map(str, cell),
        ", ".join(f"{agents:g} in {count}" for agents, count in zip(left, counts, strict=True)),
        *(number(np.median(gains)), _span(gains)),
        *(f"{(fines > 0).sum()} of {fines.size}", number(fines.max())),
        _span([seed["operator_surplus"] for seed in seeds]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args()
    warnings.filterwarnings("ignore", "The negotiation collapsed")
    rows = [row(cell, summaries(cell, asked.seeds, asked.jobs)) for cell in CELLS]
    figures = ["agents left, in seeds", "median gain", "gains", "fined", "largest fine", "operator's surplus"]
    print_table([*Cell._fields, *figures], rows, range(5))


if __name__ == "__main__":
    main()
