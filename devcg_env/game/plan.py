"""Which sequences a batch of games needs. One that repeats the first game's is not run again.

Sequence 0 is the social one, and sequence j + 1 the one without agent j. Two sequences of a batch are the
same if the same agents report the same functions in them, and the absent one relays in both or in neither.
Nothing else can differ: a batch has one problem, one algorithm and one network.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, Reports, sequence_members
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule

_MOST_ENTRIES_REMEMBERED = 50_000  # of all plans' `members` together


class Rows(NamedTuple):
    """Sequences to run, one to a row."""

    games: Array  # [row]
    sequences: Array  # [row]
    members: Array  # [row, agent]

    def pieces(self, most: int) -> "list[Rows]":
        return [Rows._make(part[k : k + most] for part in self) for k in range(0, len(self.games), most)]


class SequencePlan(NamedTuple):
    """A game's k-th sequence here is `sequences[k]`, as those that no wanted payment needs are left out."""

    sequences: Array  # [k]
    members: Array  # [game, k, agent]
    runs: Array  # [game, k]: whether it takes place. None does without a quitter.
    rows: Array  # [game, k]: where it is in `distinct`
    distinct: Rows  # the social sequences come first
    recorded: Array  # the agents whose iterates are kept
    absent: Array  # [k - 1]: who is left out of each side sequence
    social_rows: Array  # [game]
    has_counterpart: Array  # [game]: whether more than one party, any operator included, takes part
    deserted: Array  # the games in which nobody does


def plan_sequences(game: Setup, rule: Rule, reports: Reports, wanted: Array, checked: Array) -> SequencePlan:
    """For the payments of the agents in the mask `wanted[agent]`, and checks of `checked[game, agent]`.

    A single game's plan does not depend on what is reported, so it is remembered: an env asks at every step.
    """
    if len(reports) > 1 or not game.thread_safe:  # A user's code could change a plan's arrays.
        return _new_plan(game, rule, reports, wanted, checked)
    needs = (rule.reads, rule.reads_gradients, rule.budget_check)
    key = (needs, reports.joins.tobytes(), wanted.tobytes(), checked.tobytes())
    if (plan := game.plans.get(key)) is None:
        plan = _new_plan(game, rule, reports, wanted, checked)
        if plan.members.size * (len(game.plans) + 1) <= _MOST_ENTRIES_REMEMBERED:
            game.plans[key] = plan
    return plan


def _new_plan(game: Setup, rule: Rule, reports: Reports, wanted: Array, checked: Array) -> SequencePlan:
    absent = _absentees(rule, wanted)
    sequences = np.concatenate([[0], absent + 1])
    members = sequence_members(reports.joins, absent)
    runs = members.sum(-1) + game.problem.has_operator > 0
    runs[:, 1:] &= reports.joins[:, absent]

    repeats = _repeats_first_game(reports, sequences, members) & runs[0]
    places, games = np.nonzero((runs & ~repeats).T)
    rows = np.zeros(runs.shape, np.int64)
    rows[games, places] = np.arange(len(games))
    rows = np.where(repeats, rows[:1], rows)
    distinct = Rows(games.copy(), sequences[places], members[games, places])
    parties = reports.joins.sum(-1) + game.problem.has_operator
    return SequencePlan(
        sequences=sequences,
        members=members,
        runs=runs,
        rows=rows,
        distinct=distinct,
        recorded=_recorded(game, rule, checked),
        absent=absent,
        social_rows=rows[:, 0].copy(),
        has_counterpart=parties > 1,
        deserted=np.flatnonzero(parties == 0),
    )


def _absentees(rule: Rule, wanted: Array) -> Array:
    """The agents without whom a sequence must run."""
    if rule.reads == "social":
        return np.zeros(0, int)
    return np.flatnonzero(wanted) if rule.reads == "own" else np.arange(len(wanted))


def _repeats_first_game(reports: Reports, sequences: Array, members: Array) -> Array:
    """`[game, k]`: whether a later game's sequence is the first game's over again.

    That is the common case: while a lone attacker tries lies, the sequence without it never changes.
    """
    repeats = np.zeros(members.shape[:2], bool)
    if len(reports) == 1:
        return repeats
    reports_differently = reports.differs_from_first_game().take(reports.column_of(sequences), 1)
    a_member_differs = (reports_differently & members).any(-1)
    has_other_members = (members != members[:1]).any(-1)
    repeats[1:] = ~(a_member_differs | has_other_members)[1:]
    if reports.conduct is not None:
        cuts = reports.conduct.cutters[:, sequences[1:] - 1]
        repeats[:, 1:] &= cuts == cuts[:1]
    return repeats


def _recorded(game: Setup, rule: Rule, checked: Array) -> Array:
    """Built-in checks read only the iterates of the agents whom they check. A user's rule may read all."""
    everybody = np.arange(game.problem.agents)
    if game.solver.ending_reads_iterates:
        return everybody
    if not rule.reads_gradients:
        return everybody[:0]
    return everybody if rule.budget_check is None else everybody[checked.any(0)]
