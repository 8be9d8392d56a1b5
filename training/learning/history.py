"""The record of a run: how every agent stood at the start, and after each update."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from agents.learning.arrays import UNREADABLE, read_arrays, write_arrays
from devcg_env.core import FORMAT_VERSION, Array, InputError, without_version
from training.learning.standings import Standing
from training.pages.spreadsheet import table_csv

ProgressRow = dict[str, Any]


@dataclass
class History:
    """Of one seed."""

    seed: int
    agents: list[str]
    standings: dict[int, Standing] = field(default_factory=dict)  # by the count of games played

    def rows(self, counts: Iterable[int] | None = None) -> list[ProgressRow]:
        """One for each of these counts of games, by default all, and each agent. None stands for NaN."""
        rows = []
        for games in self.standings if counts is None else counts:
            standing = self.standings[games]
            for agent, own in zip(self.agents, np.transpose(list(standing.values())).tolist(), strict=True):
                figures = {name: None if math.isnan(x) else x for name, x in zip(standing, own, strict=True)}
                rows.append({"seed": self.seed, "games": games, "agent": agent, **figures})
        return rows

    @property
    def figures(self) -> list[str]:
        return list(next(iter(self.standings.values()), ()))

    def up_to(self, games: int) -> "History":
        return History(self.seed, self.agents, {k: each for k, each in self.standings.items() if k <= games})

    def save(self, file: IO[bytes]) -> None:
        values: Array = np.array([list(standing.values()) for standing in self.standings.values()])
        arrays = {"seed": str(self.seed), "agents": self.agents, "games": list(self.standings)}
        write_arrays(file, arrays | {"figures": self.figures, "values": values}, FORMAT_VERSION)


def read_history(path: Path) -> History:
    try:
        with path.open("rb") as file:
            stored = read_arrays(file)
        without_version({"format_version": stored["format_version"].item()}, str(path))
        figures, agents = stored["figures"].tolist(), stored["agents"].tolist()
        values = stored["values"].reshape(-1, len(figures), len(agents))
        standings = {
            games: dict(zip(figures, own, strict=True))
            for games, own in zip(stored["games"].tolist(), values, strict=True)
        }
        return History(int(stored["seed"].item()), agents, standings)
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to go on without its rows.") from None


def progress_csv(histories: list[History]) -> str:
    rows = [{"format_version": FORMAT_VERSION} | row for history in histories for row in history.rows()]
    return table_csv(list(rows[0]), rows)
