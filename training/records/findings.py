"""What an audit returns."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from devcg_env.core import FORMAT_VERSION

Verdict = Literal["violated", "inconclusive", "certified"]
CAUSES = ("rule", "negotiation", "fine")


@dataclass(frozen=True)
class GainStatistics:
    """The best attack's gain before polishing, on fresh draws. Each is played truthfully too."""

    draws: int
    mean: float
    mean_interval: tuple[float, float]  # Student's t, 95%
    worst: float  # the largest: the worst for the mechanism
    worst_interval: tuple[float, float]  # a distribution-free 95% interval for the 95th percentile


@dataclass(frozen=True)
class Measures:
    """What a verdict does not cover. The rates are None where the mechanism has no fine."""

    efficiency_loss: float | None  # social cost over the optimum, with the audited agents truthful
    efficiency_loss_under_attack: float | None
    total_payments: float
    quit_gain: float | None  # None if the agent cannot quit
    spite_harm: float | None  # the most harm found at an own loss within `loss_limit`
    coalition_gain: float | None  # the most joint gain found with the next agent
    detection_rate: float | None  # of random moderate lies that differ between sequences
    honest_fine_rate: float | None  # for a truthful agent, while the others tell random consistent lies
    truthful_fine: float | None  # None under a user's rule without `fines`


@dataclass(frozen=True)
class HonestOutcome:
    """The game with the audited agents truthful, on the witness's draw."""

    quit_gain: float | None  # above 0, the outside option beats joining; None if the agent cannot quit
    truthful_payment: float
    total_payments: float  # the operator's surplus; below 0, a deficit
    payments_at_prices: float | None  # in a market: the total under `price` with an exact solve
    payments_grow_with_penalty: bool
    pivotal: list[str]  # the agents whose VCG payment is set by the market's penalty
    efficiency_loss: float | None
    honest_fines: dict[str, float]  # of every truthful agent that is fined
    # Whether the rule has fines. A user's rule without `fines` may hold some in its payments.
    fines: Literal["counted", "none", "unknown"] = "counted"

    @property
    def total_fines(self) -> float | None:
        return None if self.fines == "unknown" else sum(self.honest_fines.values())

    @property
    def cost(self) -> float:
        """What the rule takes to run: the money that it moves, and the efficiency lost."""
        return abs(self.total_payments) + abs(self.efficiency_loss or 0.0)


@dataclass(frozen=True)
class Unbounded:
    """A family of lies that gains at least its size, less a constant, and three members of it."""

    kind: Literal["gift", "must-run"]
    liar: str
    sizes: list[float]  # in money
    gains: list[float]  # at each size
    profiles: list[dict[str, Any]]  # that gain so much, opponents included


@dataclass(frozen=True)
class UnitChange:
    """One unit of a firm, with the firm truthful and under its lie. Profit is at the price of its bus."""

    name: str
    truthful_amount: float
    amount: float
    truthful_price: float
    price: float
    truthful_profit: float
    profit: float


@dataclass(frozen=True)
class Landscape:
    """One agent's gain from consistent lies about its scale and one type parameter."""

    parameter: str
    truth: float
    logarithmic: bool  # whether `reported` rises by equal factors, not equal steps
    reported: list[float]
    scale: list[float]
    gain: list[list[float]]  # [scale, reported]


@dataclass
class Plots:
    """What the page draws of a finding."""

    curves: dict[str, list[list[float]]]  # by attacker: points of (games played, value reached)
    landscape: Landscape | None = None
    outcome: str | None = None  # a market, honest beside attacked: a PNG in Base64
    bounds: list[float] | None = None  # the bound after 1, 2, ... rounds
    negotiation: str | None = None  # the figure of the witness's trace: a PNG in Base64
    negotiation_note: str | None = None  # what that shows, or why it is missing


@dataclass(frozen=True)
class Finding:
    """One agent, or one coalition, against one set of opponents."""

    mechanism: str
    algorithm: str
    rounds: int
    strategy: str
    objective: str
    agent: str
    attacker: str  # the one that found the witness, or "portfolio" if several found nothing
    epsilon: float
    loss_limit: float
    solved_exactly: bool  # then `algorithm` and `rounds` played no part
    gain_found: float
    gain_bound: float | None
    verdict: Verdict
    scope: str
    summary: str
    harm: float  # the others' total loss under the witness; a mean, like `gain_found`, if the start is hidden
    witness: dict[str, Any]
    witness_gain: float  # `gain_found`, unless the filter start is random
    witness_seed: int
    opponents: dict[str, Any]  # the baseline profile
    replay: str | None  # None if the game holds an object that no command can name
    attempts: dict[str, float]  # the objective's value by attacker, before polishing
    statistics: GainStatistics | None
    measures: Measures | None
    standing: HonestOutcome
    relative_gain: float | None  # `gain_found` over the size of the truthful payment, if there is one
    # The rest explain a violation. They are None without one, or where float64 cannot settle the replay.
    cause: str | None  # the largest part of `split`
    split: dict[str, float] | None  # the gain, or spite's harm, by each of `CAUSES`
    grows_with_range: bool | None
    grows_with_penalty: bool | None
    plots: Plots = field(repr=False)
    members: list[str] = field(default_factory=list, kw_only=True)  # those whom `agent` names
    unbounded: Unbounded | None = field(default=None, kw_only=True)  # the proof that no bound exists
    units: list[UnitChange] = field(default_factory=list, kw_only=True)  # of the firms among the liars
    # Under a load profile: the period, and its factor on demand.
    period: int | None = field(default=None, kw_only=True)
    load: float | None = field(default=None, kw_only=True)

    @property
    def is_endless(self) -> bool:
        """Whether what was found is only the end of a range, with no bound to stand beside it."""
        return self.unbounded is not None or (bool(self.grows_with_range) and self.gain_bound is None)

    @property
    def found(self) -> float:
        """What the attackers were after: the harm under spite, and otherwise the gain."""
        return self.harm if self.objective == "spite" else self.gain_found

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "plots"}


@dataclass(frozen=True)
class Audit:
    results: list[Finding]
    settings: dict[str, Any]

    @property
    def violations(self) -> list[Finding]:
        """The findings whose verdict is "violated"."""
        return [finding for finding in self.results if finding.verdict == "violated"]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `devcg audit --json` prints it."""
        results = [finding.to_dict() for finding in self.results]
        return {"format_version": FORMAT_VERSION, "results": results, "settings": self.settings}
