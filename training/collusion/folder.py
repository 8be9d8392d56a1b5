"""The files that a collusion test writes: its record, its page and the page's pictures."""

from pathlib import Path

from training.collusion import plots, wording
from training.output import OutputFolder
from training.pages.plots import as_png
from training.pages.templates import render
from training.pages.write import PAGE
from training.records.collusion import Collusion
from training.storage import package_versions

_RECORD = "collusion.json"
_PICTURES = ("learning-curves.png", "limit-cycles.png", "deviation.png")
FILES = (_RECORD, PAGE, *_PICTURES)


def write_collusion(folder: OutputFolder, result: Collusion) -> None:
    folder.write(_RECORD, result.to_dict() | {"versions": package_versions()})
    path = result.plots.deviation
    deviation = None if path is None else plots.after_a_deviation(result, path)
    figures = [plots.learning_curves(result), plots.limit_cycles(result), deviation]
    pictures = {}
    for name, figure in zip(_PICTURES, figures, strict=True):
        if figure is None:
            folder.remove(name)  # An earlier test's would pass for this one's.
            continue
        folder.write(name, figure)
        pictures[Path(name).stem] = as_png(figure)
    title = f"Do learners collude under {result.mechanism}?"
    page = render("collusion.html.jinja", title=title, result=result, wording=wording, pictures=pictures)
    folder.write(PAGE, page)
