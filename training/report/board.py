"""The leaderboard: one entry for each problem and rule, and its table."""

from typing import Any

from training.auditing.wording import budget, some_names
from training.report.rows import (
    Row,
    achieved,
    figure,
    finished,
    gravest,
    greatest_bound,
    greatest_by,
    grouped,
    relative,
    worst_of,
)
from training.report.summary import negotiation
from training.terminal import number

ATTACKS = {"gain": "lone", "coalition": "pair", "spite": "spite"}
COLUMNS = (
    *("rule", "solved by", "lone liar's gain", "pair's gain", "harm by spite", "self-play: joint gain"),
    *("budget", "joining pays", "efficiency lost", "honest fines"),
)
_KEPT = (
    *("agent", "objective", "gain_found", "harm", "relative_gain"),
    *("cause", "split", "grows_with_range", "grows_with_penalty", "cell"),
)
# Learners have not settled while replies could still gain this share of what their play has moved.
_SETTLED = 0.01


def _attack(rows: list[Row], replayed: list[Row]) -> Row:
    worst = worst_of(rows)
    return {
        "found": achieved(worst),
        "bound": greatest_bound(rows),
        "verdict": gravest(rows),
        **{key: worst[key] for key in _KEPT},
        "replayed": greatest_by(pair for seat in replayed for pair in seat["by_rule"].items()),
    }


def _entry(rows: list[Row], plays: list[Row], replayed: list[Row]) -> Row:
    first, by_aim = rows[0], grouped(rows, lambda row: row["objective"])
    lone = {row["agent"]: row["standing"]["quit_gain"] for row in by_aim.get("gain", [])}
    tolerance, standing = first["settings"]["tolerance"], first["standing"]
    return {
        **{key: first[key] for key in ("scenario", "rule", "epsilon")},
        "solved_by": negotiation(first, in_full=True),
        "tolerance": tolerance,
        "seats": list(lone),
        **{
            name: _attack(by_aim[aim], [seat for seat in replayed if seat["objective"] == aim])
            if aim in by_aim
            else None
            for aim, name in ATTACKS.items()
        },
        "self_play": plays[0] if plays else None,
        **{key: value for key, value in standing.items() if key not in ("quit_gain", "truthful_payment")},
        "rather_out": [agent for agent, gain in lone.items() if gain is not None and gain > tolerance],
    }


def entries(rows: list[Row], plays: list[Row], replayed: list[Row]) -> list[Row]:
    def place(row: Row) -> tuple[str, str]:
        return row["scenario"], row["rule"]

    learned, faced = grouped(plays, place), grouped(replayed, place)
    return [
        _entry(own, learned.get(key, []), faced.get(key, []))
        for key, own in grouped(finished(rows), place).items()
    ]


def cost(entry: Row) -> float:
    """What a rule takes to run when all are honest: the money that it moves, and the efficiency lost."""
    return abs(entry["total_payments"]) + abs(entry["efficiency_loss"] or 0.0)


def _small(value: float | None, entry: Row) -> str:
    return "0" if value is not None and abs(value) <= entry["tolerance"] / 100 else number(value)


def _attack_cell(attack: Row | None, entry: Row) -> tuple[str, str]:
    if attack is None:
        return "failed" if len(entry["seats"]) != 1 else "-", ""
    if attack["verdict"] == "certified":
        return "none", "certified"
    if attack["verdict"] == "inconclusive":
        bound = "" if attack["bound"] is None else f", bound {number(attack['bound'])}"
        return _small(attack["found"], entry), f"inconclusive{bound}"
    notes = [f"{share} of payment"] if (share := relative(attack)) != "-" else []
    notes += ["grows with penalty"] * bool(attack["grows_with_penalty"] and not attack["grows_with_range"])
    return figure(attack | {"grows_with_penalty": False}), ", ".join(
        [f"cause: {attack['cause'] or 'unknown'}", *notes]
    )


def _self_play_cell(entry: Row) -> tuple[str, str]:
    if (play := entry["self_play"]) is None:
        return "failed", ""
    moved = abs(play["gain"]) + abs(play["efficiency_loss"] or 0.0)
    is_settled = play["nash_conv"] <= max(entry["epsilon"] * len(play["agents"]), _SETTLED * moved)
    note = (
        f"efficiency lost {_small(play['efficiency_loss'], entry)}"
        + f", unsettled by {number(play['nash_conv'])}" * (not is_settled)
    )
    return _small(play["gain"], entry), note


def cells(entry: Row) -> list[tuple[str, str]]:
    """For each of `COLUMNS`, a figure and a note under it."""
    grows = (
        f"grows with penalty; pivotal: {some_names(entry['pivotal'])}" * entry["payments_grow_with_penalty"]
    )
    return [
        (entry["rule"], ""),
        (entry["solved_by"], ""),
        *(_attack_cell(entry[name], entry) for name in ATTACKS.values()),
        _self_play_cell(entry),
        (budget(entry["total_payments"], entry["tolerance"]), grows),
        ("no", f"for {len(entry['rather_out'])} of {len(entry['seats'])}")
        if entry["rather_out"]
        else ("yes", ""),
        (_small(entry["efficiency_loss"], entry), ""),
        (number(sum(entry["honest_fines"].values())), ""),
    ]


def by_problem(board: list[Row]) -> dict[str, list[Row]]:
    return grouped(board, lambda entry: entry["scenario"])


def seating(board: list[Row]) -> str:
    """Who attacks, on one problem."""
    entry: dict[str, Any] = board[0]
    others = [f"{name}: {entry[name]['agent']}" for name in ("pair", "spite") if entry[name]]
    return "; ".join([f"Lone liars and learners: {', '.join(entry['seats'])}", *others])
