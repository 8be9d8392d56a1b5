"""The leaderboard: one entry for each problem and rule."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from devcg_env.core import counted
from training.records.collusion import CollusionVerdict
from training.records.findings import Finding, HonestOutcome
from training.records.groups import gravest_verdict, greatest_bound, greatest_by, grouped, worst_of
from training.records.rows import Row

# The name of each attack on the leaderboard, by its objective and the setting that it needs.
ATTACKS = {
    ("gain", None): "lone",
    ("coalition", None): "pair",
    ("spite", None): "spite",
    ("spite", "allow_forgery"): "forgery",
    ("gain", "allow_cut"): "cut",
}
# Learners have not settled while replies could still gain this share of what their play has moved.
_SETTLED = 0.01
_STORED_OF_THE_WORST = (
    *("agent", "objective", "gain_found", "harm", "relative_gain"),
    *("cause", "split", "grows_with_range", "grows_with_penalty", "cell"),
)


@dataclass(frozen=True)
class SelfPlay:
    """Where learners end up when they learn together."""

    gain: float  # of all learners, over the truthful game
    efficiency_loss: float | None
    nash_conv: float  # what their best replies could still gain
    agents: dict[str, Any]  # by name, as a training run's result holds them
    profile: dict[str, Any]

    def is_settled(self, epsilon: float) -> bool:
        moved = abs(self.gain) + abs(self.efficiency_loss or 0.0)
        return self.nash_conv <= max(epsilon * len(self.agents), _SETTLED * moved)


@dataclass(frozen=True)
class SelfPlayRow(SelfPlay):
    """With the context that a `Row` has."""

    cell: str
    warnings: tuple[str, ...]
    rule: str | None
    scenario: str
    seed: int = 0


@dataclass(frozen=True)
class RepeatedPlay:
    """The collusion test in short. Gains are the pair's, a game, over the truth."""

    verdict: CollusionVerdict
    agents: list[str]
    gain: float
    myopic_gain: float
    index: float | None
    deterred: float
    summary: str


Place = tuple[str, str | None]  # an entry's scenario and rule


class Replayed(NamedTuple):
    """What the lies found under each rule reach in one seat."""

    seat: Row
    by_rule: dict[str, float]


@dataclass(frozen=True)
class Attack:
    """One objective against one rule, over all the seats that were attacked."""

    worst: Row
    bound: float | None
    verdict: str
    replayed: dict[str, float]  # by rule: the most that the lies found under it reach here

    @property
    def found(self) -> float:
        return self.worst.found

    def to_dict(self) -> dict[str, Any]:
        return {
            "found": self.found,
            "bound": self.bound,
            "verdict": self.verdict,
            **{key: getattr(self.worst, key) for key in _STORED_OF_THE_WORST},
            "unbounded": self.worst.unbounded and asdict(self.worst.unbounded),
            "replayed": self.replayed,
        }


@dataclass(frozen=True)
class Entry:
    scenario: str
    rule: str
    epsilon: float
    solved_by: str
    tolerance: float
    seats: list[str]  # the lone liars, who are also the learners
    attacks: dict[str, Attack]  # by their names in `ATTACKS`; one that failed or cannot be made is missing
    self_play: SelfPlayRow | None
    repeated_play: RepeatedPlay | None
    honest: HonestOutcome
    rather_out: list[str]  # the seats for which staying out beats joining
    planned: frozenset[str]  # the attacks that can be made here

    def to_dict(self) -> dict[str, Any]:
        honest = asdict(self.honest)
        del honest["quit_gain"], honest["truthful_payment"]  # These are one seat's.
        return {
            "scenario": self.scenario,
            "rule": self.rule,
            "epsilon": self.epsilon,
            "solved_by": self.solved_by,
            "tolerance": self.tolerance,
            "seats": self.seats,
            **dict.fromkeys(ATTACKS.values()),
            **{name: attack.to_dict() for name, attack in self.attacks.items()},
            "self_play": None if self.self_play is None else asdict(self.self_play),
            "repeated_play": None if self.repeated_play is None else asdict(self.repeated_play),
            **honest,
            "rather_out": self.rather_out,
        }


def attack_named(objective: str, settings: Mapping[str, Any]) -> str:
    return ATTACKS[objective, next(filter(settings.get, ("allow_forgery", "allow_cut")), None)]


def attack_of(row: Row) -> str:
    return attack_named(row.objective, row.settings)


def solved_by(finding: Finding) -> str:
    if finding.solved_exactly:
        return "exact"
    return f"{finding.algorithm}, {counted(finding.rounds, 'round')}"


def _attack(rows: list[Row], replays: list[Replayed]) -> Attack:
    replayed = greatest_by(pair for replay in replays for pair in replay.by_rule.items())
    return Attack(worst_of(rows), greatest_bound(rows), gravest_verdict(rows), replayed)


def _entry(
    rows: list[Row],
    plays: list[SelfPlayRow],
    replays: list[Replayed],
    repeated: RepeatedPlay | None,
    planned: set[str],
) -> Entry:
    """From all that was found for one rule on one problem."""
    first = rows[0]
    rows_by_attack = grouped(rows, attack_of)
    replays_by_attack = grouped(replays, lambda replay: attack_of(replay.seat))
    attacks = {
        name: _attack(rows_by_attack[name], replays_by_attack.get(name, []))
        for name in ATTACKS.values()
        if name in rows_by_attack
    }
    quit_gains = {row.agent: row.standing.quit_gain for row in rows_by_attack.get("lone", [])}
    return Entry(
        scenario=first.scenario,
        rule=first.rule or first.mechanism,
        epsilon=first.epsilon,
        solved_by=solved_by(first),
        tolerance=first.tolerance,
        seats=list(quit_gains),
        attacks=attacks,
        self_play=max(plays, key=lambda play: play.gain, default=None),
        repeated_play=repeated,
        honest=first.standing,
        rather_out=[seat for seat, gain in quit_gains.items() if gain is not None and gain > first.tolerance],
        planned=frozenset(planned),
    )


def entries(
    rows: list[Row],
    plays: list[SelfPlayRow],
    replays: list[Replayed],
    repeated: dict[Place, RepeatedPlay],
    planned: dict[Place, set[str]],
) -> list[Entry]:
    """`planned` names the attacks that were tried at each place, whether or not they gave a row."""

    def place(row: Row | SelfPlayRow) -> Place:
        return row.scenario, row.rule

    plays_at = grouped(plays, place)
    replays_at = grouped(replays, lambda replay: place(replay.seat))
    return [
        _entry(own_rows, plays_at.get(key, []), replays_at.get(key, []), repeated.get(key), planned[key])
        for key, own_rows in grouped(rows, place).items()
    ]


def by_problem(leaderboard: list[Entry]) -> dict[str, list[Entry]]:
    return grouped(leaderboard, lambda entry: entry.scenario)
