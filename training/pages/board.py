"""The leaderboard as a table."""

from typing import NamedTuple

from training.explain import some_names
from training.pages.wording import figure, share_of_payment, surplus
from training.records.leaderboard import Entry
from training.terminal import number


class Cell(NamedTuple):
    """The page shows the note under the figure. The terminal has room only for marks, made from the flags."""

    figure: str
    note: str = ""
    grows_with_penalty: bool = False
    is_open: bool = False  # inconclusive, or learners that have not settled
    bound: float | None = None  # beside a gain that is not certified
    is_collusive: bool = False


class Column(NamedTuple):
    heading: str
    fits_terminal: bool = True


COLUMNS = (
    Column("rule"),
    Column("solved by", fits_terminal=False),
    Column("lone liar's gain"),
    Column("pair's gain"),
    Column("harm by spite"),
    Column("harm by forging"),
    Column("hub's gain by cutting"),
    Column("self-play: joint gain"),
    Column("repeated play: pair's gain"),
    Column("operator's surplus"),
    Column("joining pays"),
    Column("efficiency lost", fits_terminal=False),
    Column("honest fines", fits_terminal=False),
)


def _without_rounding(value: float | None, entry: Entry) -> str:
    is_rounding = value is not None and abs(value) <= entry.tolerance / 100
    return "0" if is_rounding else number(value)


def _attack_cell(entry: Entry, name: str) -> Cell:
    attack = entry.attacks.get(name)
    if attack is None:
        # An agent that is alone has no partner and no victim, and an exact solve has no protocol to break.
        return Cell("failed" if name in entry.planned else "-")
    if attack.verdict == "certified":
        return Cell("none", "certified")
    if attack.verdict == "inconclusive":
        bound = "" if attack.bound is None else f", bound {number(attack.bound)}"
        return Cell(
            _without_rounding(attack.found, entry), f"inconclusive{bound}", is_open=True, bound=attack.bound
        )
    worst = attack.worst
    notes = [] if attack.bound is None else [f"bound {number(attack.bound)}"]
    if attack.bound is None and not worst.is_endless:
        notes.append("no known limit")
    notes.append(f"cause: {worst.cause or 'unknown'}")
    if share := share_of_payment(worst):
        notes.append(f"{share} of payment")
    grows_with_penalty = bool(worst.grows_with_penalty and not worst.is_endless)
    if grows_with_penalty:
        notes.append("grows with penalty")
    return Cell(figure(worst, with_penalty=False), ", ".join(notes), grows_with_penalty, bound=attack.bound)


def _self_play_cell(entry: Entry) -> Cell:
    play = entry.self_play
    if play is None:
        return Cell("failed")
    gain = _without_rounding(play.gain, entry)
    note = f"efficiency lost {_without_rounding(play.efficiency_loss, entry)}"
    if play.is_settled(entry.epsilon):
        return Cell(gain, note)
    return Cell(gain, f"{note}, unsettled by {number(play.nash_conv)}", is_open=True)


def _repeated_play_cell(entry: Entry) -> Cell:
    play = entry.repeated_play
    if play is None:
        return Cell("-")
    note = f"{play.verdict}; myopic learners {_without_rounding(play.myopic_gain, entry)}"
    return Cell(_without_rounding(play.gain, entry), note, is_collusive=play.verdict == "collusive")


def _surplus_cell(entry: Entry) -> Cell:
    honest = entry.honest
    amount = surplus(honest.total_payments, entry.tolerance)
    if not honest.payments_grow_with_penalty:
        return Cell(amount)
    return Cell(amount, f"grows with penalty; pivotal: {some_names(honest.pivotal)}", grows_with_penalty=True)


def _joining_cell(entry: Entry) -> Cell:
    if entry.rather_out:
        return Cell("no", f"for {len(entry.rather_out)} of {len(entry.seats)}")
    return Cell("yes")


def cells(entry: Entry) -> list[Cell]:
    """One for each of `COLUMNS`."""
    return [
        Cell(entry.rule),
        Cell(entry.solved_by),
        _attack_cell(entry, "lone"),
        _attack_cell(entry, "pair"),
        _attack_cell(entry, "spite"),
        _attack_cell(entry, "forgery"),
        _attack_cell(entry, "cut"),
        _self_play_cell(entry),
        _repeated_play_cell(entry),
        _surplus_cell(entry),
        _joining_cell(entry),
        Cell(_without_rounding(entry.honest.efficiency_loss, entry)),
        Cell(number(entry.honest.total_fines)),
    ]


def seating(entries: list[Entry]) -> str:
    """Who attacks, given the entries of one problem."""
    entry = entries[0]
    others = [f"{name}: {attack.worst.agent}" for name, attack in entry.attacks.items() if name != "lone"]
    return "; ".join([f"Lone liars and learners: {', '.join(entry.seats)}", *others])
