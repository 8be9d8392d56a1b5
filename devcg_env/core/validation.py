"""Checking dicts against pydantic models, with errors in the package's own words."""

import json
import reprlib
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from devcg_env.core.errors import InputError, refuse_unknown, unknown

FORMAT_VERSION = 1
# Squares and products of inputs this large still fit in a float.
LARGEST = 1e30
MEGABYTE = 1_000_000
MAX_SETTINGS_BYTES = 10 * MEGABYTE
MAX_JSON_ITEMS = 1_000_000


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("expected a number")
    return value.item() if isinstance(value, np.generic) else value


Whole = Annotated[int, BeforeValidator(_plain_number)]
Real = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST), BeforeValidator(_plain_number)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=LARGEST), BeforeValidator(_plain_number)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=LARGEST), BeforeValidator(_plain_number)]


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


Checked = TypeVar("Checked", bound=BaseModel)


def validated(model: type[Checked], values: object, kind: str = "setting", where: str = "") -> Checked:
    """Build `model` from a mapping, or raise the first fault. `where` prefixes the message."""
    prefix = f"{where}: " if where else ""
    if not isinstance(values, Mapping):
        raise InputError(f"{prefix}expected a table of {kind}s, not {reprlib.repr(values)}.")
    refuse_unknown(kind, values, model.model_fields, where)
    try:
        return model(**values)
    except ValidationError as error:
        raise InputError(prefix + _first_fault(model, error)) from None


def _first_fault(model: type[BaseModel], error: ValidationError) -> str:
    fault = error.errors()[0]
    reason = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if not fault["loc"]:
        return f"{reason}."
    name = str(fault["loc"][0])
    annotation = model.model_fields[name].annotation
    if fault["type"] == "missing" and len(fault["loc"]) == 1:
        return f"{name} is missing."
    if get_origin(annotation) is Literal:
        return str(unknown(name, fault["input"], map(str, get_args(annotation))))
    place = name + "".join(f"[{part}]" for part in fault["loc"][1:] if isinstance(part, int))
    if fault["type"] == "less_than_equal" and fault["ctx"]["le"] == LARGEST:
        reason = f"should be at most {LARGEST:g}"
    return f"{place} = {reprlib.repr(fault['input'])}: {reason}."


def is_json_text(value: object) -> bool:
    """A command can hold a scenario or a profile itself, in place of a path."""
    return isinstance(value, str) and value.lstrip().startswith("{")


def require_few_items(text: str, separators: str, limit: int, what: str) -> None:
    """Parsing costs time and memory by the item, and counting separators bounds both beforehand."""
    if (items := sum(map(text.count, separators))) > limit:
        raise InputError(f"{what} holds about {items:,} items, over the limit of {limit:,}.")


def require_small_json(text: str, what: str) -> None:
    require_few_items(text, ",:[{", MAX_JSON_ITEMS, what)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {reprlib.repr(key)} appears twice in one object")
    return table


def parse_json_text(text: str, what: str) -> dict[str, Any]:
    if len(text) > MAX_SETTINGS_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_SETTINGS_BYTES // MEGABYTE} MB.")
    require_small_json(text, what)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{what} is not valid JSON: {error}.") from None


def without_version(document: Mapping[str, Any], what: str) -> dict[str, Any]:
    """A stored document's other keys, once its `format_version` is known to be readable."""
    version = document.get("format_version", FORMAT_VERSION)
    if isinstance(version, bool) or version != FORMAT_VERSION:
        raise InputError(
            f"{what} has format_version {version!r}, and this release reads version {FORMAT_VERSION}. "
            "If a later release wrote it, upgrade devcg-env."
        )
    return {key: value for key, value in document.items() if key != "format_version"}
