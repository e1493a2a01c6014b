"""Put the sweeps of a continuous pass onto the angle grid, giving every frequency point its own angle."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from butlerlab.model.data import Pattern, Scan, Track
from butlerlab.model.sphere import View
from butlerlab.model.units import UNKNOWN, Complexes, Flags, Floats

_WIDEST_GAP_STEPS = 2.0
_MOST_DOUBT_STEPS = 0.15
"""Beyond the usual doubt in timing, which goes into the angular uncertainty."""


def cubic(x: Floats, y: Complexes, wanted: Floats) -> Complexes:
    """Through the four samples around each wanted place. `x` rises."""
    first = np.clip(np.searchsorted(x, wanted) - 2, 0, len(x) - 4)
    result = np.zeros(len(wanted), dtype=complex)
    for own in range(4):
        others = [x[first + other] for other in range(4) if other != own]
        result += y[first + own] * np.prod([(wanted - at) / (x[first + own] - at) for at in others], axis=0)
    return result


@dataclass(frozen=True)
class _Stretch:
    """Sweeps without a gap, by rising table angle: `angle_deg` is shaped (sweep, frequency)."""

    rows: np.ndarray
    angle_deg: Floats
    sigma_deg: Floats

    def covers(self, table_deg: Floats) -> Flags:
        return np.asarray((table_deg >= self.angle_deg[0].max()) & (table_deg <= self.angle_deg[-1].min()))


def _stretches(track: Track, step_deg: float) -> list[_Stretch]:
    speed, limit_deg = abs(track.velocity_deg_s), _MOST_DOUBT_STEPS * step_deg
    # A read-back is good to half its round trip and half a motor step. One that came late is left out.
    if len(track.readbacks) < 3:
        return []
    doubt = speed * (track.readbacks[:, 1] - track.readbacks[:, 0]) / 2
    usable = doubt <= np.median(doubt) + limit_deg
    times, angles = track.readbacks[usable, :2].mean(axis=1), track.readbacks[usable, 2]
    doubt = np.hypot(doubt[usable], track.resolution_deg / 2)
    travel = track.velocity_deg_s * np.diff(times)
    stray = np.abs(np.diff(angles) - travel)
    steady = stray <= doubt[:-1] + doubt[1:] + np.minimum(0.02 * np.abs(travel), limit_deg)
    # The sweep lies somewhere in its window; it is taken to lie in the middle.
    window_s = track.windows_s[:, 1] - track.windows_s[:, 0]
    busy_s = np.minimum(window_s, track.sweep_time_s * track.averages)
    slack = speed * (window_s - busy_s) / 2
    start, end = (np.searchsorted(times, track.windows_s[:, side]) - 1 for side in (0, 1))
    inside = (start >= 0) & (end < len(steady))
    start, end = np.clip(start, 0, len(steady) - 1), np.clip(end, 0, len(steady) - 1)
    unsteady = np.concatenate([[0], np.cumsum(~steady)])
    rows = np.flatnonzero(inside & (unsteady[end + 1] == unsteady[start]) & (slack <= np.median(slack) + limit_deg))
    rows = rows[:: 1 if track.velocity_deg_s > 0 else -1]
    progress = (np.arange(len(track.frequency_hz)) + 0.5) / len(track.frequency_hz) - 0.5
    point_s = track.windows_s[rows].mean(axis=1)[:, None] + np.outer(busy_s[rows] / track.averages, progress)
    angle = np.interp(point_s, times, angles)
    sigma = np.sqrt((slack**2 + doubt[start] ** 2) / 3)[rows]
    spacing = np.diff(angle[:, 0])
    breaks = (
        np.flatnonzero((spacing > _WIDEST_GAP_STEPS * step_deg) | (np.diff(angle, axis=0).min(axis=1, initial=1) <= 0))
        + 1
    )
    parts = [part for part in np.split(np.arange(len(rows)), breaks) if len(part) >= 4]
    return [_Stretch(rows[part], angle[part], sigma[part]) for part in parts]


def covered(track: Track, table_deg: Floats, step_deg: float) -> Flags:
    """Which of these table angles the track can give."""
    mask = np.zeros(len(table_deg), dtype=bool)
    for stretch in _stretches(track, step_deg):
        mask |= stretch.covers(table_deg)
    return mask


def gridded(scan: Scan) -> dict[str, Pattern]:
    """Every pattern of the scan. A sweep taken at rest wins over a resampled one."""
    patterns = dict(scan.patterns)
    order = np.argsort(scan.azimuth_deg)
    azimuth_deg, table_deg = np.array(scan.azimuth_deg)[order], np.array(scan.table_deg)[order]
    for label in dict.fromkeys(track.label for track in scan.tracks):
        tracks = [track for track in scan.tracks if track.label == label]
        field = np.full((len(table_deg), len(tracks[0].frequency_hz)), UNKNOWN)
        sigmas: list[float] = []
        for track in tracks:
            for stretch in _stretches(track, scan.step_deg):
                mask = stretch.covers(table_deg)
                sigmas += stretch.sigma_deg.tolist()
                for point, values in enumerate(track.field[stretch.rows].T):
                    field[mask, point] = cubic(stretch.angle_deg[:, point], values, table_deg[mask])
        if at_rest := scan.patterns.get(label):
            field[np.searchsorted(azimuth_deg, at_rest.azimuth_deg)] = at_rest.field
        if sigmas and (have := ~np.isnan(field[:, 0])).any():
            sigma_deg = math.sqrt(np.mean(np.square(sigmas)))
            patterns[label] = Pattern(
                azimuth_deg[have],
                tracks[0].frequency_hz,
                field[have],
                True,
                tracks[0].leads,
                sigma_deg,
                View(quantity="S21"),
            )
    return {label: patterns[label] for label in dict.fromkeys([*scan.labels, *patterns]) if label in patterns}
