"""Figures and tables for people. Every text is escaped, so users' names stay text."""

from collections.abc import Iterable, Sequence
from html import escape


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"


def _as_text(text: str) -> str:
    """A notebook reads what lies between dollar signs as mathematics, unless an element parts them."""
    return escape(text).replace("$", "<span>$</span>")


def html_paragraph(text: str) -> str:
    return f"<p>{_as_text(text)}</p>\n"


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_as_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{line('th', headings)}</thead>\n<tbody>\n{body}</tbody>\n</table>\n"
