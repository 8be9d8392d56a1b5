"""Rows condensed into the tables that the page and the terminal show."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from devcg_env.core import counted
from training.pages.wording import options_text
from training.records.groups import gravest_verdict, greatest_bound, greatest_by, grouped, worst_of
from training.records.rows import Row

AIMS = {"gain": "lone gain", "spite": "harm by spite", "coalition": "coalition gain"}
# Each problem has its own.
_RANGES = ("type_range", "scale_range", "offset_range", "tilt_range", "side_blocks", "capacity_range")
_SHOWN_IF_VARIED = (
    *("algorithm", "network", "strategy", "parameters", "filter_start", "type_spread", "stages"),
    *(
        "allow_quit",
        "allow_forgery",
        "allow_cut",
        "step_scale",
        *_RANGES,
        "tilt_basis",
        "dead_zone",
        "all_quit_charge",
    ),
)


class Line(NamedTuple):
    """The worst over agents, attackers and seeds, in one game and for one objective."""

    condition: str  # the scenario, and whatever is unusual
    mechanism: str
    rounds: int
    objective: str
    rows: list[Row]

    @property
    def found(self) -> float:
        return max(row.found for row in self.rows)

    @property
    def bound(self) -> float | None:
        return greatest_bound(self.rows)

    @property
    def verdict(self) -> str:
        return gravest_verdict(self.rows)

    @property
    def worst(self) -> Row:
        return worst_of(self.rows)

    @property
    def aim(self) -> str:
        return AIMS[self.objective]

    @property
    def negotiation(self) -> str:
        return "exact" if self.rows[0].solved_exactly else str(self.rounds)

    @property
    def name(self) -> str:
        solved = "exact" if self.rows[0].solved_exactly else counted(self.rounds, "round")
        return f"{self.mechanism}, {solved}"

    @property
    def full_name(self) -> str:
        return f"{self.name} ({self.condition})"

    @property
    def heading(self) -> str:
        return f"{self.condition}: {self.aim}"


def _conditions(row: Row) -> dict[str, str]:
    """All that can set two games apart, but for the scenario, the mechanism and the rounds."""
    conditions = {key: row.settings[key] for key in _SHOWN_IF_VARIED}
    conditions["period"] = "any" if row.settings.get("period") is None else row.period
    conditions["opponents"] = "lying" if row.opponents else "truthful"
    conditions["epsilon"] = row.epsilon
    conditions["loss_limit"] = row.loss_limit
    return {key: str(value) for key, value in conditions.items()}


def _condition_namer(rows: list[Row]) -> Callable[[Row], str]:
    """A function that names a row's scenario, and how its conditions differ from the first row's."""
    usual = {}
    for scenario, on_scenario in grouped(rows, lambda row: row.scenario).items():
        own = _conditions(on_scenario[0])
        usual[scenario] = _conditions(rows[0]) | {key: own[key] for key in _RANGES}

    def name(row: Row) -> str:
        unusual = [
            f"{key} {value}" for key, value in _conditions(row).items() if value != usual[row.scenario][key]
        ]
        return ", ".join([row.scenario, *unusual])

    return name


def _mechanism_namer(rows: list[Row]) -> Callable[[Row], str]:
    """A function that names a row's rule and options: without its file, unless another has that name."""
    rules = {(row.mechanism, row.settings["mechanism"]) for row in rows}
    namesakes = Counter(name for name, _ in rules)

    def name(row: Row) -> str:
        rule = row.settings["mechanism"] if namesakes[row.mechanism] > 1 else row.mechanism
        return f"{rule} with {options_text(row.options)}" if row.options else rule

    return name


def verdict_lines(rows: list[Row]) -> list[Line]:
    """Sorted by condition, objective, mechanism and rounds. Names keep the order in which they came."""
    condition, mechanism = _condition_namer(rows), _mechanism_namer(rows)
    groups = grouped(rows, lambda row: (condition(row), mechanism(row), row.rounds, row.objective))
    lines = [Line(*key, group) for key, group in groups.items()]
    conditions = list(dict.fromkeys(line.condition for line in lines))
    mechanisms = list(dict.fromkeys(line.mechanism for line in lines))

    def place(line: Line) -> tuple[int, ...]:
        objective = list(AIMS).index(line.objective)
        return conditions.index(line.condition), objective, mechanisms.index(line.mechanism), line.rounds

    return sorted(lines, key=place)


class AttackTable(NamedTuple):
    title: str
    attackers: list[str]
    values: dict[str, dict[str, float]]  # by mechanism and rounds, then by attacker
    hand_made: tuple[str, ...]  # the attackers that start from lies that we chose


def attack_tables(lines: list[Line]) -> list[AttackTable]:
    """What each attacker reached by itself, before polishing: one table per condition and objective."""
    tables = []
    for heading, group in grouped(lines, lambda line: line.heading).items():
        values = {
            name: greatest_by(pair for line in named for row in line.rows for pair in row.attempts.items())
            for name, named in grouped(group, lambda line: line.name).items()
        }
        attackers = dict.fromkeys(attacker for reached in values.values() for attacker in reached)
        hand_made = ("slsqp", "es") if group[0].rows[0].objective == "coalition" else ("slsqp",)
        tables.append(AttackTable(heading, list(attackers), values, hand_made))
    return tables
