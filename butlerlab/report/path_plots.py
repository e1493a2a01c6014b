"""Plots of the matrix. Each takes a result and, optionally, the axes to draw on; and returns the axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from butlerlab.analysis.lot import Comparison
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.result import Analysis
from butlerlab.model.units import Floats, max_known
from butlerlab.report.style import COLOURS, DASHES, GREY, axes, colour, finish, require, short

_Key = tuple[str, str, Any]


def _band(result: Analysis) -> PathFigures:
    require(result._detail.band, "paths")
    assert result._detail.band is not None
    return result._detail.band


def _over_frequency(
    result: Analysis,
    ax: Axes | None,
    values: Floats,
    styles: Sequence[tuple[str, Any]],
    label: str,
    bounds: Sequence[float],
) -> tuple[Axes, list[_Key]]:
    """One line for each column, the frequency of the analysis, and the limits over their band."""
    require(np.isfinite(values).any(), label.split(" (")[0].lower())
    drawn, ghz, limits = axes(ax), _band(result).frequency_hz / 1e9, result._detail.limits
    for column, (line_colour, dashes) in zip(values.reshape(len(ghz), -1).T, styles, strict=True):
        drawn.plot(ghz, column, color=line_colour, linestyle=dashes, linewidth=1.1, marker="o" if len(ghz) == 1 else "")
    drawn.axvline(result._detail.frequency_hz / 1e9, color=GREY, linewidth=0.6)
    for bound in bounds:
        assert limits is not None
        span = np.array(limits.band or [limits.frequency or result._detail.frequency_hz] * 2) / 1e9
        drawn.plot(
            span,
            [bound, bound],
            color="black",
            linewidth=2.2,
            marker="" if limits.band else "_",
            markersize=14,
            markeredgewidth=2.2,
        )
    drawn.set(xlabel="Frequency (GHz)", ylabel=label)
    drawn.ticklabel_format(useOffset=False)
    drawn.grid(alpha=0.25)
    return drawn, [("limit", "black", "-")] if bounds else []


def _bound(result: Analysis, name: str) -> list[float]:
    limits = result._detail.limits
    return [limits.bounds[name]] if limits and name in limits.bounds else []


def _path_styles(result: Analysis) -> tuple[list[tuple[str, Any]], list[_Key]]:
    design = result._detail.design
    dashes = [DASHES[index % len(DASHES)] for index in range(len(design.antennas))]
    keys: list[_Key] = [(port, colour(result, port), "-") for port in design.ports]
    keys += [(antenna, GREY, style) for antenna, style in zip(design.antennas, dashes, strict=True)]
    return [(colour(result, port), style) for port in design.ports for style in dashes], keys


def plot_gain(result: Analysis, ax: Axes | None = None) -> Axes:
    """Each path's gain against frequency. The limit is that on a port's mean loss."""
    styles, keys = _path_styles(result)
    ideal_db = float(result._detail.design.ideal_db.mean())
    bounds = [ideal_db - loss for loss in _bound(result, "max_excess_loss_db")]
    drawn, more = _over_frequency(result, ax, _band(result).gain_db, styles, "Gain (dB)", bounds)
    return finish(drawn, "Gain of each path", result.simulated, keys + more)


def plot_phase_error(result: Analysis, ax: Axes | None = None, *, fitted: bool = False) -> Axes:
    """Each path's `error_deg`, or its `fitted_error_deg`, against frequency."""
    band, (styles, keys) = _band(result), _path_styles(result)
    bounds = [
        sign * b
        for b in _bound(result, "max_fitted_error_deg" if fitted else "max_phase_error_deg")
        for sign in (1, -1)
    ]
    values = band.fitted_error_deg if fitted else band.error_deg
    drawn, more = _over_frequency(result, ax, values, styles, "Phase error (°)", bounds)
    return finish(drawn, "Fitted phase error" if fitted else "Phase error", result.simulated, keys + more)


def plot_steps(result: Analysis, ax: Axes | None = None, *, error: bool = False) -> Axes:
    """The phase between adjacent antennas against frequency, over its ideal in grey; or its `error`."""
    band, design = _band(result), result._detail.design
    dashes = [DASHES[index % len(DASHES)] for index in range(len(design.adjacent))]
    styles = [(colour(result, port), style) for port in design.ports for style in dashes]
    keys: list[_Key] = [(port, colour(result, port), "-") for port in design.ports]
    if len(dashes) <= len(DASHES):
        keys += [(f"{a} to {b}", GREY, style) for (a, b), style in zip(design.adjacent, dashes, strict=True)]
    if error:
        bounds = [sign * bound for bound in _bound(result, "max_step_error_deg") for sign in (1, -1)]
        drawn, more = _over_frequency(result, ax, band.step_error_deg, styles, "Step error (°)", bounds)
        return finish(drawn, "Error of the phase between adjacent antennas", result.simulated, keys + more)
    drawn, _ = _over_frequency(result, ax, band.step_deg, styles, "Phase step (°)", [])
    for ideal_deg in result.steps["ideal_deg"].dropna().unique():
        drawn.axhline(ideal_deg, color=GREY, linewidth=0.6, zorder=1)
    return finish(drawn, "Phase between adjacent antennas", result.simulated, keys)


def plot_return_loss(result: Analysis, ax: Axes | None = None) -> Axes:
    """Return loss of each port and antenna against frequency."""
    band, design = _band(result), result._detail.design
    labels, values = band.return_loss_db(certain=False)
    keys = [(label, colour(result, label), "-" if label in design.ports else "--") for label in labels]
    drawn, more = _over_frequency(
        result, ax, values, [key[1:] for key in keys], "Return loss (dB)", _bound(result, "min_return_loss_db")
    )
    shown = [key for key, column in zip(keys, values.T, strict=True) if np.isfinite(column).any()]
    title = "Return loss (rough: through switches)" if np.diagonal(band.estimated).any() else "Return loss"
    return finish(drawn, title, result.simulated, shown + more)


def plot_isolation(result: Analysis, ax: Axes | None = None) -> Axes:
    """Isolation between ports, and between antennas, against frequency. The 12 worst pairs are drawn."""
    pairs, values = _band(result).isolation_db()
    worst_db = -max_known(-values, 0)
    shown = sorted(index for index in np.argsort(worst_db)[:12] if np.isfinite(worst_db[index]))
    design = result._detail.design
    places = {label: place for side in (design.ports, design.antennas) for place, label in enumerate(side)}
    keys = [
        (pairs[i], colour(result, pairs[i].split("-")[0]), DASHES[(places[pairs[i].split("-")[1]] - 1) % len(DASHES)])
        for i in shown
    ]
    drawn, more = _over_frequency(
        result, ax, values[:, shown], [key[1:] for key in keys], "Isolation (dB)", _bound(result, "min_isolation_db")
    )
    return finish(drawn, "Isolation", result.simulated, keys + more)


def plot_errors(result: Analysis, ax: Axes | None = None, *, fitted: bool = False) -> Axes:
    """The table of phase errors in degrees, antennas against ports, coloured by error."""
    design = result._detail.design
    column = result.paths["fitted_error_deg" if fitted else "error_deg"]
    require(column.notna().any(), "phases")
    errors = column.to_numpy().reshape(len(design.ports), -1).T
    drawn, scale = axes(ax), 1.6 * max(float(max_known(np.abs(errors))), 10.0)
    drawn.imshow(errors, cmap="PuOr_r", vmin=-scale, vmax=scale, aspect="auto")
    for (row, place), error in np.ndenumerate(errors):
        drawn.text(place, row, "" if np.isnan(error) else f"{error:+z.1f}", ha="center", va="center", fontsize=9)
    drawn.set_xticks(range(len(design.ports)), design.ports)
    drawn.set_yticks(range(len(design.antennas)), design.antennas)
    return finish(drawn, "Fitted phase error (°)" if fitted else "Phase error (°)", result.simulated)


def plot_spread(comparison: Comparison, ax: Axes | None = None, *, quantity: str = "fitted_error_deg") -> Axes:
    """Every unit's `quantity` (or "gain_db", or "error_deg") on each path. Outliers are ringed."""
    paths = comparison.paths
    require(quantity in paths and paths[quantity].notna().any(), quantity)
    names = paths["port"] + "-" + paths["antenna"]
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    ports = list(dict.fromkeys(paths["port"]))
    drawn = axes(ax)
    drawn.scatter(
        names.map(places),
        paths[quantity],
        s=14,
        alpha=0.7,
        c=[COLOURS[ports.index(p) % len(COLOURS)] for p in paths["port"]],
    )
    odd = comparison.outliers[comparison.outliers["quantity"] == quantity]
    drawn.scatter(
        [places[f"{p}-{a}"] for p, a in zip(odd["port"], odd["antenna"], strict=True)],
        odd["value"],
        s=70,
        facecolors="none",
        edgecolors="black",
    )
    every = 1 + (len(places) - 1) // 24
    drawn.set_xticks(list(places.values())[::every], [short(name) for name in places][::every], rotation=90)
    drawn.set_ylabel({"gain_db": "Gain (dB)", "error_deg": "Phase error (°)"}.get(quantity, "Fitted phase error (°)"))
    drawn.grid(alpha=0.25)
    return finish(drawn, f"{paths['unit'].nunique()} units on each path", comparison.simulated)
