"""The fields of a MATPOWER case, from a .m or a .mat file. A file that computes its data is refused."""

import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import MAX_SETTINGS_BYTES, InputError
from devcg_env.tables import read_bytes, read_text

TEXT = "''"  # what is left of any quoted text
_TEXT_OR_COMMENT = re.compile(
    r"""^[ \t]*[%#]\{[ \t]*$.*?(?:^[ \t]*[%#]\}[ \t]*$|\Z)|'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n""",
    re.M | re.S,
)
_STATEMENT = re.compile(r"(?:[^;\n\[{]++|\[[^\]]*+\]|\{[^}]*+\}|[\[{])++")
_ASSIGNMENT = re.compile(r"\w+\.(?P<field>[\w.]+)\s*=\s*(?P<value>\[[^\]]*+\]|\{[^}]*+\}|[\w.+\-']+)", re.S)
_HARMLESS = re.compile(r"function\b.*|end|endfunction|return|define_constants")
# A damaged file can crash SciPy's reader, so that runs in a process of its own.
_READ_BINARY = """
import io, pickle, sys, warnings
from scipy.io import loadmat
warnings.filterwarnings("error", "Unreadable variable")
pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""


class Row(NamedTuple):
    place: str  # for messages, such as "line 12"
    cells: list[Any]  # numbers, or words as they were written


Fields = dict[str, list[Row]]


def _without_comments(text: str) -> str:
    """Quoted text is emptied, and a form feed keeps the count of each line that is continued."""

    def replaced(found: re.Match[str]) -> str:
        if found[0][0] in "'\"":
            return TEXT
        return "\f" if found[0].startswith("...") else "\n" * found[0].count("\n")

    return _TEXT_OR_COMMENT.sub(replaced, text.replace("\f", " "))


def _breaks(text: str) -> int:
    return text.count("\n") + text.count("\f")


def _assignments(text: str) -> Iterator[tuple[str, str, int]]:
    """Each field with its value, and the line on which that starts."""
    line, read_up_to = 1, 0
    if text.count("[") != text.count("]") or text.count("{") != text.count("}"):
        raise InputError("a bracket is never closed. Is the file cut short?")
    for found in _STATEMENT.finditer(text):
        line += _breaks(text[read_up_to : found.start()])
        read_up_to = found.start()
        statement = found[0].strip()
        if assignment := _ASSIGNMENT.fullmatch(statement):
            yield (
                assignment["field"],
                assignment["value"],
                line + _breaks(statement[: assignment.start("value")]),
            )
        elif statement and not _HARMLESS.fullmatch(statement):
            raise InputError(
                f"line {line} is not data of MATPOWER's case format 2, and code is never run: "
                f"{' '.join(statement[:60].split())}. Load the case in MATPOWER, and use savecase."
            )


def _written_rows(value: str, line: int) -> Iterator[Row]:
    for text in value.strip("[]{}").split("\n"):
        for row in filter(str.strip, text.split(";")):
            yield Row(f"line {line}", row.replace(",", " ").split())
        line += 1 + _breaks(text)


def _text_fields(text: str) -> Fields:
    assignments = _assignments(_without_comments(text))
    return {name: list(_written_rows(value, line)) for name, value, line in assignments}


def _saved_fields(name: str, value: Any) -> Iterator[tuple[str, list[Row]]]:
    """The field that SciPy read as `value`, or those inside it if it is a struct."""
    if not isinstance(value, np.ndarray):  # A sparse matrix matters only by whether it has entries.
        value = value.data
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _saved_fields(f"{name}.{key}", value.flat[0][key])
        return
    if all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        rows = [[TEXT]] if value.size else []
    else:
        rows = np.atleast_2d(np.real_if_close(value)).tolist()
    yield name, [Row(f"row {number} of mpc.{name}", row) for number, row in enumerate(rows, 1)]


def _binary_fields(data: bytes) -> Fields:
    """A case is the struct that has a `bus`, whatever its name, or else the file's own variables."""
    try:
        read = subprocess.run(
            [sys.executable, "-P", "-c", _READ_BINARY], input=data, capture_output=True, check=True
        )
        saved = {name: value for name, value in pickle.loads(read.stdout).items() if name[:2] != "__"}
        cases = [name for name, value in saved.items() if "bus" in (value.dtype.names or ())]
        if cases:
            case = saved["mpc" if "mpc" in cases else cases[0]].flat[0]
            saved = {name: case[name] for name in case.dtype.names}
        fields = dict(field for name, value in saved.items() for field in _saved_fields(name, value))
    except Exception:  # A damaged file raises errors of many kinds.
        raise InputError(
            "it is damaged, or not a .mat file of version 7 or lower. "
            "Load the case in MATPOWER, and use savecase to write a .m file."
        ) from None
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases: {', '.join(cases)}. Use savecase to write one of them.")
    return fields


def read_fields(path: Path) -> Fields:
    """The rows of each field, by its name after `mpc.`, such as "bus" or "reserves.req"."""
    content = read_bytes(path, MAX_SETTINGS_BYTES) if path.suffix.lower() == ".mat" else read_text(path)
    try:
        return _binary_fields(content) if isinstance(content, bytes) else _text_fields(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
