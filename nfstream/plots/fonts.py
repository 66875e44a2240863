"""Users' own words in a figure: in any script, and never read as mathematics."""

from functools import cache, lru_cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def literal(text: str) -> str:
    """Text that matplotlib shows as it stands."""
    plain = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    return plain.replace("$", r"\$")


def fit_fonts(figure: Figure) -> str:
    """Give each text the installed fonts that its letters need, and return the letters that none has."""
    missing: dict[str, None] = {}
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _letters(str(font_manager.findfont(text.get_fontproperties())))
        families = list(text.get_fontfamily())
        for letter in text.get_text():
            if letter.isascii() or ord(letter) in own:
                continue
            if (family := _family_with(letter)) is None:
                missing[letter] = None
            elif family not in families:
                families.append(family)
        text.set_fontfamily(families)
    return "".join(missing)


@lru_cache(maxsize=64)
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since it was listed, or not a font
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    for font in _installed():
        if ord(letter) in _letters(font.fname):
            return font.name
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """One face of each family, sans-serif first. Matplotlib's own list lacks what was installed after it."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, ValueError):
            continue
    faces = sorted(manager.ttflist, key=lambda font: (font.style != "normal", font.weight != 400))
    families = {font.name: font for font in reversed(faces) if "last resort" not in font.name.lower()}
    return sorted(families.values(), key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name))
