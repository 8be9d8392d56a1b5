"""Keyword arguments that several functions share, explained once and shown by each.

They are declared as a `TypedDict` with a docstring under each key. Editors read that through
`**settings: Unpack[...]`, and `shows_keywords` hands the same text to `help()`.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class _AsDescribed:
    """Stands for a keyword's default in a signature. Most defaults depend on the scenario."""

    def __repr__(self) -> str:
        return "..."


@cache
def _explained_in(path: str) -> dict[str, str]:
    """The docstring under each annotated name in a file's classes. Python itself keeps none of them."""
    source = Path(path).read_text(encoding="utf-8") if path.endswith(".py") else ""
    classes = [node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)]
    meanings = {}
    for declared, below in (pair for each in classes for pair in pairwise(each.body)):
        match declared, below:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                meanings[name] = " ".join(text.split())
    return meanings


def meanings(*declarations: type) -> dict[str, str]:
    """By key, for the given `TypedDict`s. Each explains the keys that its own file declares."""
    found: dict[str, str] = {}
    for declaration in declarations:
        explained = _explained_in(inspect.getfile(declaration))
        found |= {name: explained[name] for name in declaration.__annotations__ if name in explained}
    return found


def shows_keywords(*declarations: type) -> Callable[[Function], Function]:
    """Put the keys of these `TypedDict`s in place of a function's `**`, in its signature and its help."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        shared = {
            name: text for name, text in meanings(*declarations).items() if name not in signature.parameters
        }
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_AsDescribed()) for name in shared
        ]
        lines = [
            textwrap.fill(f"{name}: {text}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
            for name, text in shared.items()
        ]
        function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *lines])
        return function

    return decorate
