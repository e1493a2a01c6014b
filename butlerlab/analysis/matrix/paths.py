"""Gain and phase of each path against the ideal, and the figures of the ports."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from butlerlab.analysis.matrix.assemble import path_indices
from butlerlab.model.data import Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import UNKNOWN, Complexes, Floats, db, interpolate, max_known, mean_known, rms, wrap_deg

COVERAGE = 1.96
"""Standard uncertainties in a 95 % interval."""


def fitted(error_deg: Floats) -> Floats:
    """The errors less their circular mean along the last axis. One path alone says nothing."""
    mean_deg = np.angle(np.nansum(np.exp(1j * np.radians(error_deg)), axis=-1, keepdims=True), deg=True)
    enough = np.sum(~np.isnan(error_deg), axis=-1, keepdims=True) > 1
    return np.where(enough, wrap_deg(error_deg - mean_deg), np.nan)


def _flat(columns: dict[str, np.ndarray], shape: tuple[int, ...]) -> pd.DataFrame:
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


@dataclass(frozen=True)
class PathFigures:
    """Arrays shaped (frequency, port, antenna), unless said otherwise. Intervals are 95 % half-widths."""

    design: Design
    frequency_hz: Floats
    levels_db: Floats
    """(frequency, label, label): every term of the matrix."""
    estimated: np.ndarray
    gain_db: Floats
    phase_deg: Floats
    sigma: Complexes
    level_sigma: Floats
    """(frequency, label, label): the relative uncertainty of every term's magnitude."""

    @classmethod
    def of(cls, design: Design, matrix: Matrix, frequency_hz: ArrayLike) -> PathFigures:
        sweep, wanted = matrix.sweep, np.atleast_1d(np.asarray(frequency_hz, dtype=float))
        to, origin = path_indices(design)
        s = interpolate(sweep.frequency_hz, sweep.s, wanted)
        levels_db = np.where(sweep.has_gain, db(s), np.nan)
        phase_deg = np.where(sweep.has_phase, wrap_deg(np.angle(s, deg=True)), np.nan)[:, to, origin]
        nearest = np.minimum(np.searchsorted(sweep.frequency_hz, wanted), len(sweep.s) - 1)
        sigma = np.where(np.isnan(s), UNKNOWN, matrix.sigma[nearest])[:, to, origin]
        return cls(
            design,
            wanted,
            levels_db,
            matrix.estimated,
            levels_db[:, to, origin],
            phase_deg,
            sigma,
            matrix.sigma[nearest].real,
        )

    def at_row(self, row: int) -> PathFigures:
        """At one of its frequencies alone."""
        over_frequency = ("frequency_hz", "levels_db", "gain_db", "phase_deg", "sigma", "level_sigma")
        return replace(self, **{name: getattr(self, name)[row : row + 1] for name in over_frequency})

    def _at_reference(self, values: Floats) -> Floats:
        return np.asarray(values[:, np.arange(values.shape[1]), self.design.references][..., None])

    @property
    def weights(self) -> Complexes:
        return np.asarray(10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg)))

    @property
    def error_deg(self) -> Floats:
        return wrap_deg(self.phase_deg - self._at_reference(self.phase_deg) - self.design.ideal_deg)

    @property
    def fitted_error_deg(self) -> Floats:
        return fitted(self.phase_deg - self.design.ideal_deg)

    def _across(self, values: Floats) -> tuple[Floats, Floats]:
        """Along the last axis, the values at the first and at the second antenna of each adjacent pair."""
        pairs = np.array([[*map(self.design.antennas.index, pair)] for pair in self.design.adjacent], dtype=int)
        first, second = pairs.reshape(-1, 2).T
        return values[..., first], values[..., second]

    def _steps(self, phase_deg: Floats) -> Floats:
        first, second = self._across(phase_deg)
        return wrap_deg(second - first)

    @property
    def step_error_deg(self) -> Floats:
        """(frequency, port, pair): the phase from each antenna to its neighbour, less the ideal."""
        return self._steps(self.phase_deg - self.design.ideal_deg)

    @property
    def step_deg(self) -> Floats:
        """Within half a turn of its ideal, so that a step of 180° does not flip."""
        ideal_deg = self._steps(self.design.ideal_deg)
        return np.where(np.isnan(ideal_deg), self._steps(self.phase_deg), ideal_deg + self.step_error_deg)

    @property
    def step_interval_deg(self) -> Floats:
        return np.asarray(COVERAGE * np.degrees(np.hypot(*self._across(self.sigma.imag))))

    @property
    def loss_db(self) -> Floats:
        """Below the ideal gain."""
        return self.design.ideal_db - self.gain_db

    @property
    def imbalance_db(self) -> Floats:
        """(frequency, port): from the strongest path to the weakest."""
        spread = max_known(self.loss_db, -1) + max_known(-self.loss_db, -1)
        return np.where(np.sum(~np.isnan(self.loss_db), axis=-1) > 1, spread, np.nan)

    @property
    def gain_interval_db(self) -> Floats:
        return np.asarray(COVERAGE * db(math.e) * self.sigma.real)

    @property
    def error_interval_deg(self) -> Floats:
        interval = COVERAGE * np.degrees(np.hypot(self.sigma.imag, self._at_reference(self.sigma.imag)))
        is_reference = np.arange(interval.shape[-1]) == np.array(self.design.references)[:, None]
        return np.asarray(np.where(is_reference, 0 * interval, interval))

    @property
    def fitted_interval_deg(self) -> Floats:
        variance = self.sigma.imag**2
        count = np.maximum(np.sum(~np.isnan(variance), axis=-1, keepdims=True), 2)
        total = np.nansum(variance, axis=-1, keepdims=True)
        return np.asarray(COVERAGE * np.degrees(np.sqrt(variance * (1 - 2 / count) + total / count**2)))

    def return_loss_db(self, *, certain: bool) -> tuple[list[str], Floats]:
        """The labels, and (frequency, label). `certain` leaves out what was seen through a switch."""
        loss_db = -np.diagonal(self.levels_db, axis1=1, axis2=2)
        return list(self.design.labels), np.where(certain & np.diagonal(self.estimated), np.nan, loss_db)

    def _same_side(self) -> tuple[list[tuple[str, str]], list[int], list[int]]:
        pairs = [pair for side in (self.design.ports, self.design.antennas) for pair in itertools.combinations(side, 2)]
        first, second = ([self.design.labels.index(pair[end]) for pair in pairs] for end in (0, 1))
        return pairs, first, second

    @property
    def return_loss_share(self) -> Floats:
        """The 95 % interval of each reflection, as a share of its magnitude."""
        return np.asarray(COVERAGE * np.diagonal(self.level_sigma, axis1=1, axis2=2))

    @property
    def isolation_share(self) -> Floats:
        _, first, second = self._same_side()
        return np.asarray(COVERAGE * np.fmin(self.level_sigma[:, first, second], self.level_sigma[:, second, first]))

    def isolation_db(self) -> tuple[list[str], Floats]:
        """Each pair of ports and each pair of antennas, and (frequency, pair) in its worse direction."""
        pairs, first, second = self._same_side()
        levels_db = np.where(self.estimated, np.nan, self.levels_db)
        return ["-".join(pair) for pair in pairs], -np.fmax(levels_db[:, first, second], levels_db[:, second, first])

    def table(self) -> pd.DataFrame:
        shape, design = self.gain_db.shape, self.design
        relative_deg = wrap_deg(self.phase_deg - self._at_reference(self.phase_deg))
        columns = {
            "port": np.array(design.ports)[:, None],
            "antenna": np.array(design.antennas),
            "frequency_hz": self.frequency_hz[:, None, None],
            "gain_db": self.gain_db,
            "phase_deg": self.phase_deg,
            "relative_deg": np.where(np.isnan(design.ideal_deg), relative_deg, design.ideal_deg + self.error_deg),
            "ideal_deg": design.ideal_deg,
            "error_deg": self.error_deg,
            "fitted_error_deg": self.fitted_error_deg,
            "gain_interval_db": self.gain_interval_db,
            "error_interval_deg": self.error_interval_deg,
            "fitted_interval_deg": self.fitted_interval_deg,
        }
        return _flat(columns, shape)

    def steps_table(self) -> pd.DataFrame:
        design, error_deg = self.design, self.step_error_deg
        columns = {
            "port": np.array(design.ports)[:, None],
            "from_antenna": np.array([first for first, _ in design.adjacent], dtype=str),
            "to_antenna": np.array([second for _, second in design.adjacent], dtype=str),
            "frequency_hz": self.frequency_hz[:, None, None],
            "step_deg": self.step_deg,
            "ideal_deg": self._steps(design.ideal_deg),
            "error_deg": error_deg,
            "interval_deg": self.step_interval_deg,
        }
        return _flat(columns, error_deg.shape)

    def summary(self) -> dict[str, float]:
        several = np.sum(~np.isnan(self.phase_deg), axis=-1, keepdims=True) > 1
        error_deg = np.where(several, self.error_deg, np.nan)
        figures = {
            "max_error_deg": max_known(np.abs(error_deg)),
            "rms_error_deg": rms(error_deg),
            "max_fitted_error_deg": max_known(np.abs(self.fitted_error_deg)),
            "rms_fitted_error_deg": rms(self.fitted_error_deg),
            "max_step_error_deg": max_known(np.abs(self.step_error_deg)),
            "mean_gain_db": mean_known(self.gain_db),
            "excess_loss_db": mean_known(self.loss_db),
            "max_imbalance_db": max_known(self.imbalance_db),
            "min_return_loss_db": -max_known(-self.return_loss_db(certain=True)[1]),
            "min_isolation_db": -max_known(-self.isolation_db()[1]),
        }
        return {name: float(value) for name, value in figures.items()}
