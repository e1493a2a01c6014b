"""A full turn with phase as a Fourier series. Whatever turns inside a radius r has kr and a few harmonics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from butlerlab.analysis.correct.mount import path_phase, phase_centre
from butlerlab.model.units import Complexes, Floats, db

_FEWEST, _HIGHEST = 12, 90
_TOP_BINS = 4
"""A square array may have only every fourth harmonic, so fewer than these could all be empty by chance."""
_PLATEAU_DB, _FLAT = -30.0, 3.0
_SIGNIFICANT, _SPARE = 8.0, 2
"""Harmonics are kept up to the last with this many times the power of the noise, and this many more."""


@lru_cache(maxsize=8)
def _fitting(angles: bytes, order: int) -> tuple[Complexes, Complexes]:
    basis = np.exp(1j * np.outer(np.radians(np.frombuffer(angles)), np.arange(-order, order + 1)))
    return basis, np.linalg.solve(basis.conj().T @ basis, basis.conj().T)


@lru_cache(maxsize=8)
def _waves(angles: bytes, order: int) -> Complexes:
    return np.asarray(np.exp(1j * np.outer(np.arange(-order, order + 1), np.radians(np.frombuffer(angles)))))


def highest_harmonic(azimuth_deg: Floats) -> int:
    """That these angles can give; 0 unless they go all the way round."""
    gaps = np.diff(azimuth_deg, append=azimuth_deg[0] + 360)
    if len(gaps) < _FEWEST or gaps.max() > 2.5 * np.median(gaps):
        return 0
    return min((len(gaps) - 1) // 2, int(198 / gaps.max()), _HIGHEST)


@dataclass(frozen=True)
class Series:
    """Taken about the field's own phase centre, so that standing off the axis costs no harmonics."""

    azimuth_deg: Floats
    frequency_hz: float
    centre_m: Floats
    power: Floats
    """Of each harmonic from -order to order, relative to the peak of the field."""
    unfitted: float
    """The power of what the series misses at the samples themselves, on the same scale, for each spare sample."""

    @classmethod
    def of(cls, azimuth_deg: Floats, field: Complexes, frequency_hz: float) -> Series | None:
        order = highest_harmonic(azimuth_deg)
        if not order or np.isnan(field).any() or not field.any():
            return None
        basis, solver = _fitting(azimuth_deg.tobytes(), order)
        found = phase_centre(azimuth_deg, field[None], frequency_hz)
        options = []
        for centre_m in [np.zeros(2)] + ([found.place_m] if found else []):
            about = field / np.abs(field).max() / path_phase(azimuth_deg, centre_m, frequency_hz)
            coefficients = solver @ about
            unfitted = float(np.mean(np.abs(about - basis @ coefficients) ** 2)) / max(len(field) - 2 * order - 1, 1)
            options.append(cls(azimuth_deg, frequency_hz, centre_m, np.abs(coefficients) ** 2, unfitted))
        # Noise alone must not choose, so moving the centre has to gain something.
        return options[-1] if options[-1].top < options[0].top / 2 else options[0]

    @property
    def order(self) -> int:
        return len(self.power) // 2

    def _highest(self, count: int, skipped: int = 0) -> Floats:
        """`count` harmonics of each sign, from the top down."""
        return np.concatenate([own[skipped : skipped + count] for own in (self.power, self.power[::-1])])

    @property
    def top(self) -> float:
        """The mean power of the highest harmonics."""
        return float(np.mean([*self._highest(max(_TOP_BINS // 2, self.order // 8)), self.unfitted]))

    def is_enough(self, within_db: float, noise: float = 0.0) -> bool:
        """Whether the highest harmonics together are this far down, or have ended in noise.

        `noise` is that of one sample, relative to the peak. A low plateau is noise too, such as that of the angles.
        """
        if _TOP_BINS * self.top < 10 ** (within_db / 10) or self.top < _FLAT * noise**2 / len(self.azimuth_deg):
            return True
        quarter = max(self.order // 4, _TOP_BINS // 2)
        is_flat = self._highest(quarter, quarter).mean() < _FLAT * self.top
        return bool(is_flat and db(np.sqrt(self.top * len(self.azimuth_deg))) < _PLATEAU_DB)

    @property
    def kept(self) -> int:
        strong = np.flatnonzero(self.power > _SIGNIFICANT * self.top) - self.order
        return min(int(np.abs(strong).max(initial=0)) + _SPARE, self.order)

    def beyond(self, field: Complexes, rng: np.random.Generator, count: int) -> Complexes:
        """(draw, angle): what harmonics beyond the highest may have folded into the samples, if those are not noise."""
        if self.kept < self.order:
            return np.zeros((count, len(field)), dtype=complex)
        size = np.abs(field).max() * np.sqrt(self.top / 2)
        return np.asarray(size * rng.standard_normal((count, len(field), 2)) @ [1, 1j])

    def at(self, fields: Complexes, wanted_deg: Floats) -> Complexes:
        """Fields at the samples, along the last axis, taken to these angles. What is only noise is left out."""
        kept, (_, solver) = self.kept, _fitting(self.azimuth_deg.tobytes(), self.order)
        about = fields / path_phase(self.azimuth_deg, self.centre_m, self.frequency_hz)
        coefficients = about @ solver[self.order - kept : self.order + kept + 1].T
        waves = _waves(wanted_deg.tobytes(), kept)
        return np.asarray(coefficients @ waves * path_phase(wanted_deg, self.centre_m, self.frequency_hz))
