"""What the package raises and warns with, and the wording shared by its messages."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A setting, file, profile or action cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """Input was usable only after a documented treatment, such as merging a repeated hour."""


class ConvergenceWarning(UserWarning):
    """A negotiation or a solver ended further from its optimum than it should."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not in `known`, with the nearest one as a suggestion."""
    choices = list(known)
    by_lowercase = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name)[:200].lower(), by_lowercase, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return InputError(f"Unknown {kind} {repr(name)[:200]}.{hint} Choose from: {listed}.")


def refuse_unknown(kind: str, names: Iterable[object], known: Collection[str], where: object = "") -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{where}{': ' * bool(where)}{unknown(kind, name, known)}")
