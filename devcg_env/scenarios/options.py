"""How a setting or a command's option is declared. Its flag, its help and its row in the manual follow."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, Union, get_args, get_origin

from pydantic import ConfigDict

from devcg_env.core import Schema

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Shown:
    """Goes in a field's `Annotated`, to say how the field is presented. A command's own may go without."""

    group: str = "Options"
    commands: tuple[str, ...] | None = None  # Others accept the flag, but hide it. None stands for all.
    default: str = "{}"  # in words, where {} stands for the field's own default
    repeatable: bool = False
    flag: str | None = None  # where it is not the field's name

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)


class Options(Schema):
    """A model in which the docstring under each field is that field's help, in Markdown."""

    model_config = ConfigDict(use_attribute_docstrings=True)
    # The settings for which this model's command has defaults of its own, worded as in `Shown.default`.
    setting_defaults: ClassVar[Mapping[str, Any]] = {}


class Option(NamedTuple):
    """What is declared of one field. `meaning` and `default` are Markdown."""

    name: str
    flag_type: Any
    meaning: str
    default: str
    shown: Shown

    @property
    def help(self) -> str:
        """The meaning and the default, without links."""
        return re.sub(r"\[([^][]+)\]\([^)]+\)", r"\1", f"{self.meaning} Default: {self.default}.")


def _flag_type(annotation: Any) -> Any:
    """Numbers and switches are read as such. Anything else reaches its check as text."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        return _flag_type(next(part for part in parts if part is not NoneType))
    if origin is tuple:
        return origin[tuple(map(_flag_type, parts))]
    return annotation if annotation in (bool, int, float) else str


def _in_words(value: Any) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(_in_words, value))
    if isinstance(value, str):
        return f"`{value}`"
    return f"{value:,g}" if isinstance(value, float) else str(value).lower()


def declared(*models: type[Options]) -> list[Option]:
    """The fields of the models that one command takes. The first one's `setting_defaults` apply."""
    options = []
    for name, field in (item for model in models for item in model.model_fields.items()):
        shown = next((each for each in field.metadata if isinstance(each, Shown)), Shown())
        default = str(models[0].setting_defaults.get(name, shown.default)).format(_in_words(field.default))
        flag_type = list[str] if shown.repeatable else _flag_type(field.annotation)
        options.append(Option(name, flag_type, " ".join((field.description or "").split()), default, shown))
    return options


class _AsDescribed:
    """Stands for a keyword's default in a signature. Most defaults depend on the scenario."""

    def __repr__(self) -> str:
        return "..."


def shows_keywords(*models: type[Options]) -> Callable[[Function], Function]:
    """Put the fields of these models in place of a function's `**`, in its signature and its help."""

    def decorate(function: Function) -> Function:
        signature, options = inspect.signature(function), declared(*models)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        added = [
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=_AsDescribed())
            for each in options
        ]
        lines = [
            textwrap.fill(f"{each.name}: {each.help}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
            for each in options
        ]
        function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *lines])
        return function

    return decorate
