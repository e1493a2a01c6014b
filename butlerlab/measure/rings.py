"""The elevations and polarisations of a scan, and the order in which their revolutions are taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from butlerlab.model.bench import Bench, ElevationSettings
from butlerlab.model.errors import InputError

Elevations = str | float | Sequence[float] | None
_FIRST_DEG = 30.0
"""Most antennas are strong here and change with elevation, so a scan starts and ends here to show a slip."""
_FINEST_DEG = 0.1
_RINGS_IN_A_LAP = 4
"""Their check then costs 3 % of the time, and a slip about two minutes."""
_POLARISATIONS = {
    "both": ("theta", "phi"),
    "theta": ("theta",),
    "phi": ("phi",),
    "co": ("co",),
    "cross": ("cross",),
    "co,cross": ("co", "cross"),
}
_ALIASES = {"total": "both", "theta,phi": "both", "v": "theta", "h": "phi", "vertical": "theta", "horizontal": "phi"}
TURNED = ("phi", "cross")
"""These take the probe turned by 90°, or its second port."""


def parse_polarisations(text: str | None) -> tuple[str, ...]:
    if not text:
        return ()
    word = text.lower().replace(" ", "")
    if _ALIASES.get(word, word) not in _POLARISATIONS:
        raise InputError(f"--pol must be both, theta, phi, co, cross or co,cross; not {text!r}.")
    return _POLARISATIONS[_ALIASES.get(word, word)]


def _wanted_deg(given: str | float | Sequence[float]) -> list[float]:
    try:
        ends = [float(end) for end in (given.split(":") if isinstance(given, str) else np.atleast_1d(given))]
    except (TypeError, ValueError):
        ends = []
    if len(ends) == 1:
        ends = [ends[0], ends[0], 1.0]
    if len(ends) != 3 or not (abs(ends[0]) <= 90 and abs(ends[1]) <= 90 and _FINEST_DEG <= abs(ends[2]) <= 180):
        raise InputError(
            f"the elevation {given!r} cannot be read. Write FROM:TO:STEP within ±90, like -90:90:5, or one angle."
        )
    span_deg, step_deg = ends[1] - ends[0], abs(ends[2])
    count = math.floor(abs(span_deg) / step_deg + 1e-9) + 1
    return sorted(round(ends[0] + math.copysign(step_deg, span_deg) * place, 6) + 0.0 for place in range(count))


def elevation_grid(bench: Bench, given: Elevations) -> tuple[float, ...]:
    """In the order of travel: from the first one on, and then from the far end up to it. By default the horizon."""
    axis = bench.elevation
    if axis is None:
        if given is not None:
            raise InputError(
                '--elevation needs a second axis. Add [elevation] to the bench file, with model = "hand" or its '
                "controller and port; or start `butlerlab simulate` with --elevation shared."
            )
        return ()
    wanted_deg = _wanted_deg(0.0 if given is None else given)
    for elevation_deg in (wanted_deg[0], wanted_deg[-1]):
        if not axis.min_deg <= axis.tilt_deg(elevation_deg) <= axis.max_deg:
            raise InputError(
                f"an elevation of {elevation_deg:g}° needs its axis at {axis.tilt_deg(elevation_deg):g}°, beyond "
                f"its limits of {axis.min_deg:g}° to {axis.max_deg:g}°. "
                "Scan less, or widen elevation.min_deg or max_deg."
            )
    wanted_deg.sort(key=lambda own: axis.sign * axis.tilt_deg(own))  # in its direction, the axis needs no run-in
    first = int(np.abs(np.array(wanted_deg) - _FIRST_DEG).argmin())
    if first and (len(wanted_deg) - first) % 2:  # an odd ring would leave the table at its far end
        first -= 1
    return (*wanted_deg[first:], *wanted_deg[:first])


def laps(axis: ElevationSettings | None, elevations_deg: Sequence[float], azimuths: int) -> list[list[float | None]]:
    """The rings between two checks: taken out and back in turn."""
    if axis is None or not elevations_deg:
        return [[None]]
    size = len(elevations_deg) if azimuths == 1 else _RINGS_IN_A_LAP if axis.zigzag and not axis.is_by_hand else 1
    found: list[list[float | None]] = []
    for place, elevation_deg in enumerate(elevations_deg):
        goes_back = axis.sign * (axis.tilt_deg(elevation_deg) - axis.tilt_deg(elevations_deg[place - 1])) < 0
        if not found or len(found[-1]) == size or goes_back:
            found.append([])
        found[-1].append(elevation_deg)
    return found
