"""How one figure is distributed over a lot."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from butlerlab.analysis.lot import Comparison
from butlerlab.report.style import COLOURS, axes, finish, require
from butlerlab.report.words import FIGURES, Figure

OF_ANY_LOT = {
    "max_error_deg": Figure("Largest phase error", "°"),
    "rms_fitted_error_deg": Figure("RMS phase error", "°"),
    "excess_loss_db": Figure("Excess loss", " dB"),
}


def plot_distribution(comparison: Comparison, ax: Axes | None = None, *, figure: str = "max_error_deg") -> Axes:
    """A histogram of one figure over the units. `figure` is a limit's key, or a column like "max_error_deg"."""
    judged = comparison.limits[comparison.limits["limit"] == figure]
    require(len(judged) or figure in OF_ANY_LOT, f"figure {figure}")
    values = (judged["worst"] if len(judged) else comparison.units[figure]).astype(float).dropna()
    require(len(values), figure)
    words, drawn, bounds = (FIGURES | OF_ANY_LOT)[figure], axes(ax), judged["bound"].unique()
    low, high = min(*values, *bounds, values.mean() - 0.05), max(*values, *bounds, values.mean() + 0.05)
    edges = np.linspace(low - 0.04 * (high - low), high + 0.04 * (high - low), 25)
    if len(bounds):  # no bar straddles the limit
        edges = np.append(edges, 2 * edges[-1] - edges[-2]) - (edges[0] - bounds[0]) % (edges[1] - edges[0])
    drawn.hist(values, edges, color=COLOURS[0], edgecolor="white")
    for bound in bounds:
        drawn.axvline(bound, color="black", linewidth=1.2)
    drawn.yaxis.set_major_locator(MaxNLocator(integer=True))
    drawn.set(xlabel=f"{words.name} ({words.unit.strip()})", ylabel="Units")
    return finish(drawn, words.name, comparison.simulated, [("limit", "black", "-") for _ in bounds[:1]])
