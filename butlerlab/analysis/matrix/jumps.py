"""Find jumps inside a sweep. A passive unit has none, so they are the measurement's or the file's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from butlerlab.analysis.matrix.assemble import path_indices, some
from butlerlab.model.data import Connection, Finding, Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import UNKNOWN, db, format_frequency, max_known

_EVEN = 0.05
"""Neighbouring steps differ by less than this share, except where the segments of a sweep meet."""
_LEAST = 0.1
"""In nepers and radians: about 0.9 dB, or 6°."""
_OVER_ROUGHNESS = 12.0
_NEIGHBOURS = 5
"""On either side. The median of their changes is the sweep's roughness there, be it noise or ripple."""
_STRONG = 0.3
"""Of the strongest path at that frequency. Near a null a sound path turns fast."""


@dataclass(frozen=True)
class Jump:
    port: str
    antenna: str
    from_hz: float
    to_hz: float
    size: complex
    """The log of the ratio between what came and what was due."""


def find_jumps(design: Design, matrix: Matrix, low_hz: float, high_hz: float) -> list[Jump]:
    """A step from one point to the next that is far from both the step before it and the step after it."""
    stored_hz = matrix.sweep.frequency_hz
    first, last = np.searchsorted(stored_hz, [low_hz, high_hz])
    rows = slice(max(first - _NEIGHBOURS, 0), last + _NEIGHBOURS)
    to, origin = path_indices(design)
    frequency_hz, paths = stored_hz[rows], matrix.sweep.s[rows][:, to, origin]
    if len(frequency_hz) < 2 * _NEIGHBOURS + 3:
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = paths[1:] / paths[:-1]
        changes = np.nan_to_num(np.log(steps[1:] / steps[:-1]), posinf=0, neginf=0)
    sizes = np.abs(changes)
    padded = np.pad(sizes, [(_NEIGHBOURS, _NEIGHBOURS - 1), (0, 0), (0, 0)], mode="reflect")
    roughness = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0), axis=-1)
    stands_out = np.minimum(sizes[:-1], sizes[1:]) > np.maximum(_LEAST, _OVER_ROUGHNESS * roughness)
    level = np.abs(paths) / np.fmax(max_known(np.abs(paths), (1, 2)), 1e-20)[:, None, None]
    is_strong = np.minimum(level[1:-2], level[2:-1]) > _STRONG
    gaps = np.diff(frequency_hz)
    is_even = np.abs(np.log(gaps[1:] / gaps[:-1])) < _EVEN
    is_judged = is_even[:-1] & is_even[1:] & (frequency_hz[2:-1] >= low_hz) & (frequency_hz[1:-2] <= high_hz)
    return [
        Jump(design.ports[p], design.antennas[a], frequency_hz[k + 1], frequency_hz[k + 2], changes[k, p, a])
        for k, p, a in np.argwhere(stands_out & is_strong & is_judged[:, None, None])
    ]


def without(matrix: Matrix, design: Design, jumps: Sequence[Jump]) -> Matrix:
    """The matrix with the paths that jump made unknown, since nothing says which side of a jump is right."""
    s = matrix.sweep.s.copy()
    for jump in jumps:
        ends = [design.labels.index(jump.port), design.labels.index(jump.antenna)]
        s[:, ends, ends[::-1]] = UNKNOWN
    return replace(matrix, sweep=replace(matrix.sweep, s=s))


def describe(jumps: Sequence[Jump], connections: Sequence[Connection]) -> Finding:
    by_path: dict[tuple[str, str], list[str]] = {}
    for jump in jumps:
        size = f"{np.degrees(jump.size.imag):+.0f}° and {db(np.exp(jump.size.real)):+z.1f} dB"
        between = f"{format_frequency(jump.from_hz)} to {format_frequency(jump.to_hz)}"
        by_path.setdefault((jump.port, jump.antenna), []).append(f"by {size} from {between}")
    told = []
    for path, places in by_path.items():
        names = [connection.name for connection in connections if {*path} <= {*connection.ports}]
        told.append(f"{'-'.join(path)} ({some(names, 2)}) jumps {', and '.join(places[:2])}")
    message = (
        f"{'; '.join(told[:3])}{f'; {len(told) - 3} more paths jump too' if len(told) > 3 else ''}. No unit does that: "
        "a cable moved, the VNA changed its range, or the file is damaged. Measure it again. "
        "A path that jumps is left out of the diagnosis."
    )
    return Finding("sweep-jump", message, doubts=("phase", "gain"))
