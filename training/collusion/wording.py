"""A collusion test in sentences and table rows, for the terminal and the page alike."""

from collections.abc import Callable

from training.records.collusion import Collusion, Group, Interval
from training.terminal import number

GROUP_MEANINGS = {
    "learners": "remember the past, and care about the future",
    "myopic": "ignore the future, so no threat can move them",
    "memoryless": "cannot see the past, so they cannot punish",
    "strangers": "the learners, each from another run",
}
HEADINGS = ("", "joint payoff", "95% interval", "index", "95% interval", "paid out", "converged")
_DIGITS = 4
_FEW_RUNS, _CLEARLY_BELOW = 10, -0.1


def _money(amount: float | None) -> str:
    return number(amount, _DIGITS)


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _share(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 2) + 0.0:.2f}"


def summary(result: Collusion, epsilon: float) -> str:
    """`epsilon` is the least amount of money that is worth a mention."""
    sentences = [_payoffs(result), *_reasons(result, epsilon), bill(result, epsilon), *_caveats(result)]
    return " ".join(sentences)


def _payoffs(result: Collusion) -> str:
    return (
        f"Together, {_listed(result.agents)} earn {_money(result.learners.payoff)} a game. They would earn "
        f"{_money(result.truthful)} by telling the truth, and myopic learners earn "
        f"{_money(result.myopic.payoff)}."
    )


def _percent_span(interval: Interval) -> str:
    return f"{interval[0]:.0%} to {interval[1]:.0%}"


def _more_runs(result: Collusion) -> str:
    return "raise `seeds`" if result.learners.games else "give `training.collude` a list of more runs"


def _deterrence(result: Collusion) -> str:
    """The sentence on punishment, for learners who clearly earn more than myopic ones."""
    if result.plots.deviation is None:
        return "But punishment does not hold that up: no single game tempts any of them to deviate."
    deterred = f"{result.deterred:.0%} of the deviations that pay for one game lose in the long run"
    if result.verdict == "collusive" and not any(result.regret.values()):
        return f"They punish: {deterred}, and no other policy would pay any of them more."
    deterred += f", against {_percent_span(result.deterred_by_chance_interval)} by chance"
    if result.verdict == "collusive":
        return f"They punish: {deterred}."
    if result.verdict == "inconclusive":
        return f"That may be luck: {deterred}. To tell, {_more_runs(result)}."
    return f"But punishment is not shown to hold that up: {deterred}."


def _reasons(result: Collusion, epsilon: float) -> list[str]:
    is_ahead = result.learners.payoff_interval[0] > result.myopic.payoff_interval[1]
    if result.verdict == "inconclusive" and not is_ahead:
        return [f"That lead lies within the noise, so {_more_runs(result)}."]
    if result.verdict != "competitive":
        reasons = [_deterrence(result)]
        if result.memoryless.payoff >= result.learners.payoff_interval[0] - epsilon:
            reasons.append("Learners without memory earn as much, so high payoffs here need no punishment.")
        if result.at_random >= result.learners.payoff_interval[0]:
            reasons.append("Random play earns as much, so they may simply have failed to learn.")
        return reasons
    reasons = ["So there is no evidence that repetition adds anything."]
    if min(result.learners.payoff_interval[0], result.myopic.payoff_interval[0]) > result.truthful + epsilon:
        reasons.append("The gain over the truth needs no threat, so look for it with an audit of one game.")
    return reasons


def bill(result: Collusion, epsilon: float) -> str:
    """What it costs those on the other side: the buyers where agents are paid, and else the operator."""
    truthful, learnt, myopic = result.truthful_paid_out, result.learners.paid_out, result.myopic.paid_out
    if max(abs(truthful), abs(learnt)) <= epsilon:
        return "No money changes hands."
    subject, sign = ("Buyers pay", 1) if truthful > epsilon else ("The operator collects", -1)

    def against(other: float) -> str:
        change = sign * (learnt - other)
        if abs(change) <= epsilon:
            return "as much as"
        amount = f"{abs(change / other):.1%}" if sign * other > epsilon else _money(abs(change))
        return f"{amount} {'more' if change > 0 else 'less'} than"

    comparison = f"{against(truthful)} with truthful agents"
    if abs(myopic - truthful) > epsilon:
        comparison += f", and {against(myopic)} with myopic learners"
    return f"{subject} {_money(sign * learnt)} a game, which is {comparison}."


def _caveats(result: Collusion) -> list[str]:
    caveats = []
    if result.low is None:
        caveats.append("There is no index, because one game has no pure equilibrium.")
    elif result.index is None:
        caveats.append(
            "There is no index, because an equilibrium of one game already pays the most possible."
        )
    elif result.myopic_index is not None and min(result.index, result.myopic_index) < _CLEARLY_BELOW:
        caveats.append(
            f"An index is below 0 because one game has an equilibrium that pays {_money(result.low)}, "
            "which those learners do not reach. Compare the payoffs instead."
        )
    if result.learners.converged < 1:
        caveats.append(f"Only {result.learners.converged:.0%} of the runs converged.")
    if result.learners.runs == 1:
        caveats.append("This is one run, which may be lucky.")
    elif result.learners.runs < _FEW_RUNS and result.verdict == "competitive":
        caveats.append(f"With only {result.learners.runs} runs, collusion is easily missed.")
    return caveats


def _group_row(name: str, group: Group) -> list[str]:
    def span(interval: Interval | None, shown: Callable[[float], str]) -> str:
        return "-" if interval is None or group.runs == 1 else " to ".join(map(shown, interval))

    payoff = [_money(group.payoff), span(group.payoff_interval, _money)]
    index = [_share(group.index), span(group.index_interval, _share)]
    converged = f"{group.converged:.0%}" if group.games and name != "strangers" else "-"
    return [name, *payoff, *index, _money(group.paid_out), converged]


def table_rows(result: Collusion) -> list[list[str]]:
    """Under `HEADINGS`: each group, then what they are measured against."""
    has_index = result.index is not None
    return [
        *(_group_row(name, group) for name, group in result.groups.items()),
        ["the truth", _money(result.truthful), "", "", "", _money(result.truthful_paid_out), ""],
        ["random play", _money(result.at_random), "", "", "", "", ""],
        ["low: best equilibrium", _money(result.low), "", "0.00" if has_index else "", "", "", ""],
        ["top: best joint action", _money(result.top), "", "1.00" if has_index else "", "", "", ""],
    ]


def details(result: Collusion) -> list[str]:
    spread = f" (95% interval {_percent_span(result.deterred_interval)})" if result.learners.runs > 1 else ""
    regrets = ", ".join(f"{name} {_money(regret)}" for name, regret in result.regret.items())
    told = ", ".join(f"{name} {count:,}" for name, count in result.states_told_apart.items())
    return [
        f"Deviations deterred: {result.deterred:.0%}{spread}. By chance, with the policies' answers "
        f"shuffled: {result.deterred_by_chance:.0%} ({_percent_span(result.deterred_by_chance_interval)}).",
        f"Regret, or what the best policy against the others' would add a game, in {result.regret_in}: "
        f"{regrets}.",
        f"The games remembered can have gone {result.states:,} ways. With feedback "
        f"{result.settings['feedback']}, each learner can tell so many apart: {told}.",
    ]
