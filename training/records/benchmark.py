"""What a benchmark found."""

import json
from dataclasses import dataclass
from typing import Any

from training.records.leaderboard import Entry
from training.records.rows import Failure, Row
from training.storage import to_json


@dataclass(frozen=True)
class Benchmark:
    suite: str
    suite_version: str | None
    versions: dict[str, str]  # of the packages
    results: list[Row | Failure]
    leaderboard: list[Entry] | None

    def to_dict(self) -> dict[str, Any]:
        """Exactly what `results.json` holds, so with lists for tuples."""
        document: dict[str, Any] = {
            "suite": self.suite,
            "suite_version": self.suite_version,
            "versions": self.versions,
        }
        if self.leaderboard is not None:
            document["leaderboard"] = [entry.to_dict() for entry in self.leaderboard]
        document["results"] = [row.to_dict() for row in self.results]
        return json.loads(to_json(document))
