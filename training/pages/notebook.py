"""What `audit` and `benchmark` hand back: records that also show as tables, and convert to plain rows."""

from dataclasses import dataclass, field
from typing import Any

from devcg_env.core import html_paragraph, html_table
from training.pages import board, seeds, wording
from training.pages.spreadsheet import to_rows
from training.pages.tables import audit_heading, findings_table, verdicts_table
from training.records.benchmark import Benchmark
from training.records.findings import Audit
from training.records.groups import worst_of
from training.records.leaderboard import Entry, by_problem
from training.records.rows import Row, failures, finished
from training.records.summary import Spread
from training.terminal import table_text


@dataclass(frozen=True)
class AuditResult(Audit):
    """An audit. `print` and a notebook show it as a table.

    Attributes:
        results: A finding for each audited agent or coalition, set of opponents and period. Each has a
            `verdict`, `gain_found`, `gain_bound`, `witness` and `summary`.
        settings: The game's settings, with every default filled in.
    """

    _rows: list[Row] = field(repr=False, compare=False)

    def to_rows(self) -> list[dict[str, Any]]:
        """A dict for each finding, with the columns of `results.csv`. `pandas.DataFrame` takes the list."""
        # The CSV's own command runs only in a report's folder, and there may be none.
        pairs = zip(to_rows(self._rows), self.results, strict=True)
        return [row | {"replay": finding.replay} for row, finding in pairs]

    def __str__(self) -> str:
        heading = audit_heading(self.results[0], self.settings.get("mechanism_options", {}))
        return f"{heading}\n\n{table_text(*findings_table(self.results))}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        worst, table = worst_of(self.results), findings_table(self.results)
        heading = audit_heading(worst, self.settings.get("mechanism_options", {}))
        remarks = wording.remarks(self.results, self.settings["tolerance"])
        return "".join(
            [
                html_paragraph(heading),
                html_table(table.headings, table.rows),
                *map(html_paragraph, [worst.summary, f"Scope: {worst.scope}", " ".join(remarks)]),
            ]
        )


def _leaderboard_html(leaderboard: list[Entry]) -> str:
    def with_note(cell: board.Cell) -> str:
        return f"{cell.figure} ({cell.note})" if cell.note else cell.figure

    parts = []
    for problem, entries in by_problem(leaderboard).items():
        rows = [[with_note(cell) for cell in board.cells(entry)] for entry in entries]
        parts.append(html_paragraph(f"{problem}. {board.seating(entries)}"))
        parts.append(html_table([column.heading for column in board.COLUMNS], rows))
    return "".join(parts)


def _summary_html(summary: list[Spread]) -> str:
    """Nothing for one seed."""
    if not seeds.has_seeds(summary):
        return ""
    tables = seeds.tables(summary).items()
    parts = [html_paragraph(title) + html_table(table.headings, table.rows) for title, table in tables]
    return "".join(parts) + html_paragraph(seeds.KEY)


class BenchmarkResult(dict[str, Any]):
    """A dict of what `results.json` holds. A notebook shows it as a table."""

    def __init__(self, benchmark: Benchmark) -> None:
        super().__init__(benchmark.to_dict())
        self._benchmark = benchmark

    def to_rows(self) -> list[dict[str, Any]]:
        """A dict for each result, with the columns of `results.csv`. `pandas.DataFrame` takes the list."""
        return to_rows(self._benchmark.results)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython would otherwise print, and a notebook store, every witness and path in the dict."""
        summary, results = self._benchmark.summary, self._benchmark.results
        tables = (
            seeds.tables(summary) if seeds.has_seeds(summary) else {"": verdicts_table(finished(results))}
        )
        texts = [f"{title}\n{table_text(*table)}".strip() for title, table in tables.items()]
        texts += [f"failed: {wording.describe_failure(failure)}" for failure in failures(results)]
        printer.text("\n\n".join(texts))

    def _repr_html_(self) -> str:
        results, leaderboard = self._benchmark.results, self._benchmark.leaderboard
        failed = "".join(html_paragraph(f"failed: {wording.describe_failure(f)}") for f in failures(results))
        if leaderboard is not None:
            return _leaderboard_html(leaderboard) + _summary_html(self._benchmark.summary) + failed
        table = verdicts_table(finished(results))
        return (_summary_html(self._benchmark.summary) or html_table(table.headings, table.rows)) + failed
