"""What the band says about a unit at one frequency: each path's gain, phase and slope, and what comes back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.model.data import Matrix
from butlerlab.model.units import UNKNOWN, Complexes, Flags, Floats, db, interpolate, max_known, mean_known, rms

_FINE_STEP = 0.02
"""Of the centre frequency. Over coarser steps, a phase may turn unseen."""
REACH = 0.2
"""The diagnosis looks this far to either side, as a share of the frequency. Beyond it no printed part works."""
_MOST_POINTS = 401
_WIDEST_WINDOW = 0.1
_WINDOW_DB = 0.25
"""The window ends where the paths' gains have moved apart by this much (RMS): reflections then bend the phases."""
_RIPPLE_REACH = 2 * math.sqrt(2)
"""From crest to trough of a ripple, over its RMS."""
_LEAST_SPAN = 0.005
_DEAD_DB = 10.0


@dataclass(frozen=True)
class Terms:
    """The unit's terms near one frequency, in a design's order. Unknown ones are NaN."""

    frequency_hz: Floats
    paths: Complexes
    """(frequency, port, antenna)"""
    has_gain: Flags
    has_phase: Flags
    sigma: Complexes
    backs: tuple[Complexes, Complexes]
    """Among the ports, and among the antennas: reflections and isolation that were measured with their phase."""
    back_sigma: Floats
    """Their RMS uncertainty, at each frequency."""


def near(matrix: Matrix, frequency_hz: float) -> Matrix:
    """The frequencies that the diagnosis uses, without what was only estimated."""
    sweep, stored_hz = matrix.certain(), matrix.sweep.frequency_hz
    first, last = np.searchsorted(stored_hz, frequency_hz * np.array([1 - REACH, 1 + REACH]))
    rows = np.arange(max(first - 1, 0), min(last + 1, len(stored_hz)))
    if len(rows) > _MOST_POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_POINTS).round().astype(int)]
    return Matrix(sweep.at_rows(rows), matrix.estimated, matrix.sigma[rows])


def terms_of(matrix: Matrix, ports: Sequence[int], antennas: Sequence[int], conjugate: bool = False) -> Terms:
    """With these of the matrix's labels as the ports, and those as the antennas."""
    sweep = matrix.sweep
    s = sweep.s.conj() if conjugate else sweep.s
    to, origin = np.array(antennas)[None, :], np.array(ports)[:, None]
    backwards = ~sweep.known[to, origin]
    to, origin = np.where(backwards, origin, to), np.where(backwards, to, origin)

    def back(labels: Sequence[int]) -> Complexes:
        rows, columns = np.ix_(labels, labels)
        block = np.where((sweep.has_gain & sweep.has_phase)[rows, columns], s[:, rows, columns], UNKNOWN)
        return mean_known(np.array([block, block.swapaxes(1, 2)]), 0)

    flags = sweep.has_gain[to, origin], sweep.has_phase[to, origin]
    errors = np.abs(s) * matrix.sigma.real * math.sqrt(2)
    errors[:, to, origin] = errors[:, origin, to] = np.nan
    backs, back_sigma = (back(ports), back(antennas)), np.nan_to_num(rms(errors, (1, 2)))
    return Terms(sweep.frequency_hz, s[:, to, origin], *flags, matrix.sigma[:, to, origin], backs, back_sigma)


def dead_paths(loss_db: Floats) -> Flags:
    """Those far below the strongest quarter."""
    known = loss_db[~np.isnan(loss_db)]
    return np.asarray(loss_db > (np.percentile(known, 25) if len(known) else 0) + _DEAD_DB)


@dataclass(frozen=True)
class Reading:
    """Arrays are shaped (port, antenna), and NaN for a path that is unknown or dead.

    Phases and slopes leave out a part that is common to all paths. Slopes are in degrees per 100 % of frequency.
    """

    frequency_hz: float
    gain_db: Floats
    phase_deg: Floats
    slope_deg: Floats
    sigma_db: Floats
    sigma_deg: Floats
    slope_sigma_deg: float
    delay_deg: float
    """The lag of the common delay at this frequency; NaN if the points are too far apart to tell."""
    dead: Flags
    dead_db: float
    """How far the strongest dead path is below the usual one."""
    paths: Complexes
    backs: tuple[Complexes, Complexes]
    """These two are as stored, at the nearest frequency."""
    back_sigma: float
    worst_back: float
    """The largest term that comes back, where that is least."""

    def phases_only(self) -> Reading:
        ports, antennas = (np.full_like(back, UNKNOWN) for back in self.backs)
        return replace(self, gain_db=np.full_like(self.gain_db, np.nan), backs=(ports, antennas))

    @property
    def has_gains(self) -> bool:
        return not np.isnan(self.gain_db).all()


def _window(x: Floats, gain_db: Floats, nearest: int, bench_db: float) -> slice:
    """The points around the nearest over which the unit keeps its character; at least its neighbours.

    The bench's own ripple must not end it: over less than a period, that looks like a cable's slope.
    """
    moved = (gain_db - gain_db[nearest]).reshape(len(x), -1)
    apart_db = np.nan_to_num(rms(moved - mean_known(moved, 1)[:, None], 1))
    noise_db = float(np.median(np.abs(np.diff(apart_db)))) if len(x) > 20 else 0.0
    floor_db = min(np.delete(apart_db, nearest).min(), 10 * noise_db) if len(x) > 20 else 0.0
    outside = (apart_db > max(_WINDOW_DB, _RIPPLE_REACH * bench_db) + 2 * floor_db) | (np.abs(x) > _WIDEST_WINDOW)
    reach = np.abs(x[outside]).min(initial=np.inf)
    inside = np.flatnonzero(np.abs(x) < reach)
    first, last = inside.min(initial=nearest), inside.max(initial=nearest)
    return slice(max(min(first, nearest - 1), 0), min(max(last, nearest + 1) + 1, len(x)))


@dataclass(frozen=True)
class _Curve:
    value: Floats
    slope: Floats
    scatter: float
    """Of the points about a parabola."""
    bend: float
    """Of the points about a straight line."""


def _curve(x: Floats, values: Floats) -> _Curve:
    """The value at x = 0 from a parabola, and the slope from a straight line."""
    flat = values.reshape(len(x), -1)
    fits = []
    for terms in (min(3, len(x)), min(2, len(x))):
        basis = np.vander(x, terms, increasing=True)
        coefficients = np.linalg.pinv(basis) @ flat
        fits.append((coefficients, float(np.nan_to_num(rms(flat - basis @ coefficients)))))
    (parabola, scatter), (line, bend) = fits
    slope = line[1] if np.ptp(x) >= _LEAST_SPAN else np.full(flat.shape[1], np.nan)
    return _Curve(parabola[0].reshape(values.shape[1:]), slope.reshape(values.shape[1:]), scatter, bend)


def read(terms: Terms, frequency_hz: float, ideal_db: Floats) -> Reading:
    x = terms.frequency_hz / frequency_hz - 1
    nearest = int(np.abs(x).argmin())
    here = interpolate(terms.frequency_hz, terms.paths, frequency_hz)[0]
    loss_db = np.where(terms.has_gain, ideal_db - db(here), np.nan)
    dead = dead_paths(loss_db)
    paths = np.where(dead, UNKNOWN, terms.paths)
    gain_db = np.where(terms.has_gain, db(paths), np.nan)
    sigma = np.nan_to_num(terms.sigma[nearest])
    window = _window(x, gain_db, nearest, float(db(math.e) * rms(sigma.real)))
    x, phased = x[window], np.where(terms.has_phase, paths[window], UNKNOWN)

    # Unwrap each path against what all paths do, which may be most of a turn from one point to the next.
    steps = np.exp(1j * np.angle(phased[1:] * phased[:-1].conj()))
    common = np.angle(np.nansum(steps, axis=(1, 2)))
    own = np.angle(steps * np.exp(-1j * common)[:, None, None])
    phase = _curve(x, np.degrees(np.cumsum(np.concatenate([np.angle(phased[:1]), own]), axis=0)))
    gain = _curve(x, gain_db[window] - mean_known(gain_db[window], (1, 2))[:, None, None])
    level_db = _curve(x, mean_known(gain_db[window], (1, 2))[:, None]).value

    is_fine = len(x) > 1 and np.diff(x).max() < _FINE_STEP and np.abs(common).max() < math.pi / 2
    worst_back = max_known(np.abs(np.concatenate([back.reshape(len(back), -1) for back in terms.backs], axis=1)), 1)
    return Reading(
        frequency_hz,
        gain.value + level_db,
        phase.value,
        phase.slope,
        np.hypot(db(math.e) * sigma.real, gain.scatter),
        np.hypot(np.degrees(sigma.imag), phase.scatter),
        phase.bend / max(float(np.std(x)), _LEAST_SPAN),
        -math.degrees(common.sum()) / float(np.ptp(x)) if is_fine else math.nan,
        dead,
        float(loss_db[dead].min() - np.nanmedian(loss_db[~dead])) if dead.any() else math.nan,
        np.where(terms.has_gain & terms.has_phase, paths[nearest], UNKNOWN),
        (terms.backs[0][nearest], terms.backs[1][nearest]),
        float(terms.back_sigma[nearest]),
        float(np.nan_to_num(-max_known(-worst_back))),
    )
