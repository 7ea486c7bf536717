"""Fonts for names in scripts that matplotlib's own font lacks."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_PLACEHOLDERS = ("Last Resort", "LastResort")  # they claim every character, and draw a box for each


def supply(artist: Artist) -> None:
    """Give each text the system's fonts for the characters that its own font lacks."""
    for text in artist.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = [char for char in text.get_text() if char.isprintable() and not own.get_char_index(ord(char))]
        if families := list(dict.fromkeys(filter(None, map(_family_with, lacking)))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
            text.set_fontweight("normal")  # many such fonts have no bold, and matplotlib would print a complaint


@functools.cache
def _family_with(char: str) -> str | None:
    for path in _font_files():
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # damaged, or made of bitmaps
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(char)) and not font.family_name.startswith(_PLACEHOLDERS):
                if all(known.fname != path for known in font_manager.fontManager.ttflist):
                    font_manager.fontManager.addfont(path)
                return font.family_name
    return None


@functools.cache
def _font_files() -> list[str]:
    """Plain sans serif faces first. matplotlib's own list would miss the fonts installed since its first run."""
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda path: ("sans" not in path.lower(), "regular" not in path.lower(), path))
