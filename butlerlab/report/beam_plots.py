"""Plots of beams and elements. Each takes a result and, optionally, the axes to draw on; and returns the axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from butlerlab.analysis.correct import arrivals
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.result import Analysis
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import AZIMUTH
from butlerlab.model.units import Floats, db, format_frequency, max_known
from butlerlab.report.style import GREY, axes, colour, finish, require, short

_STYLES: dict[str, tuple[Any, float]] = {
    "ideal": (":", 1.1),
    "predicted": ("--", 1.1),
    "synthesized": ("-.", 1.1),
    "measured": ("-", 1.7),
    "simulated": ((0, (5, 1, 1, 1, 1, 1)), 1.1),
    "element": ("-", 1.5),
}
_DEPTH_DB = 30


def _line(azimuth_deg: Floats, level_db: Floats) -> tuple[Floats, Floats]:
    """Continued across 0°, and broken where angles are missing."""
    angles = np.concatenate([azimuth_deg[-1:] - 360, azimuth_deg, azimuth_deg[:1] + 360])
    levels = np.concatenate([level_db[-1:], level_db, level_db[:1]])
    holes = np.flatnonzero(np.diff(angles) > max(2.5 * np.median(np.diff(angles)), 1.0)) + 1
    return np.insert(angles, holes, np.nan), np.insert(levels, holes, np.nan)


def _angle_name(result: Analysis, ports: set[str]) -> str:
    scans = result._detail.scans.values()
    planes = {own.view.plane for scan in scans for label, own in scan.patterns.items() if label in ports}
    if planes <= {AZIMUTH}:
        return "Azimuth"
    if len(planes) > 1:
        return "Angle in each cut"
    (plane,) = planes
    return {"theta": f"Phi at {plane}", "phi": f"Theta at {plane}", "across": "Angle from the peak"}[plane.axis]


def _cuts(
    result: Analysis, ax: Axes | None, polar: bool, ports: Sequence[str] | None, sources: Sequence[str], title: str
) -> Axes:
    cuts = result.curves[result.curves["source"].isin(sources) & (result.curves["port"].isin(ports) if ports else True)]
    require(len(cuts), "such patterns")
    drawn = axes(ax, polar=polar)
    polar = drawn.name == "polar"
    top_db = 5 * np.ceil(cuts["level_db"].max() / 5 - 1e-6)
    floor_db = top_db - _DEPTH_DB - (0 if polar else 10)
    for (port, source), cut in cuts.groupby(["port", "source"], sort=False):
        angles, levels = _line(cut["azimuth_deg"].to_numpy(float), cut["level_db"].to_numpy(float))
        dashes, width = _STYLES[source]
        x, y = (np.radians(angles), np.maximum(levels, floor_db)) if polar else (angles, levels)
        drawn.plot(
            x, y, color=colour(result, port), linestyle=dashes, linewidth=width, marker="." if len(cut) < 12 else ""
        )
    mode, angle = result.processing["levels"], _angle_name(result, set(cuts["port"]))
    unit = (
        "dB from each peak"
        if mode == "relative"
        else "dBi"
        if mode == "dbi" or "element" in sources
        else "dB, compensated"
    )
    if polar:
        drawn.set_thetalim(0, 2 * np.pi)
        drawn.set_ylim(floor_db, top_db + 1)
        drawn.set_axisbelow(False)
        for label in drawn.set_rgrids(np.arange(top_db - 20, top_db + 1, 10), angle=10)[1]:
            label.set(ha="center", va="center", bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.6})
        drawn.set_xlabel(f"{angle}; level in {unit}")
    else:
        drawn.set(
            xlim=(0, 360),
            ylim=(floor_db, top_db + 2),
            xticks=range(0, 361, 45),
            xlabel=f"{angle} (°)",
            ylabel=f"Level ({unit})",
        )
    drawn.grid(alpha=0.3)
    keys = [(port, colour(result, port), "-") for port in dict.fromkeys(cuts["port"])]
    keys += [(source, GREY, _STYLES[source][0]) for source in dict.fromkeys(cuts["source"]) if source != "element"]
    at = f" at {format_frequency(result.frequency_hz)}" if result.frequency_hz else ""
    return finish(drawn, title + at, result.simulated, keys)


def plot_beams(
    result: Analysis,
    ax: Axes | None = None,
    *,
    polar: bool = True,
    ports: Sequence[str] | None = None,
    sources: Sequence[str] | None = None,
) -> Axes:
    """The ideal beams under the best that is known of the real ones, or the given `sources`. An `ax` sets `polar`."""
    present = set(result.beams["source"])
    best = [source for source in ("measured", "synthesized", "predicted") if source in present][:1]
    title = f"Beam {short(ports[0])}" if ports and len(ports) == 1 else "Beams"
    return _cuts(result, ax, polar, ports, sources or ["ideal", *best, "simulated"], title)


def plot_elements(result: Analysis, ax: Axes | None = None, *, polar: bool = True) -> Axes:
    """Each antenna's pattern inside the array."""
    return _cuts(result, ax, polar, None, ["element"], "Elements")


def _scan_of(result: Analysis, port: str | None) -> tuple[CorrectedScan, str]:
    found = [
        (scan, label) for scan in result._detail.scans.values() for label in scan.patterns if port in (None, label)
    ]
    require(found, "such pattern over frequency")
    scan, label = found[0]
    require(min(scan.patterns[label].field.shape) > 1, "such pattern over frequency")
    return scan, label


def _image(ax: Any, azimuth_deg: Floats, y: Floats, level_db: Floats, depth_db: float) -> None:
    """Levels shaped (angle, y), below their highest. Angles that were not measured stay blank."""
    step = float(np.median(np.diff(azimuth_deg)))
    angles = np.arange(0, 360.01, max(min(step / 2, 1.0), 0.25))
    distance = np.abs((angles[:, None] - azimuth_deg + 180) % 360 - 180)
    rows = slice(None, None, max(len(y) // 600, 1))
    image = np.where((distance.min(axis=1) <= 0.75 * step)[:, None], level_db[distance.argmin(axis=1), rows], np.nan)
    mesh = ax.pcolormesh(
        angles, y[rows], image.T - max_known(level_db), vmin=-depth_db, vmax=0, cmap="viridis", rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label("dB from the highest", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    ax.set(xlim=(0, 360), xticks=range(0, 361, 45))


def plot_angle_frequency(result: Analysis, ax: Axes | None = None, *, port: str | None = None) -> Axes:
    """One beam's level over azimuth and frequency. A gate's unreliable edges are hatched."""
    scan, label = _scan_of(result, port)
    pattern, drawn = scan.patterns[label], axes(ax)
    ghz = pattern.frequency_hz / 1e9
    _image(drawn, pattern.azimuth_deg, ghz, db(pattern.field), _DEPTH_DB)
    if scan.gate:
        low, high = ghz[scan.gate.reliable][[0, -1]]
        for edge in ((ghz[0], low), (high, ghz[-1])):
            drawn.axhspan(*edge, facecolor="none", edgecolor="white", hatch="///", linewidth=0)
    drawn.set(xlabel=f"{_angle_name(result, {label})} (°)", ylabel="Frequency (GHz)")
    return finish(drawn, f"{short(label)}: angle against frequency", result.simulated)


def plot_delay(result: Analysis, ax: Axes | None = None, *, port: str | None = None) -> Axes:
    """One beam's arrivals against azimuth before gating, with the gate. Leakage is a line that does not change."""
    scan, label = _scan_of(result, port)
    pattern = scan.ungated[label]
    try:
        delays_s, response = arrivals.delay_profile(arrivals.require_gateable([pattern]), pattern.field)
    except arrivals.Declined as reason:
        raise InputError(f"there is nothing to plot: {reason}.") from None
    level_db, delays_ns = db(response), delays_s * 1e9
    # Delays repeat, so the last tenth is shown below zero: that is where a thru moves early arrivals.
    early = len(delays_ns) // 10
    level_db, delays_ns = np.roll(level_db, early, axis=1), delays_ns - delays_ns[early]
    gate_ns = np.array([scan.gate.start_s, scan.gate.stop_s] if scan.gate else []) * 1e9
    range_ns = len(delays_ns) * (delays_ns[1] - delays_ns[0])
    if len(gate_ns) and gate_ns.mean() > delays_ns[-1]:
        gate_ns -= range_ns
    busy = np.concatenate([delays_ns[level_db.max(axis=0) > level_db.max() - 35], gate_ns])
    shown = (delays_ns >= busy.min() - 0.04 * range_ns) & (delays_ns <= busy.max() + 0.04 * range_ns)
    drawn = axes(ax)
    _image(drawn, pattern.azimuth_deg, delays_ns[shown], level_db[:, shown], 45)
    for edge_ns in gate_ns:
        drawn.axhline(edge_ns, color="white", linestyle="--", linewidth=1.2)
    drawn.set(xlabel=f"{_angle_name(result, {label})} (°)", ylabel="Delay (ns)")
    return finish(drawn, f"{short(label)}: arrivals{' and the gate' if scan.gate else ''}", result.simulated)
