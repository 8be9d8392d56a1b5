"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese and Japanese."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

from devcg_env.core.errors import InputWarning

_USUAL_WEIGHT = 400


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    font = get_font(path)
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


@cache
def _installed() -> list[Any]:
    """An entry for each font of the system, the plainest first.

    Matplotlib keeps its list from its first run, so a font that was installed since is added to that.
    """
    from matplotlib import font_manager

    manager, paths = font_manager.fontManager, set(font_manager.findSystemFonts())
    for path in sorted(paths - {font.fname for font in manager.ttflist}):
        with suppress(Exception):  # Like Matplotlib, pass over a font that it cannot read.
            manager.addfont(path)
    # A family is drawn from its plainest file, and a collection is opened at its first face.
    families: dict[str, Any] = {}
    for font in sorted(manager.ttflist, key=_oddness):
        if font.fname in paths and not getattr(font, "index", 0):
            families.setdefault(font.name, font)
    return list(families.values())


def _oddness(font: Any) -> tuple[bool, int, bool, str]:
    weight = font.weight if isinstance(font.weight, int) else _USUAL_WEIGHT
    return font.style != "normal", abs(weight - _USUAL_WEIGHT), "Sans" not in font.name, font.name


@lru_cache(64)
def _families_with(letters: frozenset[str]) -> tuple[tuple[str, ...], bool]:
    """A few installed families that have these letters between them, and whether they have all."""
    lacks = {}
    for font in _installed():
        # A last resort font claims every letter, and draws a box for it.
        if "lastresort" not in font.name.lower().replace(" ", ""):
            with suppress(OSError, RuntimeError):
                lacks[font.name] = _lacking(font.fname, letters)
    families = []
    while lacks and letters - lacks[best := min(lacks, key=lambda name: len(lacks[name] & letters))]:
        families.append(best)
        letters &= lacks[best]
    return tuple(families), not letters


@cache
def _warn_once() -> None:
    warnings.warn(
        "No installed font has all the letters of a name, so plots show boxes for some. Install a font that "
        "has them, such as Noto Sans CJK for Chinese, Japanese and Korean.",
        InputWarning,
        stacklevel=2,
    )


@contextmanager
def fitting_fonts(figure: Any) -> Iterator[None]:
    """Draw a finished figure inside this, and its texts fall back on installed fonts that have their letters.

    Where no font has them, there is one warning for the process, in place of Matplotlib's for each letter.
    """
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = frozenset(filter(str.isprintable, "".join(text.get_text() for text in texts)))
    if letters and (missing := _lacking(findfont(texts[0].get_fontproperties()), letters)):
        families, has_all = _families_with(missing)
        for text in texts:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        if not has_all:
            _warn_once()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
