"""The rows of a JSON file: a list of objects, at any depth."""

import json
import math
from collections import deque
from typing import Any, NamedTuple

from devcg_env.core import InputError, unknown
from devcg_env.tables.grid import Cell, Grid, check_size, warn
from devcg_env.tables.spec import Spec


class _Records(NamedTuple):
    """A list of objects, and the keys that lead to it."""

    keys: tuple[str, ...]
    objects: list[dict[str, Any]]

    @property
    def place(self) -> str:
        return ".".join(self.keys)

    @property
    def holds_numbers(self) -> bool:
        return any(isinstance(value, float) for each in self.objects for value in each.values())


def json_rows(text: str, spec: Spec) -> Grid:
    """The objects' keys make the header, and their rows count from 1."""
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{spec.path} is not valid JSON ({error}). Is it complete, and nothing but JSON?"
        ) from None
    objects = _chosen(_lists_of_objects(document), spec).objects
    names = tuple(dict.fromkeys(name for each in objects for name in each))
    check_size(spec.path, len(objects), len(objects) * len(names))
    rows = (tuple(_cell(each.get(name)) for name in names) for each in objects)
    kept = {number: row for number, row in enumerate([names, *rows]) if any(cell != "" for cell in row)}
    return Grid(str(spec.path), list(kept.values()), list(kept))


def _lists_of_objects(document: Any) -> list[_Records]:
    """The shallowest first. Objects that hold numbers are rows, so lists inside those are not looked at."""
    found = []
    waiting: deque[tuple[tuple[str, ...], Any]] = deque([((), document)])
    while waiting:
        keys, value = waiting.popleft()
        parts: Any = ()
        if isinstance(value, dict):
            parts = value.items()
        elif isinstance(value, list) and any(value) and all(isinstance(item, dict) for item in value):
            found.append(_Records(keys, value))
            parts = () if found[-1].holds_numbers else enumerate(value, 1)
        waiting.extend(((*keys, str(key)), part) for key, part in parts if isinstance(part, dict | list))
    return found


def _chosen(lists: list[_Records], spec: Spec) -> _Records:
    """The list that `sheet` names. Else the longest, though readings near the top outrank deeper lists."""
    if not lists:
        raise InputError(f"{spec.path} holds no list of objects to read as rows.")
    if spec.sheet is not None and len(lists) > 1:
        places = {each.place: each for each in lists}
        if spec.sheet not in places:
            raise InputError(f"{spec.path}, {spec.kind}.sheet: {unknown('list', spec.sheet, places)}")
        return places[spec.sheet]
    near_top = [each for each in lists if len(each.keys) <= 1]
    has_readings = any(len(each.objects) > 1 and each.holds_numbers for each in near_top)
    longest = max(near_top if has_readings else lists, key=lambda each: len(each.objects))
    alike = [
        each for each in lists if each is not longest and each.objects[0].keys() == longest.objects[0].keys()
    ]
    if alike:
        warn(
            f"{spec.path} holds several lists of one form, and only {longest.place!r} was read. "
            f'Choose one in {spec.kind}, such as sheet = "{alike[0].place}".'
        )
    return longest


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else value
    return str(value).strip() if isinstance(value, str | bool) else ""
