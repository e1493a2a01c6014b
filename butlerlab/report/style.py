"""What all plots share: colours, titles, the mark on simulated data, and drawing without a screen."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from butlerlab.analysis.result import Analysis
from butlerlab.model.errors import InputError
from butlerlab.report.fonts import make_readable

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2, 3)), (0, (8, 2, 2, 2)))
GREY = "#555555"


def colour(result: Analysis, label: str) -> str:
    """One colour for each port and its beam, in every plot."""
    design, scans = result._detail.design, result._detail.scans.values()
    names = [*(name for scan in scans for name in scan.patterns), *(one.port for one in result._detail.maps)]
    others = [name for name in names if name not in design.labels]
    offset = len(design.ports) if label in design.antennas or result.beams["port"].isin(design.ports).any() else 0
    index = (
        design.ports.index(label)
        if label in design.ports
        else offset + (design.antennas if label in design.antennas else others).index(label)
    )
    return COLOURS[index % len(COLOURS)]


def axes(ax: Axes | None, *, polar: bool = False) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(6.4, 4.6 if polar else 3.6), layout="constrained").add_subplot(polar=polar)
    return ax


def require(present: object, what: str) -> None:
    if not present:
        raise InputError(f"there is nothing to plot: the data has no {what}.")


def short(text: str, most: int = 22) -> str:
    return text if len(text) <= most else text[: most // 2] + "…" + text[-(most // 2 - 1) :]


def finish(ax: Any, title: str, simulated: bool, keys: Iterable[tuple[str, str, Any]] = ()) -> Axes:
    """Add the title, the mark, and a legend of (text, colour, line style). Text is never read as a formula."""
    is_polar = ax.name == "polar"
    make_readable(ax.set_title(title, loc="left", fontsize=10, parse_math=False, pad=22 if is_polar else 6))
    if simulated:
        ax.set_title("SIMULATED", loc="right", fontsize=8, color="#B00020", weight="bold", pad=22 if is_polar else 6)
    if handles := [Line2D([], [], color=c, linestyle=style, label=short(text)) for text, c, style in keys]:
        place = (1.14 if is_polar else 1.01, 1)
        legend = ax.legend(
            handles,
            [h.get_label() for h in handles],
            loc="upper left",
            bbox_to_anchor=place,
            fontsize=8,
            frameon=False,
            ncols=1 + (len(handles) - 1) // 14,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
            make_readable(text)
    ax.tick_params(labelsize=8)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_fontsize(9)
    result: Axes = ax
    return result


def draw(plot: Callable[..., Any], result: object, **options: Any) -> Figure:
    polar = options.get("polar", (plot.__kwdefaults__ or {}).get("polar", False))
    figure = Figure(figsize=(6.0, 4.4 if polar else 3.3), layout="constrained")
    plot(result, figure.add_subplot(polar=polar), **options)
    return figure


def render(
    plot: Callable[..., Any], result: object, file_format: str, is_signed: bool = True, /, **options: Any
) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure = draw(plot, result, **options)
        if is_signed and (serial := getattr(result, "serial", None)):
            make_readable(figure.supxlabel(short(serial, 60), x=0.99, ha="right", fontsize=7, parse_math=False))
        figure.savefig(buffer, format=file_format, dpi=170)
    return buffer.getvalue()


def render_for_page(plot: Callable[..., Any], result: object, **options: Any) -> bytes:
    """SVG whose text stays text."""
    with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return render(plot, result, "svg", False, **options)
