"""From a log to the transcript that a rule reads, with none of the engine's shortcuts.

Of a problem it reads only what is public: the feasible sets and the operator's cost.
"""

import numpy as np

from devcg_env.core import RELATIVE_ROUNDING, Array, Endings, InputError, Problem, Reports, Transcript
from devcg_env.game.logs.log import MARKET_KEYS, Log
from devcg_env.game.logs.precision import FULL_PRECISION
from devcg_env.game.logs.replay import Replay
from devcg_env.game.messages import Check
from devcg_env.game.offers import capacity_errors
from devcg_env.game.plan import Rows, SequencePlan
from devcg_env.game.transcribe import own_public_costs
from devcg_env.mechanisms import Rule

# An outcome this far outside a scenario's box, as a share of its largest limit, belongs to another scenario.
_CLEARLY_OUTSIDE = 1e-2


def check_scenario(log: Log, problem: Problem | None) -> None:
    """That the log can be of a negotiation on this problem. None stands for any shared decision."""
    is_market = problem is not None and problem.has_operator
    of_markets = [key for key in MARKET_KEYS if key in log.arrays]
    of_markets += ["outcomes by agent"] * (np.ndim(log.arrays.get("outcomes", 0)) == 3)
    if of_markets and not is_market:
        raise InputError(
            f"The log holds {of_markets[0]}, so it is of a market. Give that market's scenario, which holds "
            "the operator's cost."
        )
    if problem is None:
        return
    if (log.agents, log.width) != (problem.agents, problem.width):
        raise InputError(
            f"The log has {log.agents} agents and a width of {log.width}, but the scenario has "
            f"{problem.agents} and {problem.width}."
        )
    if is_market and np.ndim(log.arrays.get("outcomes", 0)) == 2:
        raise InputError("In a market, the log's outcomes must have the shape [sequence, agent, width].")
    if problem.unit_prefixes is None and np.ndim(log.arrays.get("capacities", 0)) == 3:
        raise InputError("Without firms, the log's capacities must have the shape [sequence, agent].")
    for logged, named in zip(log.facts.names or (), problem.names, strict=False):
        if logged != named and (logged in problem.names or not named.startswith("agent_")):
            raise InputError(f"The log's names have {logged!r} where the scenario has {named!r}.")


def _require(log: Log, rule: Rule, key: str, meaning: str) -> None:
    if key not in log.arrays:
        raise InputError(f"The mechanism {rule.name} reads {meaning}, and the log has no {key}.")


def _every_sequence(log: Log, has_operator: bool) -> SequencePlan:
    joins, everybody = log.members[0], np.arange(log.agents)
    runs = (log.members.any(1) | has_operator) & np.append(True, joins)
    run = np.flatnonzero(runs)
    return SequencePlan(
        sequences=np.arange(len(runs)),
        members=log.members[None],
        runs=runs[None],
        rows=((runs.cumsum() - 1) * runs)[None],
        distinct=Rows(0 * run, run, log.members[run]),
        recorded=everybody,
        absent=everybody,
        social_rows=np.zeros(1, int),
        has_counterpart=np.array([joins.sum() + has_operator > 1]),
        deserted=np.zeros(0, int),
    )


def _offers(log: Log, problem: Problem) -> Reports:
    """Reports that say what capacity each agent offers in each sequence, and nothing of its cost."""
    unknown_types, by_unit = np.ones((1, *problem.types.shape)), problem.unit_prefixes is not None
    offers = Reports.truthful(unknown_types, problem.tilt_masks, problem.width, 1, log.agents + 1, by_unit)
    offers.joins[0] = log.members[0]
    if "capacities" in log.arrays:
        offered = log.heard("capacities")
        offers.capacity[0, 0] = offered[..., None] if by_unit and offered.ndim == 2 else offered
    return offers


def _check_within_limits(problem: Problem, outcomes: Array) -> None:
    lower, upper = problem.lower, problem.upper
    if problem.has_operator:  # An agent who is absent, or offers little, ends nearer 0.
        lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
    beyond = np.abs(outcomes - outcomes.clip(lower, upper)).max()
    if beyond > _CLEARLY_OUTSIDE * np.abs([lower, upper]).max():
        raise InputError(
            f"An outcome of the log lies {beyond:.3g} outside the scenario's limits. "
            "Is it the scenario that was negotiated?"
        )


def _outcomes(log: Log, rule: Rule, problem: Problem | None, rows: Rows) -> Array:
    """`[row, n]`: as announced, or else as they follow from the last states."""
    last = log.heard("states")[0, rows.sequences]
    if is_announced := "outcomes" in log.arrays:
        outcomes = log.heard("outcomes")[rows.sequences].reshape(len(last), -1)
    elif problem is not None and problem.has_operator:
        outcomes = last.reshape(len(last), -1)
    else:
        outcomes = np.array([np.median(x[present], 0) for x, present in zip(last, rows.members, strict=True)])
    if problem is None:
        if rule.reports_at_outcomes and not is_announced:
            raise InputError(
                f"The mechanism {rule.name} projects the outcomes onto the feasible set. Give the scenario, "
                "or put the projected outcomes in the log."
            )
        return outcomes
    _check_within_limits(problem, outcomes)
    if not is_announced and (problem.has_operator or rule.reports_at_outcomes):
        return problem.feasible(_offers(log, problem).functions(0, *rows), outcomes)
    return outcomes


def _history(log: Log, rule: Rule, rows: Rows, views: Array, steps: int) -> list[Array]:
    """Gradients and where they were taken, as `[row, agent, point, width]`."""
    records = [log.heard(key, steps)[:, rows.sequences] for key in (log.points_key, "gradients")]
    if rule.reports_at_outcomes:
        at_outcomes = (
            np.broadcast_to(views, records[0].shape[1:]),
            log.heard("outcome_gradients")[rows.sequences],
        )
        records = [
            np.concatenate([each, last[None]]) for each, last in zip(records, at_outcomes, strict=True)
        ]
    return [np.ascontiguousarray(np.moveaxis(each, 0, 2)) for each in records]


def _roundings(log: Log, rows: Rows, views: Array, rounding: float) -> Array:
    """`[row, agent]`: how far each budget may be off, as stated, or else judged by its size and its slope."""
    if "budget_roundings" in log.arrays and rounding == RELATIVE_ROUNDING:
        return log.heard("budget_roundings")[rows.sequences]
    linear_terms = np.abs(log.heard("gradients")[0, rows.sequences] * views).sum(-1)
    return rounding * (np.abs(log.heard("budgets")[rows.sequences]) + linear_terms)


def _residues(log: Log, budgets: Array) -> Array:
    if "budget_residues" not in log.arrays:
        return np.zeros(budgets.shape)
    # They are digits beyond a budget's last. Any more would be a second budget, unseen by users' rules.
    most = np.spacing(np.abs(budgets))
    return log.heard("budget_residues").clip(-most, most)


def transcript_of(
    log: Log, rule: Rule, problem: Problem | None, filter_start: int, replay: Replay | None
) -> Transcript:
    """For a game in which somebody took part. Without a `problem`, it is on a shared decision.

    Under `verify`, the `replay` gives the slopes that its steps imply.
    """
    if rule.reports_at_outcomes:
        _require(log, rule, "outcome_gradients", "each agent's gradients at the outcomes")
    if rule.pays in ("prices", "bids"):
        _require(log, rule, rule.pays, f"the market's {rule.pays}")
    market = problem if problem is not None and problem.has_operator else None
    plan = _every_sequence(log, market is not None)
    rows, steps = plan.distinct, log.steps_from(filter_start) if rule.reads_gradients else 1
    outcomes, budgets = _outcomes(log, rule, problem, rows), log.heard("budgets")
    views = outcomes.reshape(len(outcomes), -1, log.width)
    rounding = RELATIVE_ROUNDING * (log.precision(steps) / FULL_PRECISION)

    prices = None
    if "prices" in log.arrays:
        prices = log.heard("prices").reshape(log.agents + 1, -1)[rows.sequences]
    states, gradients = _history(log, rule, rows, views, steps) if rule.reads_gradients else (None, None)
    # The allowance is sized for float64. With fewer digits, honest rounding would exceed it.
    allowance, unexplained = log.facts.allowance if rounding == RELATIVE_ROUNDING else np.inf, None
    if replay and states is not None and gradients is not None:
        offers = _offers(log, replay.problem).functions(0, *rows)
        heard = replay.steps(log, offers, rows, steps)
        states[:, :, :steps] = heard.points  # The authority's own, where it can work them out.
        check = Check(replay.problem, offers, plan.recorded, allowance, rounding)
        unexplained = check.unexplained(heard, gradients[:, :, :steps])
    endings = Endings(
        values=budgets[rows.sequences],
        roundings=_roundings(log, rows, views, rounding),
        public_costs=market.public_cost(outcomes) if market else np.zeros(len(outcomes)),
        outcomes=outcomes,
        prices=prices,
        states=states,
        gradients=gradients,
        unexplained=unexplained,
    )
    added = excess = np.zeros((1, log.agents))
    if market and rule.floor is not None:
        added = own_public_costs(market, plan, endings)
    if market and rule.reads_gradients:
        excess = capacity_errors(market, _offers(log, market), plan, endings)
    return Transcript(
        members=plan.members,
        absent=plan.absent,
        runs=plan.runs,
        rows=plan.rows,
        endings=endings,
        recorded=plan.recorded,
        budgets=budgets[None],
        residues=_residues(log, budgets)[None],
        bids=log.heard("bids")[None] if "bids" in log.arrays else None,
        own_public_costs=added,
        capacity_errors=excess,
        has_counterpart=plan.has_counterpart,
        width=log.width,
        allowance=allowance,
        rounds=log.facts.rounds,
        filter_start=np.array([filter_start]),
        relative_rounding=rounding,
    )
