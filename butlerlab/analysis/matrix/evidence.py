"""How far a reading is from a sound unit, in five independent kinds of evidence.

Each is a vector of departures from the design, with the covariance that a sound unit gives it: every part's
tolerance, spread over the paths through that part, plus the measurement's uncertainty. A cost is minus the log of
a probability, so a difference of 3 stands for odds of 20 to 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from butlerlab.analysis.matrix.faults import Change
from butlerlab.analysis.matrix.reading import Reading
from butlerlab.analysis.matrix.sites import CONNECTIONS, Site
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, Floats, mean_known, rms, wrap_deg

LOOSE_COST = 6.0
"""Of the hypothesis that the unit scatters more than its tolerances allow, by whatever factor fits."""
# Standard deviations in a sound unit. Those of phase are shares of the design's tolerance, chosen so that an error
# of that tolerance in one part is just too small to be named.
_CONNECTION_SHARE, _HYBRID_SHARE, _PATH_SHARE = 0.18, 0.22, 0.2
_CONNECTION_DB, _SPLIT_DB, _PATH_DB = 0.1, 0.2, 0.1
_LAYOUT_LOSS_SHARE = 0.1
_LAYOUT_SLOPE_DEG = 200.0
"""For each crossover that a line stands beside, and once more: it may match the phase and not the delay."""
_ASYMMETRY = 0.15
"""The share of that by which they may still differ, as the arms of a rat-race do."""
_LEAST_SLOPE_DEG, _UNKNOWN_SLOPE_DEG = 4.0, 40.0
_SLOPE_CAUTION = 1.5
"""A scatter that is judged from a handful of values may well be this much larger."""
_CONNECTOR, _INSIDE, _LEAK = 0.09, 0.04, 0.03
"""The RMS reflection of a connector and of a printed line, and the RMS of each term that comes back otherwise."""
_ALIKE = 0.8
"""Connectors of one type have much of their reflection in common. This share is each one's own."""
_USUAL_REFLECTION = {
    "hybrid": _INSIDE / 2,
    "ring": _INSIDE / 2,
    "port": _ALIKE * _CONNECTOR,
    "antenna": _ALIKE * _CONNECTOR,
    "cable": 2 * _CONNECTOR,
}
_BEST_CONNECTORS = 0.7
"""These are scaled to the unit's typical reflection, but to no less than this share."""
_CENTRE_SHARE = 0.003
"""How well a board's centre is found. Its paths differ in slope, so that much off centre they differ in phase."""
_BOUNCE = 0.1
"""A reflection meets others of about this size, and the two ripple every path."""
_CROSSOVER_LEAK = 0.015
"""What a printed crossover lets through to the wrong side, and so adds to another path."""
_FREE = 1e4
"""The standard deviation of what is not held against the unit, such as a phase common to a port."""
Vector = NDArray[Any]


def misfit(squares: Floats, count: int) -> Floats:
    """The cost of a sum of squares over `count` degrees of freedom: within the tolerances, or else loose."""
    if count <= 0:
        return np.zeros(np.shape(squares))
    loose = LOOSE_COST + count / 2 * (1 + np.log(np.maximum(squares / count, 1)))
    return np.asarray(np.minimum(squares / 2, loose))


@dataclass(frozen=True)
class Evidence:
    """Real departures that add up. `patterns` is shaped (site, term): what a unit change at each site does."""

    quantity: str
    """The field of `Change` that it shows."""
    values: Vector
    patterns: Vector
    weights: Vector
    """The inverse of the covariance."""
    weighted: Vector
    """The patterns times the weights."""
    count: int

    @classmethod
    def of(cls, quantity: str, values: Vector, patterns: Vector, covariance: Vector, free: int, **more: Any) -> Self:
        weights = np.linalg.inv(covariance) if len(values) else covariance
        return cls(quantity, values, patterns, weights, patterns.conj() @ weights, len(values) - free, **more)

    @cached_property
    def squares(self) -> float:
        return float(np.real(self.values.conj() @ self.weights @ self.values))

    @cached_property
    def cost(self) -> float:
        return float(misfit(np.array(self.squares), self.count))

    @property
    def is_loose(self) -> bool:
        return self.count > 0 and self.cost < self.squares / 2

    @cached_property
    def information(self) -> Floats:
        return np.asarray(np.maximum(np.real(np.sum(self.weighted * self.patterns, axis=1)), 1e-12))

    @cached_property
    def estimates(self) -> Vector:
        """For each site, the change that fits best."""
        return np.asarray(self.weighted @ self.values / self.information)

    @cached_property
    def rest(self) -> Floats:
        """For each site, the sum of squares that this leaves."""
        return np.asarray(np.maximum(self.squares - self.information * np.abs(self.estimates) ** 2, 0))

    def shows(self, change: Change) -> bool:
        return self.count > 0 and bool(np.count_nonzero(getattr(change, self.quantity)))

    def squares_with(self, sites: Vector, change: Change) -> Floats:
        """(site, size): the sum of squares if that site had that change."""
        miss = self._miss(self.estimates[sites, None], getattr(change, self.quantity))
        return np.asarray(self.rest[sites, None] + self.information[sites, None] * miss**2)

    def _miss(self, estimate: Vector, change: Floats) -> Floats:
        return np.asarray(estimate - change)

    def without(self, site: int, change: Change) -> Self:
        """What is left once a fault of one size is taken out."""
        return replace(self, values=self.values - getattr(change, self.quantity) * self.patterns[site])

    def blind_to(self, site: int) -> Self:
        """The evidence that holds whatever the change at this site is."""
        return self._blind(replace(self, values=self.values - self.estimates[site] * self.patterns[site]), site)

    def _blind(self, left: Self, site: int) -> Self:
        if self.information[site] < 1e-7:
            return self
        along = self.weighted[site]
        weights = self.weights - np.outer(along.conj(), along) / self.information[site]
        weighted = self.weighted - np.outer(self.weighted @ self.patterns[site], along) / self.information[site]
        return replace(left, weights=weights, weighted=weighted)


@dataclass(frozen=True)
class GainEvidence(Evidence):
    """A hybrid gives to the paths `beside` what it takes from the others."""

    beside: Vector

    def squares_with(self, sites: Vector, change: Change) -> Floats:
        squares = super().squares_with(sites, change)
        if not np.any(change.beside_db):
            return squares
        beside = self.beside[sites]
        weighted = beside @ self.weights
        overlap, own = (np.sum(weighted * other, axis=1)[:, None] for other in (self.patterns[sites], beside))
        left = (weighted @ self.values)[:, None] - overlap * change.gain_db
        return np.asarray(squares - 2 * change.beside_db * left + own * np.square(change.beside_db))

    def without(self, site: int, change: Change) -> Self:
        return replace(self, values=super().without(site, change).values - change.beside_db * self.beside[site])


@dataclass(frozen=True)
class PhaseEvidence(Evidence):
    """Phases repeat every turn. `values` has each port's own mean taken out, which `offsets_deg` keeps."""

    ports: Vector
    """(term, port): 1 where the term is that port's."""
    offsets_deg: Floats

    def _centred(self, values: Floats) -> tuple[Floats, Floats]:
        means = np.angle(np.exp(1j * np.radians(values)) @ self.ports, deg=True)
        return (values - means @ self.ports.T + 180) % 360 - 180, means

    def with_values(self, values: Floats) -> Self:
        centred, means = self._centred(values)
        return replace(self, values=centred, offsets_deg=self.offsets_deg + means)

    @cached_property
    def _fits(self) -> tuple[Floats, Floats]:
        """Find each site's turn on the circle first, so that the linear fit sees no wrap."""
        phasors = np.exp(1j * np.radians(self.values))
        inside = (self.patterns * phasors) @ self.ports
        rough = np.angle(np.sum(inside * np.conj(phasors @ self.ports - inside), axis=1), deg=True)
        left = self._centred(self.values - rough[:, None] * self.patterns)[0]
        fine = np.sum(self.weighted * left, axis=1) / self.information
        rest = np.sum(left @ self.weights * left, axis=1) - self.information * fine**2
        return rough + fine, np.maximum(rest, 0)

    @cached_property
    def estimates(self) -> Vector:
        return self._fits[0]

    @cached_property
    def rest(self) -> Floats:
        return self._fits[1]

    def _miss(self, estimate: Vector, change: Floats) -> Floats:
        miss = estimate - change
        return np.asarray(miss - 360 * np.rint(miss / 360))

    def without(self, site: int, change: Change) -> Self:
        return self.with_values(self.values - change.phase_deg * self.patterns[site])

    def blind_to(self, site: int) -> Self:
        return self._blind(self.with_values(self.values - self.estimates[site] * self.patterns[site]), site)


@dataclass(frozen=True)
class BackEvidence(Evidence):
    """Complex terms. A fault gives a reflection its size, and its unknown place on the line gives it any phase."""

    def squares_with(self, sites: Vector, change: Change) -> Floats:
        size, information = np.abs(self.estimates[sites, None]), self.information[sites, None]
        any_phase = np.log1p(2 * math.pi * information * size * change.reflection)
        return np.asarray(self.rest[sites, None] + information * (size - change.reflection) ** 2 + any_phase)

    def without(self, site: int, change: Change) -> Self:
        turn = np.exp(1j * np.angle(self.estimates[site]))
        return replace(self, values=self.values - change.reflection * turn * self.patterns[site])


class Tolerances:
    """What a design allows, as covariances over its paths. Rows of `patterns` are sites, and columns are paths."""

    def __init__(self, design: Design, sites: Sequence[Site]) -> None:
        self.design, self.sites = design, sites
        self.patterns = np.array([site.paths.ravel() for site in sites], dtype=float)
        nowhere = np.zeros_like(sites[0].paths)
        self.beside = np.array([(nowhere if s.beside is None else s.beside).ravel() for s in sites], dtype=float)
        self.ports = np.repeat(np.eye(len(design.ports)), len(design.antennas), axis=0)
        self.is_connection = np.array([site.kind in CONNECTIONS for site in sites])
        is_hybrid = np.array([site.kind == "coupled arms" for site in sites])
        self.connections = self._spread(self.patterns[self.is_connection])
        self.hybrids = self._spread((self.patterns - self.beside)[is_hybrid] / 2)
        mirrored_deg = design.ideal_deg - design.ideal_deg[::-1, ::-1]
        self.is_symmetric = bool(np.abs(wrap_deg(mirrored_deg - mirrored_deg[:, :1])).max() < 1)
        self.layout = self._layout()
        self.most_crossed = int(np.max(np.array([len(site.crossovers) for site in sites]) @ self.patterns))
        """The most printed crossovers on one path."""
        self.layout_slope_deg = _LAYOUT_SLOPE_DEG * (1 + max(len(site.crossovers) for site in sites))

    def _layout(self) -> Floats:
        """In a symmetric design a line and its mirror image are alike. The lines to the array are so in any design."""
        chosen = [index for index, site in enumerate(self.sites) if site.has_layout]
        own = self.patterns[chosen]
        paired = (own + own[:, ::-1]) / math.sqrt(2)
        if self.is_symmetric:
            return self._spread(paired)
        to_array = np.array([self.sites[index].kind == "antenna" for index in chosen], dtype=bool)
        return self._spread(np.where(to_array[:, None], paired, own)) + _ASYMMETRY**2 * self._spread(own)

    @staticmethod
    def _spread(patterns: Floats) -> Floats:
        return np.asarray(patterns.T @ patterns)


def _measured(sigma: Floats) -> Floats:
    """The covariance of the measurement. Half of it may be an antenna's lead, and so the same in all its paths."""
    ports, antennas = sigma.shape
    flat, shared = np.nan_to_num(sigma.ravel()), np.tile(np.eye(antennas), (ports, ports))
    return np.asarray(np.outer(flat, flat) * (shared + np.eye(len(flat))) / 2)


def _gains(allowed: Tolerances, reading: Reading, ripple: float, board_db: float) -> GainEvidence:
    values = (reading.gain_db - allowed.design.ideal_db).ravel()
    known = ~np.isnan(values)
    covariance = (
        _CONNECTION_DB**2 * allowed.connections
        + _SPLIT_DB**2 * allowed.hybrids
        + (_LAYOUT_LOSS_SHARE * board_db) ** 2 * allowed.layout
        + (_PATH_DB**2 + (20 / math.log(10) * ripple) ** 2) * np.eye(len(values))
        + _measured(reading.sigma_db)
        + (_FREE / 100) ** 2
    )
    patterns, beside = allowed.patterns[:, known], allowed.beside[:, known]
    return GainEvidence.of("gain_db", values[known], patterns, covariance[np.ix_(known, known)], 1, beside=beside)


def _phases(allowed: Tolerances, reading: Reading, ripple: float) -> PhaseEvidence:
    design = allowed.design
    values = (reading.phase_deg - design.ideal_deg).ravel()
    known = ~np.isnan(values)
    parts = _CONNECTION_SHARE**2 * allowed.connections + _HYBRID_SHARE**2 * allowed.hybrids
    path_deg = math.hypot(_PATH_SHARE * design.phase_tolerance_deg, math.degrees(ripple))
    covariance = (
        design.phase_tolerance_deg**2 * parts
        + path_deg**2 * np.eye(len(values))
        + _measured(reading.sigma_deg)
        + _FREE**2 * allowed.ports @ allowed.ports.T
    )
    if allowed.layout.any():
        slopes = np.nan_to_num(reading.slope_deg - mean_known(reading.slope_deg, 1)[:, None]).ravel()
        covariance += _CENTRE_SHARE**2 * np.outer(slopes, slopes)
    ports = allowed.ports[known]
    evidence = PhaseEvidence.of(
        "phase_deg",
        values[known],
        allowed.patterns[:, known],
        covariance[np.ix_(known, known)],
        int(ports.any(axis=0).sum()),
        ports=ports,
        offsets_deg=np.where(ports.any(axis=0), 0.0, np.nan),
    )
    return evidence.with_values(evidence.values)


def _slopes(allowed: Tolerances, reading: Reading) -> Evidence:
    """No design states how true its slopes are, so the part of them that no connection could cause must show it.

    Reflections inside a symmetric unit bend a path and its mirror image alike. So what the two have in common and
    what they do not each get their own scatter.
    """
    values = reading.slope_deg.ravel()
    known = ~np.isnan(values)
    values, patterns, ports = values[known], allowed.patterns[:, known], allowed.ports[known]
    free = patterns[[site.kind in CONNECTIONS or site.has_layout for site in allowed.sites]].T
    identity = np.eye(len(values))
    unexplained = identity - free @ np.linalg.pinv(free, rcond=1e-9) if len(values) else identity
    shape = allowed.connections[np.ix_(known, known)] / 2 + identity
    covariance = allowed.layout_slope_deg**2 * allowed.layout[np.ix_(known, known)] + _FREE**2 * ports @ ports.T
    halves = [(identity + sign * identity[::-1]) / 2 for sign in (1, -1)]
    for half in halves if allowed.is_symmetric and known.all() else [identity]:
        freedom = round(np.sum(half * unexplained))
        sigma_deg = max(_UNKNOWN_SLOPE_DEG, reading.slope_sigma_deg)
        if freedom >= 3:
            sigma_deg = _SLOPE_CAUTION * math.sqrt(np.sum((half @ (unexplained @ values)) ** 2) / freedom)
        covariance += max(sigma_deg, _LEAST_SLOPE_DEG) ** 2 * half @ shape @ half
    return Evidence.of("slope_deg", values, patterns, covariance, int(ports.any(axis=0).sum()))


def _echoes(allowed: Tolerances, reading: Reading, side: int) -> Complexes:
    """(site, label, label): what comes back among the ports (side 0) or the antennas (side 1) if a site reflects.

    The paths through a connection are the product of the way to it and the way from it. So one measured column of
    them gives the wave w that it sends out, and it returns w·wᵀ. A mistuned hybrid has two such waves, v and w. It
    leaks from one to the other and reflects as much: v·wᵀ + w·vᵀ ± (w·wᵀ - v·vᵀ), with + for a branch-line.
    """
    sites, nowhere = allowed.sites, np.zeros_like(allowed.sites[0].paths)
    masks = np.array([(site.outputs if side else site.inputs) or (nowhere, nowhere) for site in sites])
    masked = np.where(masks, np.nan_to_num(reading.paths), 0)
    masked = masked.swapaxes(2, 3) if side else masked
    strongest = np.sum(np.abs(masked) ** 2, axis=(1, 2)).argmax(axis=1)
    waves = masked[np.arange(len(sites)), :, :, strongest]
    waves /= np.maximum(np.linalg.norm(waves, axis=2, keepdims=True), 1e-15)
    products = waves[:, :, None, :, None] * waves[:, None, :, None, :]
    signs = np.array([{"hybrid": 1, "ring": -1}.get(site.kind, 0) for site in sites])[:, None, None]
    of_hybrids = products[:, 0, 1] + products[:, 1, 0] + signs * (products[:, 1, 1] - products[:, 0, 0])
    passed = min(float(np.nan_to_num(rms(reading.paths / 10 ** (allowed.design.ideal_db / 20)), nan=1.0)), 1.0)
    there_and_back = np.array([passed ** (2 * (1 - site.depth if side else site.depth)) for site in sites])
    echoes: Complexes = np.where(signs, of_hybrids, products[:, 0, 0]) * there_and_back[:, None, None]
    for index, site in enumerate(sites):  # a connector is seen from its own side, whatever became of its paths
        if site.kind == ("antenna" if side else "port"):
            echoes[index] = np.diag(site.paths.any(axis=1 - side))
    return echoes


def _backs(allowed: Tolerances, reading: Reading, side: int) -> BackEvidence:
    sites, back = allowed.sites, reading.backs[side]
    # Isolation can be explained only by way of the paths, and a break sends back anything.
    usable = np.eye(len(back)) if np.isnan(reading.paths).any() else np.triu(np.ones(back.shape))
    if reading.dead.any():
        usable[:] = 0
    rows, columns = np.nonzero(np.where(np.isnan(back), 0, usable))
    if not len(rows):
        return BackEvidence.of("reflection", back[rows, columns], np.zeros((len(sites), 0)), np.zeros((0, 0)), 0)
    patterns = _echoes(allowed, reading, side)[:, rows, columns]
    usual = np.array([_USUAL_REFLECTION.get(site.kind, _INSIDE) for site in sites])
    alike = [_CONNECTOR * patterns[[site.kind == kind for site in sites]].sum(axis=0) for kind in ("port", "antenna")]
    spread = np.vstack([patterns * usual[:, None], *alike])
    own = np.abs(np.diagonal(back)[~np.isnan(np.diagonal(back))])
    poorer = max(float(np.percentile(own, 40)) / _CONNECTOR, _BEST_CONNECTORS) if len(own) > 2 else 1.0
    covariance = poorer**2 * (spread.T @ spread.conj() + _LEAK**2 * np.eye(len(rows))) / 2
    covariance += reading.back_sigma**2 * np.eye(len(rows))
    return BackEvidence.of("reflection", back[rows, columns], patterns, covariance, -len(rows))


def gather(allowed: Tolerances, reading: Reading, board_db: float) -> tuple[Evidence, ...]:
    """Gain, phase, slope, and what comes back on either side. `board_db` is the loss of the unit's tracks."""
    ripple = math.hypot(_BOUNCE * reading.worst_back, _CROSSOVER_LEAK * math.sqrt(allowed.most_crossed))
    return (
        _gains(allowed, reading, ripple, board_db),
        _phases(allowed, reading, ripple),
        _slopes(allowed, reading),
        _backs(allowed, reading, 0),
        _backs(allowed, reading, 1),
    )
