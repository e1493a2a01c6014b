"""The waves that the antennas really get, from fitting the beams on the element patterns.

Against the conducted matrix, they show the jumpers: beam p is g[p]·Σ w[p, n]·c[n]·F[to[n]], where w is the matrix, c[n]
the jumper on its output n, and to[n] the antenna on which that ends.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from butlerlab.analysis.beams.stages import series_for
from butlerlab.analysis.correct.mount import path_phase
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, db, rms

_FITS = 0.25
"""The most that a fit may leave of the beams (-12 dB). Beyond it, the two scans are not of one set-up."""
_CLEARLY = 0.5
"""Another explanation has to leave less than this share of what the plain one does."""
_LEAST_DEG, _LEAST_DB, _DEAD_DB, _SIGMAS = 8.0, 1.0, 15.0, 3.0
"""Waves that bounce between the matrix and the array change a feed by a few degrees, which is no fault."""
_WORST_CONDITION = 100.0


@dataclass(frozen=True)
class Feeds:
    to: tuple[int, ...]
    jumpers: Complexes
    """Relative to the usual one."""
    sigma: float
    """Of a jumper's log, from how the ports disagree."""
    turn_deg: float
    """What the beams' azimuths have more than the elements'."""

    @property
    def crossed(self) -> int:
        """How many jumpers end on another antenna than their own."""
        return sum(place != to for place, to in enumerate(self.to))

    def applied(self, weights: Complexes) -> Complexes:
        fed = np.zeros_like(weights)
        fed[..., list(self.to)] = weights * self.jumpers
        return fed


def _elements_at(
    scan: CorrectedScan, names: Sequence[str], frequency_hz: float
) -> Callable[[Floats], Complexes] | None:
    fields = [scan.at(name, frequency_hz) for name in names]
    series = [
        series_for(scan.patterns[name].azimuth_deg, field, frequency_hz, scan.noise[name])
        for name, field in zip(names, fields, strict=True)
    ]
    if not all(series):
        return None
    return lambda angles: np.array([own.at(field, angles) for own, field in zip(series, fields, strict=True) if own])


def _excitation(beams: Complexes, elements: Complexes) -> tuple[Complexes, Complexes]:
    """(port, antenna), and what it leaves of the beams."""
    found = np.linalg.lstsq(elements.T, beams.T, rcond=None)[0].T.astype(np.complex128)
    return found, (beams - found @ elements) / rms(beams)


def _aligned(
    angles: Floats, beams: Complexes, elements_at: Callable[[Floats], Complexes], starts_m: Sequence[Floats], hz: float
) -> tuple[Complexes, float]:
    """The elements as they would have been in the beams' scan: the array may have been turned, or mounted anew."""

    def moved(by: Floats) -> Complexes:
        return elements_at(angles - by[0]) * path_phase(angles, by[1:] / 1000, hz)

    def left(by: Floats) -> Floats:
        return _excitation(beams, moved(by))[1].ravel().view(float)

    unmoved = np.zeros(3)
    best = min(
        (scipy.optimize.least_squares(left, [0, *1000 * start], max_nfev=15).x for start in starts_m),
        key=lambda by: rms(left(by)),
    )
    best = best if rms(left(best)) < _CLEARLY * rms(left(unmoved)) else unmoved
    return moved(best), float(best[0])


def _jumpers(found: Complexes, weights: Complexes) -> tuple[Complexes, float]:
    """With a free factor for each port, since the beams may have no thru; and the share that this leaves."""
    _, sizes, jumpers = np.linalg.svd(found * np.exp(-1j * np.angle(weights)) / np.maximum(np.abs(weights), 1e-9))
    return jumpers[0], float(np.linalg.norm(sizes[1:]) / sizes[0])


def _crossings(found: Complexes, weights: Complexes) -> list[tuple[int, ...]]:
    """Every exchange of two, and whatever order the beams suggest if they share one reference."""
    count = weights.shape[1]
    orders = [tuple(scipy.optimize.linear_sum_assignment(-np.abs(np.linalg.pinv(weights) @ found))[1].tolist())]
    for one, other in itertools.combinations(range(count), 2):
        orders.append(tuple({one: other, other: one}.get(place, place) for place in range(count)))
    return orders


def fit_feeds(
    design: Design, weights: Complexes, beams: CorrectedScan, elements: CorrectedScan, frequency_hz: float
) -> Feeds | None:
    """None where the data cannot tell, or the beams are no sum of these elements."""
    rows = [
        row
        for row, port in enumerate(design.ports)
        if port in beams.patterns and beams.patterns[port].has_phase and not np.isnan(weights[row]).any()
    ]
    # A path that the matrix does not pass says nothing about its jumper.
    rows = [row for row in rows if db(np.abs(weights[row]).min() / np.abs(weights[row]).max()) > -_DEAD_DB]
    if len(rows) < 2:
        return None
    ports, weights = [design.ports[row] for row in rows], weights[rows]
    elements_at = _elements_at(elements, design.antennas, frequency_hz)
    scans = [(beams, ports)] + ([] if elements_at else [(elements, list(design.antennas))])
    angles = np.array(sorted(set.intersection(*({*s.patterns[x].azimuth_deg} for s, labels in scans for x in labels))))
    angles = angles[:: max(len(angles) // 120, 1)]
    if len(angles) < 2 * len(design.antennas):
        return None
    fields = [
        np.array([scan.at(x, frequency_hz)[np.isin(scan.patterns[x].azimuth_deg, angles)] for x in labels])
        for scan, labels in scans
    ]
    if any(np.isnan(own).any() for own in fields):
        return None
    basis, turn_deg = fields[-1], 0.0
    if elements_at:
        starts_m = [np.zeros(2)]
        if beams.centre and elements.centre:
            starts_m.append(beams.centre.place_m - elements.centre.place_m)
        basis, turn_deg = _aligned(angles, fields[0], elements_at, starts_m, frequency_hz)
    found, left = _excitation(fields[0], basis)
    if rms(left) > _FITS or np.linalg.cond(basis) > _WORST_CONDITION:
        return None
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    straight = tuple(range(len(design.antennas)))
    crossed = min(_crossings(found, weights), key=lambda order: _jumpers(found[:, order], weights)[1])
    leaves = {order: _jumpers(found[:, order], weights)[1] for order in (straight, crossed)}
    to = crossed if leaves[crossed] < _CLEARLY * leaves[straight] and leaves[straight] > _FITS else straight
    if leaves[to] > _FITS:
        return None
    sigma = float(np.hypot(leaves[to], rms(left) / 2) / np.sqrt(len(rows)))
    return Feeds(to, _against_the_usual(_jumpers(found[:, to], weights)[0]), sigma, turn_deg)


def _against_the_usual(jumpers: Complexes) -> Complexes:
    """The usual jumper is the mean of those that are like the most typical one."""
    apart = np.abs(np.log(jumpers[:, None] / jumpers + 1e-12))
    typical = int(np.median(apart, axis=1).argmin())
    return np.asarray(jumpers / jumpers[apart[typical] < np.radians(_LEAST_DEG)].mean())


def check_feeds(
    design: Design, feeds: Feeds, frequency_hz: float, velocity_factor: float, looks_mirrored: bool
) -> list[Finding]:
    names, told = design.antennas, {}
    for name, jumper, to in zip(names, feeds.jumpers, feeds.to, strict=True):
        loss_db, lag_deg = -float(db(jumper)), -float(np.angle(jumper, deg=True))
        words = [f"ends on {names[to]}"] if names[to] != name else []
        if loss_db > _DEAD_DB:
            words.append(f"is dead ({min(loss_db, 60):.0f} dB down)")
        else:
            if abs(loss_db) > max(_LEAST_DB, _SIGMAS * float(db(np.e)) * feeds.sigma):
                words.append(f"loses {abs(loss_db):.1f} dB {'more' if loss_db > 0 else 'less'} than the others")
            if abs(lag_deg) > max(_LEAST_DEG, _SIGMAS * np.degrees(feeds.sigma)):
                length_mm = abs(lag_deg) / 360 * 1000 * velocity_factor * LIGHT_M_S / frequency_hz
                verb, size = ("lags", "long") if lag_deg > 0 else ("leads", "short")
                words.append(f"{verb} by {abs(lag_deg):.1f}°, as if {length_mm:.1f} mm too {size}")
        if words:
            told[name] = f"the jumper of {name} {' and '.join(words)}"
    if not told:
        return []
    message = (
        f"The antennas do not get what the matrix gives: {'; '.join(told.values())}. "
        "Look at the cables between the matrix and the array."
    )
    if feeds.crossed and looks_mirrored:
        message += " A table that turned the wrong way for the beams alone could look the same."
    return [Finding("feed-error", message, "fault", tuple(told))]
