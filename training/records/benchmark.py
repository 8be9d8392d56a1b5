"""What a benchmark found."""

from dataclasses import asdict, dataclass
from typing import Any

from devcg_env.core import FORMAT_VERSION
from training.records.leaderboard import Entry
from training.records.rows import Failure, Row
from training.records.summary import Spread
from training.storage import plain_data


@dataclass(frozen=True)
class Benchmark:
    suite: str
    suite_version: str | None
    versions: dict[str, str]  # of the packages
    results: list[Row | Failure]
    leaderboard: list[Entry] | None
    summary: list[Spread]

    def to_dict(self) -> dict[str, Any]:
        """Return exactly what `results.json` holds, with lists for tuples."""
        document: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "suite": self.suite,
            "suite_version": self.suite_version,
            "versions": self.versions,
        }
        if self.leaderboard is not None:
            document["leaderboard"] = [entry.to_dict() for entry in self.leaderboard]
        document["summary"] = list(map(asdict, self.summary))
        document["results"] = [row.to_dict() for row in self.results]
        return plain_data(document)
