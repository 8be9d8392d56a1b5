"""Rewrites the manual's tables of settings and options from their declarations. A test checks the result.

Such a table follows a mark, `<!-- options: module:Model -->`, which may also name one of the model's groups.
The API page has the mark `<!-- site options: module:Model -->` instead, which only the built site fills in.
"""

import re
from pathlib import Path
from pkgutil import resolve_name

from devcg_env.scenarios import declared

MARKED_TABLE = re.compile(r"(?P<mark><!-- options: (?P<model>\S+) (?:(?P<group>.+) )?-->\n\n)(?:\|.*\n)*")


def _table(match: re.Match[str]) -> str:
    rows = [
        f"| `{option.name}` | {option.default} | {option.meaning} |\n"
        for option in declared(resolve_name(match["model"]))
        if match["group"] in (None, option.shown.group)
    ]
    return "".join([match["mark"], "| Name | Default | Meaning |\n| --- | --- | --- |\n", *rows])


def with_fresh_tables(text: str) -> str:
    return MARKED_TABLE.sub(_table, text)


def with_tables_for_the_site(text: str) -> str:
    return with_fresh_tables(re.sub(r"<!-- site (options: .* -->\n)", r"<!-- \1\n", text))


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if (fresh := with_fresh_tables(text)) != text:
            page.write_text(fresh, encoding="utf-8")
