"""The trace as users meet it: arrays, rows, a figure and a log."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from devcg_env.core import Array, counted, html_paragraph, require_memory
from devcg_env.game.logs.archive import write_archive
from devcg_env.game.tracing.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BYTES_PER_ROW, _BYTES_PER_NUMBER = 1_000, 32


class Trace(Recording):
    """Every round of every sequence of one game.

    Sequence 0 is the social one, and j + 1 the one without agent j. Entries of an absent agent are 0,
    but for its prices. `watch(start, until)` runs the gradient filter over any other rounds.

    Attributes:
        names: The agents' names.
        sequences: The sequences' names.
        members: `[sequence, agent]`: who takes part.
        rounds: `[step]`: the round of each step. Round 0 is the start.
        stage_starts: `[stage]`: the first round of each stage.
        filter_start: The first round of the filter's window.
        states: `[step, sequence, agent, width]`: the iterates.
        gradients: In that shape, the gradients reported there.
        prices: In that shape, a market's prices. None if there are none.
        outcomes: `[step, sequence, n]`: the outcome, had the negotiation ended there.
        disagreement: `[step, sequence, agent]`: an iterate's distance from the median, or in a market from
            what the operator would choose at the prices. NaN in a market without prices.
        gap: `[step, sequence]`: the outcome's cost less the least, by the functions reported in that
            round. NaN for a sequence that is not run.
        optimality_gap: `[step]`: the same for the social sequence, by the true costs.
        pull: `[step, sequence, agent]`: the distance of the reported gradient from the true one.
        budgets: `[sequence, agent]`: each agent's reported value of each last outcome.
        window: The filter's corrections inside its window, as a `Watch`.
        from_start: Those that it would make from round 0, for as many rounds as take it some seconds.
        summary: A few sentences on who lied, who was fined and when the filter fired.
        log: What the authority heard, as `settle` takes it. It holds no private cost.
    """

    def __repr__(self) -> str:
        return f"<Trace of {counted(len(self.rounds), 'step')}. {self.story.title}>"

    def _repr_html_(self) -> str:
        return html_paragraph(f"{self.story.title}. {self.summary}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `log` as an `.npz` file.

        Args:
            path: The file, which is replaced if it is there.
        """
        write_archive(path, self.log)

    def figure(self) -> "Figure":
        """A Matplotlib figure of how the sequences converge, who pulled where, and where the filter fired."""
        from devcg_env.game.tracing.figure import trace_figure  # Matplotlib is slow to load.

        return trace_figure(self)

    def to_rows(self, vectors: bool = False) -> list[dict[str, Any]]:
        """A dict for each round, sequence and agent in it, with None for NaN. `pandas.DataFrame` takes them.

        Args:
            vectors: Whether to add `state`, `gradient` and any `price`, as lists. Where each agent has one
                variable, they are always there, as numbers.
        """
        width = self.states.shape[-1]
        named = {"state": self.states, "gradient": self.gradients, "price": self.prices}
        wide = {key: each for key, each in named.items() if each is not None and (vectors or width == 1)}
        count = len(self.rounds) * int(self.members.sum())
        each_row = _BYTES_PER_ROW + _BYTES_PER_NUMBER * width * len(wide)
        require_memory(count * each_row, f"A table of {count:,} rows", "Thin the trace, or use its arrays.")

        step, sequence, agent = place = np.nonzero(np.broadcast_to(self.members, self.pull.shape))
        columns: dict[str, Array] = {
            "round": self.rounds[step],
            "stage": self.stage_starts.searchsorted(self.rounds, "right")[step] - 1,
            "sequence": np.array(self.sequences, object)[sequence],
            "agent": np.array(self.names, object)[agent],
            "gap": self.gap[step, sequence],
            "disagreement": self.disagreement[place],
            "pull": self.pull[place],
            "correction": self.window.corrections[place],
            "correction_from_start": self.from_start.corrections[place],
            "budget": np.where(step == len(self.rounds) - 1, self.budgets[sequence, agent], np.nan),
            **{key: each[place] if width > 1 else each[place][:, 0] for key, each in wide.items()},
        }
        cells = [
            (np.where(np.isnan(each), np.array(None), each) if each.dtype == float else each).tolist()
            for each in columns.values()
        ]
        return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
