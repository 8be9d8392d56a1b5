"""What `collude` hands back: a record that also shows as a table, and converts to plain rows."""

from dataclasses import asdict, dataclass
from typing import Any

from devcg_env.core import html_paragraph, html_table
from training.collusion.wording import HEADINGS, table_rows
from training.records.collusion import Collusion


@dataclass(frozen=True)
class CollusionResult(Collusion):
    """A collusion test. A notebook shows it as a table.

    Attributes:
        verdict: "collusive", "inflated", "inconclusive" or "competitive".
        summary: The verdict's reasons, in sentences.
        index: The learners' joint payoff, on a scale from 0 at the best equilibrium of one game to 1 at
            the most that the menu allows. None if there is no such scale.
        deterred: The share of forced deviations that lose in the long run.
        deterred_by_chance: That share for the same policies with their answers shuffled.
    """

    def to_rows(self) -> list[dict[str, Any]]:
        """A dict for the learners and for each control group. `pandas.DataFrame` takes the list."""
        rows = []
        for name, group in self.groups.items():
            row = {"mechanism": self.mechanism, "verdict": self.verdict, "group": name, **asdict(group)}
            for figure in ("payoff", "index"):
                row[f"{figure}_low"], row[f"{figure}_high"] = row.pop(f"{figure}_interval") or (None, None)
            rows.append(row | {"truthful_payoff": self.truthful, "truthful_paid_out": self.truthful_paid_out})
        return rows

    def _repr_html_(self) -> str:
        heading = html_paragraph(f"Repeated play under {self.mechanism}: {self.verdict}")
        return heading + html_table(HEADINGS, table_rows(self)) + html_paragraph(self.summary)
