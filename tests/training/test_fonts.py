"""Names in Chinese in every kind of plot, on a machine whose only font is one that the test makes."""

import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import devcg_env
from devcg_env.core import fonts
from training.pages.plots import as_png
from training.storage import write_file

pytestmark = pytest.mark.filterwarnings("error")

NAMES = "风", "火"


def write_font(path):
    """Each of the two names is a triangle of its own height."""
    glyphs = {}
    for name, height in [(".notdef", 100), ("low", 300), ("high", 800)]:
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        pen.lineTo((400, height))
        pen.lineTo((800, 0))
        pen.closePath()
        glyphs[name] = pen.glyph()
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(NAMES[0]): "low", ord(NAMES[1]): "high"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.fixture
def font_folder(tmp_path, monkeypatch):
    def forget():
        for cached in (fonts._installed, fonts._families_with, fonts._warn_once):
            cached.cache_clear()

    (tmp_path / "damaged.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    forget()
    yield tmp_path
    forget()


def titled(name):
    figure = Figure((1, 1))
    figure.suptitle(name)
    return figure


def on_a_page(name, folder):
    return as_png(titled(name))


def in_a_file(name, folder):
    write_file(folder / "plot.png", titled(name))
    return (folder / "plot.png").read_bytes()


def rendered(name, folder):
    scenario = {"problem": "dispatch", "demand": 1, "generators": [{"name": name, "max_mw": 2}]}
    env = devcg_env.parallel_env(scenario, algorithm="exact", render_mode="rgb_array")
    env.reset(seed=0)
    return env.render().tobytes()


@pytest.mark.parametrize("draw", [on_a_page, in_a_file, rendered])
def test_a_name_is_drawn_in_an_installed_font_that_has_it(font_folder, draw):
    write_font(font_folder / "triangles.ttf")
    assert draw(NAMES[0], font_folder) != draw(NAMES[1], font_folder)


def test_without_such_a_font_all_plots_share_one_warning(font_folder):
    on_a_page("Zürich", font_folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for draw in (on_a_page, in_a_file, rendered):
            assert draw(NAMES[0], font_folder) == draw(NAMES[1], font_folder)
    assert [str(each.message)[:17] for each in caught] == ["No installed font"]
