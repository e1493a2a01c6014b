"""Maps of the whole sphere."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from butlerlab.analysis.beams import grids
from butlerlab.analysis.beams.spheres import beams_together
from butlerlab.analysis.result import Analysis
from butlerlab.model.sphere import Sphere
from butlerlab.model.units import Floats, wrap_deg
from butlerlab.report.style import axes, colour, finish, require, short

_DEPTH_DB = 30
_CONTOURS_DB = (-10, -3)


def best_source(result: Analysis) -> str:
    sources = {one.source for one in result._detail.maps}
    return next((source for source in ("measured", "synthesized", "element") if source in sources), "measured")


def _picture(ax: Any, sphere: Sphere, values: Floats, **colours: Any) -> Any:
    """Each sample fills its cell, and what was not measured stays blank."""
    phi_deg, theta_deg = np.arange(0.25, 360, 0.5), np.arange(0.25, 180, 0.5)
    around = np.abs(wrap_deg(phi_deg[:, None] - sphere.phi_deg))
    down = np.abs(theta_deg[:, None] - sphere.theta_deg)
    is_near = np.outer(
        down.min(axis=1) <= 0.75 * np.median(np.diff(sphere.theta_deg)),
        around.min(axis=1) <= 0.75 * np.median(np.diff(sphere.phi_deg)),
    )
    image = np.where(is_near, values[np.ix_(down.argmin(axis=1), around.argmin(axis=1))], np.nan)
    ax.set(xticks=range(0, 361, 45), yticks=range(0, 181, 45), xlabel="Phi (°)", ylabel="Theta (°)")
    return ax.imshow(image, extent=(0, 360, 180, 0), aspect="auto", interpolation="nearest", **colours)


def _title(source: str) -> str:
    return "ideal array factor" if source == "ideal" else source


def plot_map(result: Analysis, ax: Axes | None = None, *, port: str | None = None, source: str | None = None) -> Axes:
    """One pattern's level over the sphere. `source="ideal"` gives its array factor."""
    source = source or best_source(result)
    found = [
        one
        for one in result._detail.maps
        if one.source == source and port in (None, one.port) and grids.is_surface(one.sphere)
    ]
    require(found, "such sphere")
    drawn, level_db = axes(ax), found[0].level_db
    image = _picture(drawn, found[0].sphere, level_db - np.nanmax(level_db), vmin=-_DEPTH_DB, vmax=0, cmap="viridis")
    bar = drawn.figure.colorbar(image, ax=drawn)
    bar.set_label("dB from the peak", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return finish(drawn, f"{short(found[0].port)}: {_title(source)}", result.simulated)


def plot_coverage(result: Analysis, ax: Axes | None = None, *, source: str | None = None) -> Axes:
    """The best beam in each direction, with the lines at which it is 3 and 10 dB below the highest peak."""
    source = source or best_source(result)
    beams = beams_together(result._detail.maps, source)
    require(beams, "set of beams over the sphere")
    is_comparable = all(scan.comparable for scan in result._detail.scans.values())
    require(is_comparable or source == "ideal", "thru by which the beams' levels could be compared")
    sphere, levels_db, drawn = beams[0].sphere, np.array([one.level_db for one in beams]), axes(ax)
    best_db = levels_db.max(axis=0) - np.nanmax(levels_db)
    best = np.where(np.isnan(best_db), np.nan, np.nan_to_num(levels_db.round(6), nan=-np.inf).argmax(axis=0))
    colours = [colour(result, one.port) for one in beams]
    _picture(drawn, sphere, best, vmin=-0.5, vmax=len(beams) - 0.5, cmap=ListedColormap(colours), alpha=0.6)
    phi_deg, closed_db = sphere.phi_deg, best_db
    if phi_deg[0] + 360 - phi_deg[-1] < 2 * np.median(np.diff(phi_deg)):
        phi_deg, closed_db = np.append(phi_deg, phi_deg[0] + 360), np.column_stack([best_db, best_db[:, 0]])
    drawn.contour(
        phi_deg, sphere.theta_deg, closed_db, _CONTOURS_DB, colors="black", linestyles=[":", "-"], linewidths=1
    )
    drawn.set(xlim=(0, 360), ylim=(180, 0))
    keys = [(one.port, own, "-") for one, own in zip(beams, colours, strict=True)]
    keys += [("-3 dB", "black", "-"), ("-10 dB", "black", ":")]
    return finish(drawn, f"Best beam: {_title(source)}", result.simulated, keys)
