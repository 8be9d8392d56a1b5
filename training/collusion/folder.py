"""The files that a collusion test writes: its record, its page and the page's pictures."""

from pathlib import Path

from training.collusion import plots, wording
from training.pages.plots import any_glyphs, as_png
from training.pages.templates import render
from training.pages.write import PAGE, is_page
from training.records.collusion import Collusion
from training.storage import (
    is_plot,
    own_record,
    package_versions,
    refuse_foreign,
    write_document,
    write_figure,
    write_text,
)

_RECORD, _TITLE = "collusion.json", "Do learners collude under "
_PICTURES = ("learning-curves.png", "limit-cycles.png", "deviation.png")


def check_collusion_folder(folder: Path) -> None:
    """Refuses a folder where the test would replace what no such test wrote."""
    ours = []
    if own_record(folder / _RECORD, "myopic_index", "versions"):
        ours = [_RECORD, *(name for name in _PICTURES if is_plot(folder / name))]
        ours += [PAGE] if is_page(folder, _TITLE) else []
    refuse_foreign(folder, [_RECORD, PAGE, *_PICTURES], ours)


def write_collusion(folder: Path, result: Collusion) -> None:
    check_collusion_folder(folder)
    write_document(folder / _RECORD, result.to_dict() | {"versions": package_versions()})
    path = result.plots.deviation
    deviation = None if path is None else plots.after_a_deviation(result, path)
    figures = [plots.learning_curves(result), plots.limit_cycles(result), deviation]
    pictures = {}
    for name, figure in zip(_PICTURES, figures, strict=True):
        if figure is None:
            (folder / name).unlink(missing_ok=True)  # An earlier test's would pass for this one's.
            continue
        with any_glyphs():
            write_figure(folder / name, figure)
        pictures[Path(name).stem] = as_png(figure)
    title = f"{_TITLE}{result.mechanism}?"
    page = render("collusion.html.jinja", title=title, result=result, wording=wording, pictures=pictures)
    write_text(folder / PAGE, page)
