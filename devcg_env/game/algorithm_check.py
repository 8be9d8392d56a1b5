"""Trying an algorithm against the rules that verdicts rest on.

Each check runs it twice, with one thing changed that must not matter. Passing is evidence, not proof:
only some lies and rounds are tried.
"""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np

from devcg_env.core import Array, Functions, Problem, counted, generator, reporting, silent
from devcg_env.game.setup import Setup
from devcg_env.negotiation import Negotiation, Sequences, UsersAlgorithm
from devcg_env.problems.custom.check import Finding

_MOST_ABSENTEES = 3
# Shares of an iterate that pass for rounding. A batch of another size may round in another way.
_ROUNDING, _ROUNDING_ALONE, _ROUNDS_ALONE = 1e-9, 1e-6, 10
# A factor on each cost, a tilt in units of the steepest true slope, and in a market a share of capacity.
_LIES = {
    "mild": (2.0, 0.3, 0.5),
    "very flat": (1e-6, 0.0, 1.0),
    "steep": (1e3, 1e3, 1.0),
    "extreme": (1e6, 1e9, 0.01),
}
# The rounds after which an agent changes its mind, to see how fast that spreads.
_TURNS = (*range(10), 19, 49, 99)

# It changes the iterates `[row, agent, width]` in place, after the round that it is given.
_Nudge = Callable[[int, Array], None]


class _NothingToSeeError(Exception):
    """This game cannot show the fault. The message says why."""


def _differs(one: Array, other: Array, share: float = _ROUNDING) -> Array:
    """`[step, row, agent]`, for two runs. NaN differs from everything."""
    return ~(np.abs(one - other) <= share * np.abs(one).max((0, 1, 2))).all(-1)


def _hold(agent: int, place: Array, step: int, x: Array) -> None:
    x[:, agent] = place


def _absentees(problem: Problem, random: np.random.Generator) -> list[int]:
    """A few at random. In a market also the largest and the smallest, who would set a maximum or minimum."""
    if problem.agents == 1:
        return []
    chosen = set(random.permutation(problem.agents)[:_MOST_ABSENTEES].tolist())
    if problem.has_operator:
        sizes = problem.views((problem.upper - problem.lower)[None])[0].max(1)
        chosen |= {int(sizes.argmax()), int(sizes.argmin())}
    return sorted(chosen)


class _Probe:
    """Runs of one game's algorithm. A check returns its fault, or None."""

    def __init__(self, game: Setup, random: np.random.Generator) -> None:
        self.game, self.problem, self.random = game, game.problem, random
        agents, self.names = game.problem.agents, game.problem.names
        self.network = copy.deepcopy(game.network)  # The algorithm might write to its arrays.
        self.absentees = _absentees(game.problem, random)
        # One game's social sequence, some of its side sequences, and another game's social sequence.
        self.members = np.arange(agents) != np.array([-1, *self.absentees, -1])[:, None]
        self.direction = random.normal(size=game.problem.width)
        truth = self.sequences(self.truth(self.members[:1]), self.members[:1])
        self.slope = float(np.abs(truth.gradient(truth.starting_point())).max()) or 1.0
        self.first_run = np.zeros(0)
        # Slight tilts part what would tie, where rounding could decide.
        self.usual = self.lying(self.truth(self.members), self.members, 1.0, 1e-4)

    def truth(self, members: Array) -> Functions:
        first = np.zeros(len(members), int)
        reports = self.game.truthful_reports(self.problem.types[None], columns=1)
        return reports.functions(0, first, first, members)

    def lying(
        self, functions: Functions, liars: Array, factor: float, tilt: float, share: float = 1.0
    ) -> Functions:
        """The same functions, but for the mask `liars[row, agent]`."""
        tilts = self.random.uniform(-1, 1, functions.tilt.shape) * tilt * self.slope
        offered = np.where(liars & self.problem.has_operator, share, 1.0)
        return functions._replace(
            capacity=functions.capacity * (offered if functions.capacity.ndim == 2 else offered[..., None]),
            scale=functions.scale * np.where(liars, factor, 1.0),
            tilt=functions.tilt + tilts * liars[..., None],
        )

    def sequences(self, functions: Functions, members: Array) -> Sequences:
        fresh = Functions._make(part.copy() for part in functions)
        return replace(self.game.sequences(fresh, members.copy()), network=self.network)

    def run(self, stages: Mapping[int, Sequences], nudge: _Nudge | None = None, rounds: int = 0) -> Array:
        """`[step, row, agent, 2]`: a random mix of each iterate's numbers, and of its prices; 0 if absent.

        `stages[k]` holds from step k on.
        """
        algorithm, sequences, state = self.game.algorithm, stages[0], None
        members, is_users = sequences.members.copy(), isinstance(algorithm, UsersAlgorithm)
        # A user's iterates are read from its state, since only the last few have to lie in the box.
        kept = np.empty((*members.shape, 0 if is_users else 1, self.problem.width))
        seen = np.zeros(((rounds or self.game.settings.rounds) + 1, *members.shape, 2))
        for step in range(len(seen)):
            sequences = stages.get(step, sequences)
            state = algorithm.advance(sequences, state, max(step - 1, 0), step, kept, resumed=True)
            x = (
                algorithm.iterates_in(sequences, state)
                if isinstance(algorithm, UsersAlgorithm)
                else kept[:, :, 0]
            )
            seen[step, ..., 0] = np.einsum("raw,w->ra", x, self.direction)
            if self.problem.has_operator and np.shape(state.get("prices", ())) == x.shape:
                seen[step, ..., 1] = np.einsum("raw,w->ra", state["prices"], self.direction)
            if nudge and is_users:
                state = state | {"x": x.copy()}
                nudge(step, state["x"])
        return np.where(members[..., None], seen, 0.0)

    def run_plainly(self, functions: Functions, members: Array) -> Array:
        return self.run({0: self.sequences(functions, members)})

    def anywhere(self) -> Array:
        """A shared decision in X."""
        return self.problem.project(self.random.uniform(self.problem.lower, self.problem.upper)[None])[0]

    def sequence(self, row: int) -> str:
        (absent,) = np.nonzero(~self.members[row])
        return f"the sequence without {self.names[absent[0]]}" if len(absent) else "a social sequence"

    def check_running(self) -> str | None:
        self.first_run = self.run_plainly(self.usual, self.members)
        if not (is_finite := np.isfinite(self.first_run).all((2, 3))).all():
            step, row = np.argwhere(~is_finite)[0]
            return f"An iterate or price is not finite in round {step} of {self.sequence(row)}."
        # As in a game, this refuses last iterates that lie outside the box.
        sequences = self.sequences(self.usual, self.members)
        Negotiation(self.game.algorithm).advance(sequences, self.game.settings.rounds, keep=1)
        return None

    def check_repeating(self) -> str | None:
        # Another game comes between, in case something of it stays behind.
        self.run_plainly(self.lying(self.usual, self.members, *_LIES["mild"]), self.members)
        differs = _differs(self.first_run, self.run_plainly(self.usual, self.members))
        if not differs.any():
            return None
        return (
            f"Runs must repeat, but one input gave other iterates in round {np.argwhere(differs)[0, 0]}. "
            "Draw nothing at random, keep all that changes in the state, and leave the arrays of "
            "`sequences` alone."
        )

    def check_separation(self) -> str | None:
        rule = "Sequences and games must not touch each other"
        advice = "Take no norm, maximum, mean or stopping test along the first axis."
        for kind, is_lying, first_step in self.lies_elsewhere():
            lies = self.lying(self.usual, self.members & is_lying[:, None], *_LIES[kind])
            stages = {0: self.usual} | {first_step: lies}
            try:
                seen = self.run({step: self.sequences(each, self.members) for step, each in stages.items()})
            except Exception:
                if kind == "mild":
                    raise
                continue  # A game that cannot be played pays nobody.
            if (moved := _differs(self.first_run, seen).any(-1) & ~is_lying).any():
                step, row = np.argwhere(moved)[0]
                seen_to = f"{kind} lies in other sequences moved {self.sequence(row)} in round {step}"
                return f"{rule}, but {seen_to}. {advice}"
        rounds = min(_ROUNDS_ALONE, self.game.settings.rounds)
        for row in range(1, len(self.members)):
            one = slice(row, row + 1)
            alone = self.run({0: self.sequences(self.usual.take(one), self.members[one])}, rounds=rounds)
            if _differs(self.first_run[: rounds + 1, one], alone, _ROUNDING_ALONE).any():
                return (
                    f"{rule}, but {self.sequence(row)} runs differently by itself than in a batch. {advice}"
                )
        return None

    def lies_elsewhere(self) -> Iterator[tuple[str, Array, int]]:
        """A kind of lie, the mask of the rows in which all tell it, and the step at which they begin."""
        rows = np.arange(len(self.members))
        for kind in _LIES:
            # The last leaves one sequence alone among liars, which moves even a median.
            for is_lying in (rows % 2 == 0, rows % 2 == 1, rows != 1):
                yield kind, is_lying, 0
        # A late lie shows a restart or a change of step that all sequences share.
        for kind in ("mild", "steep"):
            yield kind, rows != 1, 3 * self.game.settings.rounds // 4

    def check_absence(self) -> str | None:
        if not self.absentees:
            raise _NothingToSeeError("There is only one agent.")
        for row, absent in enumerate(self.absentees, 1):
            sequences = self.sequences(self.usual.take(slice(row, row + 1)), self.members[row : row + 1])
            usual, other = self.run({0: sequences}), copy.copy(self.problem)
            other.types = self.problem.types.copy()
            other.types[absent] = 2 * other.types[absent] + other.spans / 4
            rule = f"An absent agent must have no effect, but {self.sequence(row)} depends on that agent's"
            if _differs(usual, self.run({0: replace(sequences, problem=other)})).any():
                return f"{rule} true types. They are private: do not read them from `sequences.problem`."
            if self.problem.has_operator:
                continue  # There an absent agent's iterate is 0, and sums may rely on that.

            if _differs(usual, self.run({0: sequences}, partial(_hold, absent, self.anywhere()))).any():
                return (
                    f"{rule} iterate. Combine iterates through `mixing` or `adjacency`, which leave it out."
                )
        return None

    def check_locality(self) -> str | None:
        """In each row one agent changes its function and its iterate, each row at another round."""
        if self.problem.has_operator:
            raise _NothingToSeeError("In a market, the operator hears everybody in every round.")
        links = nx.floyd_warshall_numpy(nx.from_numpy_array(self.game.network.links.astype(int)))
        if not len(remote := np.flatnonzero(links.max(1) > 1)):
            raise _NothingToSeeError("On this network everybody hears everybody.")
        rounds = self.game.settings.rounds
        # The first row lies from the start, so that step 0 may already depend on it.
        turns = np.array([0, *sorted({turn for turn in (*_TURNS, rounds - 1) if turn < rounds})])
        lies_from = np.append(0, turns[1:] + 1)
        sources = np.resize(self.random.permutation(remote), len(turns))
        members = np.ones((len(turns), self.problem.agents), bool)
        usual, is_source = self.usual.take(0 * turns), sources[:, None] == np.arange(self.problem.agents)
        lies = self.lying(usual, is_source, *_LIES["steep"])

        def told_at(step: int) -> Sequences:
            rows = np.arange(len(turns)) + len(turns) * (lies_from <= step)
            both = Functions._make(map(np.concatenate, zip(usual, lies, strict=True)))
            return self.sequences(both.take(rows), members)

        def jump(step: int, x: Array) -> None:
            for row in np.flatnonzero(lies_from == step + 1):
                x[row, sources[row]] = self.anywhere()

        moved = _differs(self.run_plainly(usual, members), self.run({k: told_at(k) for k in lies_from}, jump))
        rounds_since = np.arange(rounds + 1)[:, None] - turns
        if not (is_early := moved & (links[sources] > rounds_since[..., None])).any():
            return None
        step, row, agent = np.argwhere(is_early)[0]
        return (
            f"News must travel one link a round, but a change at {self.names[sources[row]]} reached "
            f"{self.names[agent]}, {counted(int(links[sources[row], agent]), 'link')} away, in "
            f"{counted(int(rounds_since[step, row]), 'round')}. Use `mixing` or `adjacency` once a round, "
            "and no sum or maximum over all agents."
        )


# Each check, with the one that must pass before it means anything.
_CHECKS: dict[str, tuple[Callable[[_Probe], str | None], str | None]] = {
    "running": (_Probe.check_running, None),
    "repeating": (_Probe.check_repeating, "running"),
    "separation": (_Probe.check_separation, "repeating"),
    "absence": (_Probe.check_absence, "repeating"),
    "locality": (_Probe.check_locality, "separation"),
}


def examine_algorithm(game: Setup, seed: int = 0) -> list[Finding]:
    """One finding per check of the game's algorithm, on its problem and network and for its rounds."""
    probe = _Probe(game, generator(seed))
    findings: dict[str, Finding] = {}
    for name, (check, need) in _CHECKS.items():
        findings[name] = Finding(name, "skipped", f"It needs the {need} check to pass.")
        if need and findings[need].status != "ok":
            continue
        try:
            # Extreme lies may overflow, or strain a solver.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), reporting(silent):
                fault = check(probe)
        except _NothingToSeeError as reason:
            findings[name] = Finding(name, "skipped", str(reason))
            continue
        except Exception as error:
            fault = f"It raised {type(error).__name__}: {error}"
        findings[name] = Finding(name, "fault" if fault else "ok", fault or "")
    return list(findings.values())
