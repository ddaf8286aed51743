"""Text for a terminal or a font that lacks some of its characters."""

import contextlib
import contextvars
import functools
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNDRAWABLE = re.compile(r"<U\+[0-9A-F]{4,6}>")
"""How a figure shows a character that no installed font has."""

_PLAINER = dict(zip("─−–—×·∞≤≥±…\ufffd", ["-", "-", "-", "-", "x", "*", "inf", "<=", ">=", "+/-", "...", "?"]))
_READER_HAS_FONTS = contextvars.ContextVar("reader_has_fonts", default=False)


def for_terminal(text: str) -> str:
    """The text with whatever standard output cannot encode spelt out, such as "delta" for δ."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if text.isascii() else "".join(_spelt(character, encoding) for character in text)


def _spelt(character: str, encoding: str) -> str:
    with contextlib.suppress(UnicodeEncodeError):
        character.encode(encoding)
        return character
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return word.lower() if greek[1] == "SMALL" else word.title()
    return _PLAINER.get(character) or character.encode("ascii", "backslashreplace").decode()


def for_figure(text: str) -> str:
    """The text as Matplotlib can draw it. An installed font that has a missing character joins its fallbacks."""
    return text if text.isascii() or _READER_HAS_FONTS.get() else "".join(map(_drawable, text))


def drawable(figure: "Figure") -> "Figure":
    """The figure, with all its text fit to be drawn, and with any fallbacks that were found after it was made."""
    import matplotlib as mpl
    from matplotlib.text import Text

    for text in (text for text in figure.findobj(Text) if not text.get_text().isascii()):
        text.set_text(for_figure(text.get_text()))
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *mpl.rcParams["font.family"]])))
    return figure


@contextlib.contextmanager
def as_svg_text() -> Iterator[None]:
    """Figures that are made and saved inside keep their text as text, for a browser to draw in its own fonts."""
    import matplotlib as mpl

    token = _READER_HAS_FONTS.set(True)
    try:
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bioecon"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            yield
    finally:
        _READER_HAS_FONTS.reset(token)


def _drawable(character: str) -> str:
    import matplotlib as mpl
    from matplotlib.font_manager import FontProperties, fontManager

    families = mpl.rcParams["font.family"]
    in_use = (fontManager.findfont(FontProperties(family=[family])) for family in families)
    if character.isascii() or any(ord(character) in _characters(str(path)) for path in in_use):
        return character
    for font in fontManager.ttflist:
        # A "last resort" font has a box for everything.
        usable = font.style == "normal" and font.weight == 400 and "resort" not in font.name.lower()
        if usable and ord(character) in _characters(font.fname):
            mpl.rcParams["font.family"] = [*families, font.name]
            return character
    return f"<U+{ord(character):04X}>"


@functools.cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
