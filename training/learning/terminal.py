"""A run's result, for people."""

from typing import Any

from devcg_env.core import counted
from training.learning.summary import collapse_warning
from training.terminal import print_table

_MOST_NAMED = 10


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def _of_fines(result: dict[str, Any], shown: str) -> str:
    """A user's rule without `fines` may hold some in its payments."""
    return "not known" if result.get("fines") == "unknown" else shown


def _print_one(result: dict[str, Any]) -> None:
    rows = [
        ["joint gain" if result["objective"] == "coalition" else "gain", _figure(result["gain"])],
        *([] if result["gain_bound"] is None else [["bound on any gain", _figure(result["gain_bound"])]]),
        ["harm to the others", _figure(result["harm"])],
        ["games fined", _of_fines(result, f"{result['fined']:.0%}")],
    ]
    if searched := result["per_type"]:
        rows.append([f"value on {searched['draws']} of the draws", _figure(searched["policy"])])
        rows.append(["a search for each of those", _figure(searched["search"])])
    print_table(["learned policy", ""], rows)


def _print_many(result: dict[str, Any]) -> None:
    rows = [
        [
            name,
            f"{each['payoff']:z,.3f}",
            f"{each['truthful_payoff']:z,.3f}",
            _of_fines(result, f"{each['fined']:.0%}"),
            _figure(each["best_response_gain"]),
        ]
        for name, each in result["agents"].items()
    ]
    print_table(["agent", "payoff", "if all are truthful", "games fined", "best reply gains"], rows)
    wanted = result.get("regret_in", "own payoff")  # Earlier releases measured nothing else.
    print(f"NashConv, the sum of those gains in {wanted}: {_figure(result['nash_conv'])}")
    print("Replies come from a search within the ranges of lies. Wider ranges can give more.")


def _listed(parts: list[str]) -> str:
    more = f", and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return ", ".join(parts[:_MOST_NAMED]) + more or "nobody"


def _print_summary(result: dict[str, Any]) -> None:
    summary = result["summary"]
    agents, surplus = summary["agents"], summary["operator_surplus"]
    quitters = [
        f"{name} (in {1 - agents[name]['joins']:.1%} of the games)" if agents[name]["joins"] else name
        for name in summary["quit"]
    ]
    fined = [f"{name} ({_figure(agents[name]['fine'])} a game)" for name in summary["fined"]]
    print(f"\nWho quits: {_listed(quitters)}.\nWho is fined: {_of_fines(result, _listed(fined))}.")
    loss = summary["efficiency_loss"]
    decision = "No decision is made." if loss is None else f"The efficiency loss is {_figure(loss)}."
    print(
        f"The operator {'pays out' if surplus < 0 else 'takes in'} {_figure(abs(surplus))} a game. {decision}"
    )


def _estimate(figure: dict[str, Any] | None) -> str:
    if figure is None:
        return "-"
    margin = "" if figure["interval"] is None else f" ± {_figure(figure['interval'][1] - figure['mean'])}"
    return _figure(figure["mean"]) + margin


def _print_set(result: dict[str, Any]) -> None:
    summary, count = result["summary"], len(result["seeds"])
    print(f"Means over {counted(count, 'seed')}{', with 95% intervals' * (count > 1)}.\n")
    print_table(
        ["agent", "payoff", "gain over all truthful", "fine", "seeds: quits", "fined"],
        [
            [
                name,
                *(_estimate(own[figure]) for figure in ("payoff", "gain")),
                _of_fines(result, _estimate(own["fine"])),
                f"{len(summary['quit'].get(name, ()))} of {count}",
                _of_fines(result, f"{len(summary['fined'].get(name, ()))} of {count}"),
            ]
            for name, own in summary["agents"].items()
        ],
    )
    whole = {
        f"the learner's value ({result['objective']})": result.get("value"),
        "NashConv": result.get("nash_conv"),
        "the operator's surplus; below 0 it pays": summary["operator_surplus"],
        "efficiency loss": summary["efficiency_loss"],
    }
    print()
    print_table(["a game", ""], [[name, _estimate(figure)] for name, figure in whole.items() if figure])


def print_result(result: dict[str, Any]) -> None:
    is_one = result["learners"] == "one"
    who = " + ".join(result["agent"]) if is_one else result["learners"]
    means = f" Means over {result['draws']} fresh draws." if result["draws"] > 1 else ""
    if (games := result.get("episode_length", 1)) > 1:
        means = f" Means a game, over {counted(result['draws'], 'episode')} of {games} games."
    spite = f" with spite {result['spite']:g}" if result.get("spite") else ""
    solved = "solved exactly" if result.get("solved_exactly") else counted(result["rounds"], "round")
    print(
        f"{result['attacker']} ({who}, for {result['objective']}{spite}) under {result['mechanism']}, "
        f"{solved}, {result['strategy']}.{means}\n"
    )
    if "seeds" in result:
        _print_set(result)
    else:
        (_print_one if is_one else _print_many)(result)
        if "summary" in result:  # Earlier releases wrote none.
            _print_summary(result)
    if "summary" in result and (message := collapse_warning(result)):
        print(message)


def print_score(result: dict[str, Any]) -> None:
    best, bound = result["best_known"], result["bound"]
    rows = [["score", _figure(result["score"])]]
    if result["episodes"] > 1:
        rows.append(
            [f"standard error, over {result['episodes']:,} episodes", f"{result['standard_error']:.2g}"]
        )
    if best is not None:
        rows.append(["best known", _figure(best)])
    if best:
        rows.append(["share of that", f"{result['score'] / best:.1%}"])
    rows.append(["bound on any policy", "none" if bound is None else _figure(bound)])
    rows.append(["games fined", _of_fines(result, f"{result['fined']:.0%}")])
    print_table([result["task"], ""], rows)
