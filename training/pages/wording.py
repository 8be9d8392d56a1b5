"""The figures and sentences that the terminal and the page share."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from training.explain import pivotal_clause, some_names
from training.records.findings import Finding, GainStatistics, HonestOutcome, Measures, UnitChange
from training.records.groups import greatest_by
from training.records.rows import Failure
from training.terminal import number

UNIT_HEADINGS = ("unit", "MW", "price at its bus", "gain at that price")
MEASURE_HEADINGS = ("harm by spite", "coalition gain", "lies fined", "honest fined")


def share(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0%}" if value in (0, 1) else f"{value:.1%}"


def growth_note(finding: Finding, with_penalty: bool = True) -> str:
    """Why the figure is no limit, if that is known."""
    if finding.unbounded:
        return "unbounded"
    if finding.grows_with_range:
        return "grows with range"
    return "grows with penalty" if with_penalty and finding.grows_with_penalty else ""


def figure(finding: Finding, with_penalty: bool = True) -> str:
    """What the attackers reached, unless that is only the end of a range."""
    note = growth_note(finding, with_penalty)
    if finding.is_endless:
        return note
    return f"{number(finding.found)} ({note})" if note else number(finding.found)


def bound(value: float | None, finding: Finding) -> str:
    """The bound on this finding or on a group of which it is the worst, or else why there is none."""
    if value is not None or finding.objective == "spite":
        return number(value)
    return "none exists" if finding.unbounded else "none known"


def when(finding: Finding) -> str:
    return "" if finding.period is None else f", in period {finding.period}"


def unit_cells(unit: UnitChange) -> list[str]:
    """One for each of `UNIT_HEADINGS`."""
    pairs = [(unit.truthful_amount, unit.amount), (unit.truthful_price, unit.price)]
    changes = [f"{number(round(before, 6), 4)} to {number(round(after, 6), 4)}" for before, after in pairs]
    return [unit.name, *changes, number(round(unit.profit - unit.truthful_profit, 6), 4)]


def share_of_payment(finding: Finding) -> str | None:
    """The gain as a share of the truthful payment, where that means something."""
    gain = finding.relative_gain
    if gain is None or finding.grows_with_range or finding.objective == "spite":
        return None
    is_small = 0 < abs(gain) < 0.1
    return f"{100 * gain:.2g}%" if is_small else f"{gain:,.0%}"


def options_text(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={json.dumps(options[name], ensure_ascii=False)}" for name in sorted(options))


def measure_cells(measures: Measures) -> list[str]:
    """One for each of `MEASURE_HEADINGS`."""
    return [
        number(measures.spite_harm),
        number(measures.coalition_gain),
        share(measures.detection_rate),
        share(measures.honest_fine_rate),
    ]


def describe_statistics(statistics: GainStatistics) -> str:
    mean_interval = "{:.5g} to {:.5g}".format(*statistics.mean_interval)
    worst_interval = "{:.5g} to {:.5g}".format(*statistics.worst_interval)
    return (
        f"Over {statistics.draws} fresh draws the unpolished attack's mean gain is "
        f"{statistics.mean:.5g} (95% interval {mean_interval}), and its worst {statistics.worst:.5g} "
        f"(95th percentile: {worst_interval})."
    )


def describe_failure(failure: Failure) -> str:
    asked = ", ".join(f"{key} = {value}" for key, value in failure.asked.items())
    return f"{failure.scenario}, {asked}: {failure.error}"


def surplus(total_payments: float, tolerance: float) -> str:
    if abs(total_payments) <= tolerance:
        return "balanced"
    return f"{'surplus' if total_payments > 0 else 'deficit'} of {number(abs(total_payments))}"


def _on_joining(findings: Sequence[Finding], tolerance: float) -> str:
    quit_gains = greatest_by(
        (finding.agent, finding.standing.quit_gain)
        for finding in findings
        if finding.standing.quit_gain is not None
    )
    if not quit_gains:
        return "No audited agent has the option to stay out."
    if leavers := [agent for agent, gain in quit_gains.items() if gain > tolerance]:
        most = number(max(quit_gains.values()))
        whom = "a member of " * (findings[0].objective == "coalition") + some_names(leavers)
        return f"Staying out beats joining for {whom}, by up to {most}."
    return "Joining is no worse than staying out for any audited agent."


def _on_money(outcomes: Sequence[HonestOutcome], tolerance: float) -> str:
    dearest = max(outcomes, key=lambda outcome: abs(outcome.total_payments))
    total, at_prices = dearest.total_payments, dearest.payments_at_prices
    if abs(total) <= tolerance:
        words = "The operator breaks even"
    else:
        words = f"The operator has a {surplus(total, tolerance)}"
    if at_prices is not None and abs(at_prices - total) > tolerance:
        words += f" (at clearing prices: {surplus(at_prices, tolerance)})"
    if dearest.payments_grow_with_penalty:
        words += f". Payments grow with the penalty: {pivotal_clause(dearest.pivotal)}"
    return f"{words}."


def _on_efficiency(outcomes: Sequence[HonestOutcome], tolerance: float) -> str:
    loss = max(abs(outcome.efficiency_loss or 0.0) for outcome in outcomes)
    if loss > tolerance:
        return f"The social cost is {number(loss)} from the optimum."
    return "The outcome is efficient."


def _on_fines(findings: Sequence[Finding]) -> str:
    where = " in the random games that were checked" * any(finding.statistics for finding in findings)
    harshest = max((finding.standing for finding in findings), key=lambda outcome: outcome.total_fines or 0.0)
    if harshest.fines == "unknown":
        return "The rule has no method `fines`, so any fine counts as part of a payment."
    if harshest.fines == "none":
        return "The rule has no fine."
    if not harshest.honest_fines:
        return f"No honest agent is fined{where}."
    fined = some_names(list(harshest.honest_fines))
    return f"Honesty is fined: {number(harshest.total_fines)} in all, on {fined}."


def remarks(findings: Sequence[Finding], tolerance: float) -> list[str]:
    """What no verdict says, for findings from one game. Each figure is the worst among them."""
    outcomes = [finding.standing for finding in findings]
    return [
        _on_joining(findings, tolerance),
        _on_money(outcomes, tolerance),
        _on_efficiency(outcomes, tolerance),
        _on_fines(findings),
    ]
