"""Agents' names: the user's own where given, else `agent_0`, `agent_1`, ..."""

import re
import unicodedata
from collections.abc import Sequence

from devcg_env.core.errors import InputError
from devcg_env.core.limits import MAX_AGENTS


def check_agent_count(count: int, setting: str) -> None:
    if not 1 <= count <= MAX_AGENTS:
        raise InputError(f"{setting} has {count:,} agents; the limit is from 1 to {MAX_AGENTS:,}.")


def agent_names(given: Sequence[str | None], setting: str) -> list[str]:
    check_agent_count(len(given), setting)
    names = [name or f"agent_{index}" for index, name in enumerate(given)]
    for index, name in enumerate(names):
        if names.index(name) != index:
            raise InputError(f"{setting}: the name {name!r} is used twice. Give each agent its own, or none.")
        if name != f"agent_{index}":
            check_name(name, f"{setting}[{index}]")
    return names


def check_name(name: str, where: str) -> None:
    """Of a name that a user chose."""
    if name == "format_version" or re.fullmatch(r"agent_\d+", name):
        raise InputError(f"{where}: the name {name!r} is reserved. Choose another.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"{where}: the name {name!r} holds a control character.")


def plain_text(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def counted(count: int, noun: str) -> str:
    """A count with its regular noun, which is given in the singular: "1 car", "2 buses", "1,200 entries"."""
    if count == 1:
        return f"1 {noun}"
    if noun.endswith(("s", "x", "ch", "sh")):
        return f"{count:,} {noun}es"
    if re.search(r"[^aeiou]y$", noun):
        return f"{count:,} {noun[:-1]}ies"
    return f"{count:,} {noun}s"
