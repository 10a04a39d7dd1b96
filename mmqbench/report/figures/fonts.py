"""Find installed fonts for characters that matplotlib's own font lacks."""

from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

FAMILY = "DejaVu Sans"


def fallbacks_for(text: str) -> list[str]:
    families = (_family_with(ord(character)) for character in text if not character.isascii())
    return [family for family in dict.fromkeys(families) if family and family != FAMILY]


@cache
def _family_with(code: int) -> str | None:
    if get_font(findfont(FontProperties(family=[FAMILY]))).get_char_index(code):
        return FAMILY
    plain = [font for font in fontManager.ttflist if font.style == "normal" and font.weight == 400]
    for font in sorted(plain, key=lambda font: ("Sans" not in font.name, font.name)):
        # Last Resort has a placeholder for everything, and colour fonts cannot be scaled.
        if "Last Resort" in font.name or "Color" in font.name:
            continue
        try:
            if get_font(font.fname).get_char_index(code):
                return font.name
        except (OSError, RuntimeError):
            continue
    return None
