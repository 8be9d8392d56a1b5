"""`settle`: the payments for a negotiation that ran elsewhere.

It builds no `Setup`, which measures the scenario's stakes from the private costs.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from devcg_env.core import (
    RELATIVE_ROUNDING,
    Array,
    ConvergenceWarning,
    InputError,
    InputWarning,
    Problem,
    Transcript,
    agent_names,
    counted,
    label,
    refuse_unknown,
    validated,
)
from devcg_env.game.logs.hearing import check_scenario, transcript_of
from devcg_env.game.logs.log import Facts, Log, read_log
from devcg_env.game.logs.precision import FULL_PRECISION, SINGLE_PRECISION
from devcg_env.game.logs.replay import replay_for
from devcg_env.game.logs.settlement import AgentSettlement, Settlement
from devcg_env.game.memory import check_filter_fits
from devcg_env.game.messages import forgiving_solvers
from devcg_env.game.setup import USUAL_ALL_QUIT_CHARGE, named_rule, problem_in_period
from devcg_env.mechanisms import Rule
from devcg_env.scenarios import GameSettings, Settings, load_scenario, overridden

_DEFAULT_RULE = Settings.model_fields["mechanism"].default
# Shares of the least step between two outcomes, and of the outcome itself. Within either, copies agree.
_AGREED, _AGREED_BUT_FOR_ROUNDING = 1e-3, 1e-9


def _settings(log: Log, stored: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Arguments override what the log says of its game, and that overrides the scenario's settings."""
    if keys := given.keys() & Facts.model_fields.keys() - Settings.model_fields.keys():
        raise InputError(f"{min(keys)} is a key of the log, and no argument. Put it there.")
    refuse_unknown("setting", given, ["scenario", *Settings.model_fields])
    facts, given = log.facts, {key: value for key, value in given.items() if value is not None}
    if given.get("rounds", facts.rounds) != facts.rounds:
        raise InputError(f"rounds = {given['rounds']!r}, but the log is of {facts.rounds} rounds.")
    logged = facts.model_dump(
        include={"rounds", "filter_start", "period", "all_quit_charge", "network", "step_scale"},
        exclude_none=True,
    )
    chosen = overridden({**stored, **logged}, given)
    is_the_games_rule = label(chosen.get("mechanism", _DEFAULT_RULE)) == facts.mechanism
    if is_the_games_rule and facts.mechanism_options and "mechanism_options" not in given:
        chosen["mechanism_options"] = facts.mechanism_options
    if (facts.algorithm or given.get("algorithm")) == "exact":
        chosen["filter_start"] = facts.rounds  # There is only the answer to look at.
    elif chosen.get("filter_start") == "random" and facts.filter_start is not None:
        chosen["filter_start"] = facts.filter_start
    return validated(Settings, chosen)


def _names(log: Log, problem: Problem | None) -> list[str]:
    return list(log.facts.names or (problem.names if problem else agent_names([None] * log.agents, "")))


def _charges(log: Log, rule: Rule, problem: Problem | None, transcript: Transcript) -> Array:
    """`[agent, figure]`. Everybody who joins is checked."""
    try:
        charges = rule.charge(transcript, transcript.joins)
    except (TypeError, AttributeError) as error:
        if transcript.bids is not None or problem is None or not problem.has_operator:
            raise
        # Nothing says beforehand whether a user's rule reads them.
        raise InputError(f"The log has no bids, and the mechanism {rule.name} failed: {error}") from error
    figures = np.concatenate([np.zeros((1, log.agents)) if each is None else each for each in charges]).T
    if not np.isfinite(figures).all():
        name = _names(log, problem)[np.isfinite(figures).all(1).argmin()]
        raise InputError(f"Under {rule.name}, this log gives {name} no finite payment.")
    return figures


def _precision_lost(rule: Rule, transcript: Transcript) -> str:
    precision = transcript.relative_rounding / RELATIVE_ROUNDING * FULL_PRECISION
    kept = "in float32" if precision == SINGLE_PRECISION else f"to a precision of {precision:.2g}"
    checks = (
        " The filter and the budget check forgive that rounding, so as not to fine the honest. They thus "
        f"miss small lies too, such as a budget that is {transcript.roundings.max():.2g} too low."
    ) + " Any check that the rule makes by itself may still fine the honest." * rule.is_users
    return (
        f"The log was kept {kept}, and its payments are no more precise than that."
        f"{checks if rule.reads_gradients else ''} Keep it in float64 to settle it exactly."
    )


def _doubts(log: Log, rule: Rule, transcript: Transcript, names: list[str], fines: Array) -> Iterator[str]:
    """What nobody should use the payments without knowing."""
    if rule.central and log.facts.algorithm not in (None, "exact"):
        yield (
            f"The mechanism {rule.name} assumes exact outcomes, but the log's were negotiated by "
            f"{log.facts.algorithm}. They are paid for as they are."
        )
    if transcript.relative_rounding > RELATIVE_ROUNDING:
        yield _precision_lost(rule, transcript)
        return
    # Neither of these is forgiven unasked, since a liar could bring it about.
    for agent in np.flatnonzero(fines).tolist() if rule.reads_gradients else ():
        suspicion = f"{names[agent]} may be fined for rounding alone"
        if 2 * transcript.roundings[0, :, agent].max() > transcript.allowance:
            yield (
                f"{suspicion}: its budgets are so large that they round by more than the allowance of "
                f"{transcript.allowance:.3g}. For such stakes, give the log a larger `allowance`."
            )
        elif log.has_lost_digits(agent):
            yield (
                f"{suspicion}: its reports seem to have passed through float32. To forgive that, give the "
                f"log a `precision` of {SINGLE_PRECISION:.2g}."
            )


def _fined_before_agreeing(rule: Rule, transcript: Transcript, figures: Array) -> list[int]:
    """The paper's budget check takes an agent's slope at its own iterate for the slope at the outcome.

    So it can fine the honest while those two lie apart.
    """
    _, fines, _, budget_errors, _ = figures.T
    if rule.reports_at_outcomes or not budget_errors.any():
        return []
    iterates, agents = transcript.states(transcript.rounds)[0, 0], []
    outcomes = transcript.outcomes[0].reshape(len(iterates) + 1, -1, transcript.width)
    for agent in np.flatnonzero((fines > 0) & (budget_errors > 0)).tolist():
        social, *sides = outcomes[transcript.members[0, :, agent], min(agent, outcomes.shape[1] - 1)]
        least_step = min((np.linalg.norm(side - social) for side in sides), default=np.inf)
        apart = np.linalg.norm(iterates[agent] - social)
        if apart > _AGREED * least_step + _AGREED_BUT_FOR_ROUNDING * np.linalg.norm(social):
            agents.append(agent)
    return agents


def _hints(log: Log, fines: Array) -> Iterator[str]:
    """A log that somebody put together, and that fines everybody, is most likely laid out wrongly."""
    if log.facts.mechanism is None and 1 < np.count_nonzero(fines) == log.members[0].sum():
        yield (
            "Every agent is fined. Unless all cheated or the negotiation stopped early, check that the "
            "social sequence comes first, that budgets and gradients are of costs, and that a market has "
            "its scenario."
        )


def settle(
    log: Mapping[str, Any] | str | os.PathLike[str], *, scenario: Any = None, **settings: Unpack[GameSettings]
) -> Settlement:
    """Work out the payments for a negotiation from its log, which holds no private cost.

    Examples:
        >>> from devcg_env import play
        >>> log = play({"agent_0": {"sides": {"offset": -5}}}, scenario="rendezvous", trace=True).trace.log
        >>> [name for name, own in settle(log, mechanism="devcg-g").agents.items() if own.penalty]
        ['agent_0']

    Args:
        log: A mapping or an `.npz` file with `states`, `gradients`, `budgets` and `rounds`, and whatever
            else the rule reads.
        scenario: Needed for a market, and where the rule projects outcomes onto the feasible set. Only its
            public part is read, so its costs may be made up.
        settings: Those of `play`. The ones that bear on a log are `mechanism` (by default `devcg-g`),
            `mechanism_options`, `filter_start`, `period` and `all_quit_charge`, and under `verify`
            `algorithm`, `network` and `step_scale`.

    Returns:
        The outcome, and each agent's payment, penalty and errors under `agents`.
    """
    heard = read_log(log)
    problem, stored = (None, {}) if scenario is None else load_scenario(scenario)
    chosen = _settings(heard, stored, settings)
    problem = problem and problem_in_period(problem, chosen.period)
    check_scenario(heard, problem)
    rule, names = named_rule(chosen.mechanism, chosen.mechanism_options, problem, {}), _names(heard, problem)
    if heard.facts.mechanism not in (None, rule.name) and settings.get("mechanism") is None:
        message = (
            f"The log's game was played under {heard.facts.mechanism}, but it is settled under {rule.name}. "
            "Name the `mechanism` that you want."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    if chosen.filter_start == "random" and rule.reads_gradients:
        raise InputError("filter_start is random, and the log does not say what was drawn. Give that round.")
    start = chosen.earliest_filter_start
    if rule.budget_check:
        check_filter_fits(chosen.rounds + 1 - start, heard.agents, heard.width)

    if heard.members.any() or (problem and problem.has_operator):
        replay = replay_for(heard, problem, chosen) if rule.verify else None
        transcript = transcript_of(heard, rule, problem, start, replay)
        judged = forgiving_solvers(transcript, problem) if rule.verify and problem else transcript
        figures = _charges(heard, rule, problem, judged)
        fines = figures[:, 1]
        for doubt in list(_doubts(heard, rule, transcript, names, fines)) or _hints(heard, fines):
            warnings.warn(doubt, InputWarning, stacklevel=2)
        if early := _fined_before_agreeing(rule, transcript, figures):
            whom = names[early[0]] + f" and {counted(len(early) - 1, 'other')}" * (len(early) > 1)
            message = (
                f"The negotiation ended before the agents agreed, and the budget check then fines the honest "
                f"too. That may be why it fined {whom}. Run more rounds, or use devcg-strict."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        outcome = transcript.outcomes[0, 0].reshape(problem.shape if problem else heard.facts.shape or -1)
    else:
        charge = chosen.all_quit_charge or USUAL_ALL_QUIT_CHARGE
        figures, outcome = np.tile([charge, 0.0, 0.0, 0.0, 0.0], (heard.agents, 1)), None
    agents = {name: AgentSettlement(*own) for name, own in zip(names, figures.tolist(), strict=True)}
    return Settlement(rule.name, start if rule.reads_gradients else None, outcome, agents, rule.verify)
