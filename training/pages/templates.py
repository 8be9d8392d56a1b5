"""Filling in the pages' templates. Users' text is escaped, and a name that is missing is an error."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from training.terminal import number


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("training.pages", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.globals.update(number=number)
    return environment.get_template(template).render(**values)
