"""What `settle` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from devcg_env.core import FORMAT_VERSION, Array, html_table, number


@dataclass(frozen=True)
class AgentSettlement:
    """What one agent owes. A log holds no cost, so there is no payoff.

    Attributes:
        payment: What it pays, fine included. A seller's is negative.
        penalty: Its fine.
        filter_error: How much the gradient filter had to correct its gradients.
        budget_error: How far its budgets fell short of the budget check.
        message_error: Under `verify`, how far its gradients were from explaining its own messages.
    """

    payment: float
    penalty: float
    filter_error: float
    budget_error: float
    message_error: float = 0.0


@dataclass(frozen=True)
class Settlement:
    """The payments for one logged negotiation. A notebook shows it as a table.

    Attributes:
        mechanism: The name of the rule.
        filter_start: The first round whose gradients the rule was given, if it reads any.
        outcome: The decision, or None if everybody quit.
        agents: Each agent's figures, by name.
    """

    mechanism: str
    filter_start: int | None
    outcome: Array | None
    agents: dict[str, AgentSettlement]
    _is_verified: bool = field(default=False, repr=False)  # Only then do tables show `message_error`.

    def _figures(self) -> dict[str, dict[str, float]]:
        hidden = () if self._is_verified else ("message_error",)
        return {
            name: {key: figure for key, figure in asdict(own).items() if key not in hidden}
            for name, own in self.agents.items()
        }

    def to_rows(self) -> list[dict[str, Any]]:
        """A dict for each agent, with its name and figures. `pandas.DataFrame` takes the list."""
        return [{"agent": name, **own} for name, own in self._figures().items()]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `devcg settle --json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "mechanism": self.mechanism,
            "filter_start": self.filter_start,
            "outcome": None if self.outcome is None else self.outcome.tolist(),
            "agents": self._figures(),
        }

    def _repr_html_(self) -> str:
        cells = [[name, *(number(each, 5) for each in own.values())] for name, own in self._figures().items()]
        return html_table(list(self.to_rows()[0]), cells)
