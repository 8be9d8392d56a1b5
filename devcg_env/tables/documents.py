"""TOML and JSON files, with errors that name the line and the likely cause."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from devcg_env.core import MAX_SETTINGS_BYTES, MEGABYTE, InputError, require_few_items, require_small_json
from devcg_env.tables.text import BACKSLASH_HINT, read_settings, warn_if_guessed

# tomllib is pure Python, and a key costs it the square of its parts.
MAX_TOML_BYTES = 2 * MEGABYTE
MAX_TOML_ITEMS = 120_000
MAX_KEY_PARTS = 16
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_TOO_LONG = (
    (rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}", f"a dotted key has more than {MAX_KEY_PARTS} parts"),
    (r"\b\d\w{1000}", "a number has more than 1,000 digits"),
)

_HINTS = (
    (r"^\s*```", "Remove the ``` lines around the text."),
    (r'"[^"]*\\(?!")', BACKSLASH_HINT),
    ("[\u201c\u201d\u201e\u2018\u2019]", "Replace the curly quotes with straight ones."),
    ("[\u00a0\u202f\u200b]", "The line holds a no-break or invisible space: retype it."),
    (r"^\s*(//|/\*)", "This kind of comment is not allowed."),
    (r"=\s*-?\d+,\d+\s*$", "Write decimals with a point."),
)
_JSON_TOKEN = re.compile(
    r'(?P<string>"(?:[^"\\]++|\\.)*+")(?P<colon>\s*:)?|[{}]|-?Infinity|NaN|-?\d[\d.eE+-]*'
)


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_document(path, MAX_TOML_BYTES)
    require_few_items(text, ",=.[{", MAX_TOML_ITEMS, str(path))
    for pattern, problem in _TOO_LONG:
        if found := re.search(pattern, text):
            raise _error_at(path, text, found.start(), problem)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, position = str(error).rpartition(" (at ")
        found = re.search(r"line (\d+)", position)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        raise _syntax_error(path, text, line, f"not valid TOML ({problem or error})") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None


def read_json(path: Path) -> Any:
    """Stricter than `json.load`: a repeated key or a number that is not finite is refused."""
    text = _read_document(path, MAX_SETTINGS_BYTES)
    require_small_json(text, str(path))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if re.match(r",\s*[}\]]", text[len(text[: error.pos + 1].rstrip("}]").rstrip()) - 1 :]):
            problem = "remove the comma after the last item"
        else:
            problem = error.msg
        raise _syntax_error(path, text, error.lineno, f"not valid JSON ({problem})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply or holds too long a number.") from None
    _check_keys_and_numbers(path, text)
    return document


def _read_document(path: Path, limit: int) -> str:
    decoded = read_settings(path, limit)
    if not decoded.text.strip():
        raise InputError(f"{path} is empty.")
    warn_if_guessed(path, decoded)
    return decoded.text


def _check_keys_and_numbers(path: Path, text: str) -> None:
    """The parser's hooks do not know their position, so valid JSON is scanned a second time."""
    open_objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        problem = None
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token["colon"]:
            key = json.loads(token["string"]) if "\\" in token[0] else token["string"][1:-1]
            if key in open_objects[-1]:
                problem = f"the key {key!r} appears twice in one object"
            open_objects[-1].add(key)
        elif not token["string"] and not math.isfinite(float(token[0])):
            problem = f"{token[0][:30]} is not a finite number"
        if problem:
            raise _error_at(path, text, token.start(), problem)


def _error_at(path: Path, text: str, position: int, problem: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"{path}, line {line}: {problem}.")


def _syntax_error(path: Path, text: str, number: int, problem: str) -> InputError:
    line = text.split("\n")[number - 1]
    hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    shown = f" The line is: {line.strip()[:80]}" if line.strip() else ""
    return InputError(f"{path}, line {number}: {problem}.{hint}{shown}")
