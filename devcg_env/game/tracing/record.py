"""From one game's reports to its trace."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from devcg_env.core import (
    FORMAT_VERSION,
    RELATIVE_ROUNDING,
    Array,
    Functions,
    Market,
    Problem,
    Reports,
    counted,
    label,
)
from devcg_env.game.engine import Results, message_errors_in, play_chunk
from devcg_env.game.negotiate import endings_of
from devcg_env.game.plan import SequencePlan, plan_sequences
from devcg_env.game.profiles import Profile, to_profile, to_reports
from devcg_env.game.setup import Draws, Setup
from devcg_env.game.tracing.recording import Story
from devcg_env.game.tracing.rounds import Stop, disagreement, least_costs, social_costs, stops
from devcg_env.game.tracing.schedule import (
    check_trace_fits,
    kept_rounds,
    steps_to_filter,
    stride_for_a_figure,
)
from devcg_env.game.tracing.trace import Trace
from devcg_env.game.tracing.watch import Filtering, Points
from devcg_env.game.transcribe import transcribe
from devcg_env.negotiation import Sequences, UsersAlgorithm, stage_end


class _Recorder:
    """Fills the arrays of a trace, which lead with `[step, sequence]`, from stops that lead with `[row]`."""

    def __init__(self, game: Setup, types: Array, plan: SequencePlan, steps: int) -> None:
        self.game, self.plan = game, plan
        self.run, self.members = plan.distinct.sequences, plan.distinct.members
        problem, by_agent = game.problem, (steps, *plan.members.shape[1:])
        self.states, self.gradients = (
            np.zeros((*by_agent, problem.width)),
            np.zeros((*by_agent, problem.width)),
        )
        self.prices: Array | None = None
        self.outcomes, self.gap = np.zeros((*by_agent[:2], problem.size)), np.full(by_agent[:2], np.nan)
        self.disagreement, self.pull = np.zeros(by_agent), np.zeros(by_agent)
        self.truth = game.truthful_reports(types, columns=1).functions(0, *plan.distinct)
        self._stage: Sequences | None = None
        self.points: list[Array] = []  # like `states`, for each step with slopes
        self.slopes: list[Array] = []

    def _begin_stage(self, sequences: Sequences) -> None:
        is_new = self._stage is None or not all(
            map(np.array_equal, self._stage.functions, sequences.functions)
        )
        if is_new:
            self._least = least_costs(sequences)
            self._has_lies = not all(map(np.array_equal, self.truth, sequences.functions))
        self._stage = sequences

    def add(self, step: int, stop: Stop) -> None:
        problem, sequences, place = self.game.problem, stop.sequences, (step, self.run)
        if sequences is not self._stage:
            self._begin_stage(sequences)
        outcomes, prices = stop.negotiation.ending(sequences, stop.states)
        if self.game.rule.reports_at_outcomes:
            outcomes = problem.feasible(sequences.functions, outcomes)
        self.states[place], self.gradients[place] = self.present(stop.states), self.present(stop.gradients)
        self.outcomes[place], self.gap[place] = outcomes, social_costs(sequences, outcomes) - self._least
        self.disagreement[place] = np.where(self.members, disagreement(stop, outcomes, prices), 0.0)
        if prices is not None:
            self.prices = np.zeros(self.states.shape) if self.prices is None else self.prices
            self.prices[place] = problem.views(prices)
        if stop.slopes is not None:
            for kept, new in ((self.points, stop.points), (self.slopes, stop.slopes)):
                kept.append(np.zeros(self.states.shape[1:]))
                kept[-1][self.run] = self.present(new)
        if self._has_lies or stop.telling.forgery:
            told = stop.gradients
            if self.game.rule.verify:  # At a kink, even an honest agent's may then be another one.
                told = stop.telling.gradients(np.arange(problem.agents), stop.states)
            misreported = told - problem.gradients(self.truth, stop.states)
            self.pull[place] = np.linalg.norm(self.present(misreported), axis=-1)

    @property
    def can_be_replayed(self) -> bool:
        return self.game.solver.has_replay and len(self.states) > self.game.settings.rounds

    def for_verifying(self) -> dict[str, Array]:
        """The entries of a log that `verify` cannot work out from the states."""
        entries = {}
        if self.slopes and not self.can_be_replayed:
            entries["slopes"] = np.array(self.slopes)
        if self.points and self.game.rule.verify and self.game.solver.has_own_points:
            entries["points"] = np.array(self.points)
        return entries

    def present(self, points: Array) -> Array:
        """From `[row, agent, 1, width]` to `[row, agent, width]`, with 0 for the absent."""
        return np.where(self.members[..., None], points[:, :, 0], 0.0)


def _last_words(game: Setup, reports: Reports, plan: SequencePlan, stop: Stop) -> dict[str, Any]:
    """The entries of a log that agents give once the negotiation is over."""
    problem, rule = game.problem, replace(game.rule, reads_bids=True)
    endings = endings_of(
        rule, stop.negotiation, stop.telling, plan.recorded, stop.states, [stop.points], [stop.gradients]
    )
    told = transcribe(game, rule, reports, plan, endings, stop.round, np.array([stop.round]))
    words = {
        "budgets": told.budgets[0],
        "budget_residues": told.residues[0],
        "budget_roundings": told.roundings[0],
    }
    # A market's outcomes are feasible under every rule, so its log can serve them all.
    if rule.reports_at_outcomes or problem.has_operator:
        views = np.broadcast_to(problem.views(endings.outcomes), stop.states[:, :, 0].shape)
        slopes = stop.telling.gradients(plan.recorded, views[:, :, None].copy())[:, :, 0]
        words["outcome_gradients"] = np.where(plan.members[0, ..., None], slopes[plan.rows[0]], 0.0)
        words["outcomes"] = problem.views(told.outcomes[0]) if problem.has_operator else told.outcomes[0]
    if told.bids is not None:
        words |= {
            "bids": told.bids[0],
            "capacities": reports.capacity[0, -1, reports.column_of(plan.sequences)],
        }
    return words


def _terms(game: Setup, reports: Reports, filter_start: int) -> dict[str, Any]:
    """The entries of a log that the authority knows before the negotiation."""
    problem = game.problem
    terms = {
        "format_version": FORMAT_VERSION,
        "names": np.array(problem.names),
        "joins": reports.joins[0].copy(),
        "rounds": game.settings.rounds,
        "algorithm": "exact" if game.is_exact else label(game.settings.algorithm),
        "mechanism": game.rule.name,
        "filter_start": filter_start,
        "allowance": game.allowance,
    }
    if game.settings.mechanism_options:
        terms["mechanism_options"] = json.dumps(game.settings.mechanism_options)
    if not game.solver.ends_on_outcome:
        network, relays = game.settings.network, ~reports.full_conduct.cutters[0]
        edges = np.argwhere(np.triu(game.network.links))
        terms |= {"network": network if isinstance(network, str) else edges, "relays": relays}
        terms["step_scale"] = game.settings.step_scale
    if not problem.has_operator:
        terms |= {"shape": np.array(problem.shape, int), "all_quit_charge": game.all_quit_charge}
    return terms | ({"period": problem.period} if problem.loads else {})


def _offsets(problem: Problem, recorder: _Recorder, optimum: Array) -> tuple[Array, str]:
    """`[step, agent]`: one number for where the social sequence has each agent, and what that number is.

    A quitter still has its part of the outcome. Where agents have only copies, it has none, and gets NaN.
    """
    off = recorder.outcomes[:, 0] - optimum
    if problem.has_own_parts:
        unit, name = (problem.unit, problem.unit_name) if isinstance(problem, Market) else (1.0, "total")
        return unit * off.reshape(len(off), problem.agents, -1).sum(-1), f"own {name}"
    k = np.abs(off[-1]).argmax()
    copies = np.where(recorder.plan.members[0, 0], recorder.states[:, 0, :, k], np.nan)
    return copies - optimum[0, k], f"own copy of coordinate {k}"


def _lies_in(entry: dict[str, Any]) -> list[str]:
    """The names of what one agent's entry of a profile misreports."""
    functions = [
        function
        for strategy in entry.get("stages", [entry])
        for function in (
            strategy.get("social", {}),
            strategy.get("sides", {}),
            *strategy.get("without", {}).values(),
        )
    ]
    forged = [
        f"forged {name}" for strategy in entry.get("stages", [entry]) for name in strategy.get("tells", {})
    ]
    lies = [name for function in functions for name in function]
    return list(dict.fromkeys([*forged, *["cut"] * ("relays" in entry), *lies]))


def _failed_checks(results: Results, agent: int) -> list[str]:
    errors = {
        "the filter": results.filter_error,
        "the budget check": results.budget_error,
        "verify": message_errors_in(results),
    }
    return [check for check, error in errors.items() if error[0, agent] > 0]


def _story(
    game: Setup, reports: Reports, draws: Draws, results: Results, offsets: tuple[Array, str]
) -> Story:
    rule, strategies = game.rule, to_profile(game.problem, reports, draws.types[0])
    entries = map(strategies.get, game.problem.names)
    negotiated = f"{counted(game.settings.rounds, 'round')} of {label(game.settings.algorithm)}"
    return Story(
        f"{rule.name}, {'solved centrally' if game.is_exact else negotiated}",
        {k: _lies_in(entry) for k, entry in enumerate(entries) if isinstance(entry, dict)},
        results.fine[0],
        [_failed_checks(results, agent) for agent in range(game.problem.agents)],
        rule.has_fines,
        rule.budget_check is not None or bool(results.filter_error.any()),
        *offsets,
    )


def _suspects(reports: Reports, results: Results, plan: SequencePlan) -> Array:
    """The agents whom the filter may have to correct. A lone participant is never checked."""
    # Rounding can fail even one convex function, if it is absurdly steep.
    may_fail = ~reports.is_consistent()[0] | (results.filter_error[0] > 0)
    return np.flatnonzero(may_fail & reports.joins[0] & plan.has_counterpart[0])


def _blank_opening(game: Setup, suspects: int, filter_start: int) -> Points:
    """Room for the suspects' first rounds, as many as the filter takes quickly."""
    agents, width, steps = game.problem.agents, game.problem.width, game.settings.rounds + 1
    if game.is_exact or filter_start == 0:
        steps = 0  # The window itself opens with the first step.
    elif suspects:
        steps = min(steps, steps_to_filter(agents, width, suspects))
    return Points(0, *np.zeros((2, steps, agents + 1, suspects, width)))


def _run(
    recorder: _Recorder, reports: Reports, rounds: Array, suspects: Array, opening: Points, start: int
) -> dict[str, Any]:
    """Fill the recorder at `rounds`, with slopes from `start`, and the opening. Return the last words."""
    game, plan = recorder.game, recorder.plan
    words = {"budgets": np.zeros(plan.members.shape[1:])}
    early = len(opening.states) if len(suspects) else 0
    # Where the states do not give the slopes, the log holds them, so that it can be settled under `verify`.
    is_users = isinstance(game.solver, UsersAlgorithm)
    has_slopes = game.has_slopes and (game.rule.verify or not (is_users or recorder.can_be_replayed))
    asked = np.union1d(rounds, np.arange(early)), start if has_slopes else np.inf
    for stop in stops(game, reports, plan.distinct, *asked) if plan.runs.any() else ():
        if stop.round < early:
            opening.states[stop.round, recorder.run] = stop.points[:, suspects, 0]
            opening.gradients[stop.round, recorder.run] = stop.gradients[:, suspects, 0]
        if rounds[step := rounds.searchsorted(stop.round)] == stop.round:
            recorder.add(int(step), stop)
        if stop.round == rounds[-1]:
            words = _last_words(game, reports, plan, stop)
    return words


def _true_costs(problem: Problem, types: Array, decisions: Array) -> Array:
    """`[k]`: the social cost of each of `decisions[k, n]`, for one game's types."""
    return problem.costs(types.repeat(len(decisions), 0), decisions).sum(1) + problem.public_cost(decisions)


def trace_game(
    game: Setup, reports: Reports, draws: Draws, every: object = 1, results: Results | None = None
) -> Trace:
    """The trace of one game, with one round in `every`. Without its `results`, it is played first."""
    problem, last, everybody = game.problem, game.settings.rounds, np.ones(game.problem.agents, bool)
    start = last if game.is_exact else int(draws.filter_start[0])
    rounds = kept_rounds(game, check_trace_fits(game, every, start), start)
    results = results or play_chunk(game, reports, draws, everybody)[0]
    hears_all = replace(game.rule, reads="all", reads_gradients=True, budget_check=None)
    plan = plan_sequences(game, hears_all, reports, everybody, reports.joins)
    members, suspects = plan.members[0].copy(), _suspects(reports, results, plan)
    opening = _blank_opening(game, len(suspects), start)
    if len(opening.states):
        rounds = np.union1d(rounds, len(opening.states) - 1)  # Its last corrections need a step to stand at.

    recorder = _Recorder(game, draws.types, plan, len(rounds))
    words, at_outcomes = _run(recorder, reports, rounds, suspects, opening, start), None
    if game.rule.reports_at_outcomes and plan.runs.any():
        views = np.broadcast_to(problem.views(recorder.outcomes[-1]), recorder.states.shape[1:])
        at_outcomes = Points(last, views[None, :, suspects], words["outcome_gradients"][None, :, suspects])
    series = {"steps": rounds, "states": recorder.states, "gradients": recorder.gradients}
    series |= {} if recorder.prices is None else {"prices": recorder.prices}
    series |= recorder.for_verifying()
    optimum = problem.solve(Functions.true(draws.types, problem.width)).outcomes
    costs = _true_costs(problem, draws.types, np.concatenate([recorder.outcomes[:, 0], optimum]))
    stages = 1 if game.is_exact else reports.stages
    rounding = max(RELATIVE_ROUNDING, game.rule.verify * problem.step_tolerance)  # See `forgiving_solvers`.
    return Trace(
        names=problem.names,
        members=members,
        rounds=rounds,
        stage_starts=np.array([0, *(stage_end(stage, stages, last) + 1 for stage in range(stages - 1))]),
        filter_start=start,
        states=recorder.states,
        gradients=recorder.gradients,
        prices=recorder.prices,
        outcomes=recorder.outcomes,
        disagreement=recorder.disagreement,
        gap=recorder.gap,
        optimality_gap=costs[:-1] - (costs[-1] if plan.runs.any() else np.nan),
        pull=recorder.pull,
        budgets=words["budgets"],
        log=_terms(game, reports, start) | series | words,
        story=_story(game, reports, draws, results, _offsets(problem, recorder, optimum)),
        _filtering=Filtering(problem.names, members, rounds, suspects, at_outcomes, game.allowance, rounding),
        _opening=opening,
    )


def trace_for_a_figure(game: Setup, profile: Profile, draws: Draws) -> Trace | None:
    """A profile's trace, thinned until it is small. None if the game is too large for that."""
    every = stride_for_a_figure(game, int(draws.filter_start[0]))
    return trace_game(game, to_reports(game.problem, profile, draws.types), draws, every) if every else None
