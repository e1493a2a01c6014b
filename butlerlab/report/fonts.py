"""Names in scripts that matplotlib's own font lacks."""

from __future__ import annotations

import functools
import logging

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
_OTHERS = (
    "Malgun Gothic",
    "Microsoft YaHei",
    "Yu Gothic",
    "MS Gothic",
    "Arial Unicode MS",
    "PingFang SC",
    "Apple SD Gothic Neo",
    "Noto Sans CJK JP",
    "Noto Sans CJK KR",
    "WenQuanYi Zen Hei",
)


@functools.cache
def _characters(family: str) -> frozenset[int]:
    files = [font.fname for font in font_manager.fontManager.ttflist if font.name == family]
    return frozenset(font_manager.get_font(files[0]).get_charmap()) if files else frozenset()


@functools.cache
def _warn_once() -> None:
    logging.getLogger("butlerlab").warning(
        "no installed font has all the characters of a name, so pictures show them as ?. The report and the tables "
        "have them. Install Noto Sans CJK to see them in pictures too."
    )


def make_readable(text: Text) -> None:
    """In a page, the browser brings the font."""
    missing, families = {ord(own) for own in text.get_text() if own != "\n"} - _characters(_USUAL), [_USUAL]
    if not missing or mpl.rcParams["svg.fonttype"] == "none":
        return
    for family in (family for family in _OTHERS if missing & _characters(family)):
        missing, families = missing - _characters(family), [*families, family]
    text.set_fontfamily(families)
    if missing:
        text.set_text(text.get_text().translate(dict.fromkeys(missing, "?")))
        _warn_once()
