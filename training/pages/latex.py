"""The summary as a LaTeX `tabular`, which needs no package."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from devcg_env.core import FORMAT_VERSION
from training.pages import seeds
from training.records.summary import Spread

_ESCAPES = {
    **{special: "\\" + special for special in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # The default font has no straight double quote.
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    # At the start of a row, these would be read as arguments of the line break before them.
    **{plain: "{" + plain + "}" for plain in "[]*"},
}
_NUMBER = re.compile(r"(-?[\d,.]+)(?:e([+-]\d+))?")


def as_text(text: str) -> str:
    """So that LaTeX prints every character, and runs none."""
    visible = (" " if unicodedata.category(each) in ("Cc", "Zl", "Zp") else each for each in text)
    return re.sub(r"([-,])(?=\1)", r"\1{}", "".join(_ESCAPES.get(each, each) for each in visible))


def _as_figure(cell: str) -> str:
    if not (found := _NUMBER.fullmatch(cell)):
        return "--" if cell == "-" else as_text(cell)
    digits = found[1].replace(",", "{,}")
    return f"${digits}$" if found[2] is None else rf"${digits} \times 10^{{{int(found[2])}}}$"


def to_latex(summary: Sequence[Spread]) -> str:
    is_text = [column in seeds.TEXT_COLUMNS for column in range(len(seeds.HEADINGS))]
    lines = [f"% Made by devcg-env. format_version: {FORMAT_VERSION}"]
    lines += [f"% {line}" for line in textwrap.wrap(seeds.KEY, 100)]
    lines += [r"\begin{tabular}{" + "".join("l" if text else "r" for text in is_text) + "}", r"\hline"]
    lines.append(" & ".join(map(as_text, seeds.HEADINGS)) + r" \\")
    for title, table in seeds.tables(summary).items():
        lines += [r"\hline", rf"\multicolumn{{{len(is_text)}}}{{l}}{{\emph{{{as_text(title)}}}}} \\"]
        for row in table.rows:
            pairs = zip(row, is_text, strict=True)
            lines.append(
                " & ".join(as_text(cell) if text else _as_figure(cell) for cell, text in pairs) + r" \\"
            )
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
