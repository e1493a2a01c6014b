"""Hold the results against limits. A limit passes only on data that was measured, and that nothing impeaches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from butlerlab.analysis.beams.array_factor import array_factor, fine_azimuths
from butlerlab.analysis.beams.measured import bare_beam
from butlerlab.analysis.beams.metrics import METRICS, Sector, beam_metrics, in_sector
from butlerlab.analysis.beams.stages import Beam
from butlerlab.analysis.correct.scans import CorrectedScan
from butlerlab.analysis.matrix.paths import COVERAGE, PathFigures
from butlerlab.model.data import Matrix
from butlerlab.model.design import Design
from butlerlab.model.limits import BEAM_LIMITS, FIGURE_OF, Limits
from butlerlab.model.units import Floats, db, max_known, rms, wrap_deg

_WIDEST_GAP_DEG = 15.0
"""A peak or a side lobe can hide in a wider gap between angles."""
COLUMNS = ["limit", "bound", "worst", "margin", "interval", "where", "frequency_hz", "status", "marginal"]
_Values = tuple[Sequence[str], Floats, Floats | float]
"""What was judged; its values, shaped (frequency, item); and their 95 % intervals."""


@dataclass(frozen=True)
class Judge:
    design: Design
    matrix: Matrix | None
    scan: CorrectedScan | None
    beams: Sequence[Beam]
    doubts: frozenset[str] = frozenset()
    """The kinds of figure that some finding puts in doubt."""
    guard_band: bool = False

    def _values(self, limit: str, bound: float, frequency_hz: Floats) -> _Values:
        """Where a term was read several times, the worst reading counts."""
        if limit in BEAM_LIMITS:
            return self._beam_values(limit, frequency_hz)
        if self.matrix is None:
            return ["paths"], np.full((len(frequency_hz), 1), np.nan), 0.0
        names, values, intervals = self._path_values(limit, bound, self.matrix, frequency_hz)
        worse = np.fmax if limit.startswith("max") else np.fmin
        for sweep in self.matrix.repeats:
            own = self._path_values(limit, bound, replace(self.matrix, sweep=sweep), frequency_hz)[1]
            values = np.where(np.isnan(values), np.nan, worse(values, own))
        return names, values, intervals

    def _path_values(self, limit: str, bound: float, matrix: Matrix, frequency_hz: Floats) -> _Values:
        figures, ports = PathFigures.of(self.design, matrix, frequency_hz), self.design.ports
        paths = [f"{port}-{antenna}" for port in ports for antenna in self.design.antennas]
        gain_interval = rms(figures.gain_interval_db, -1)
        if limit == "max_phase_error_deg":
            return paths, np.abs(figures.error_deg), figures.error_interval_deg
        if limit == "max_fitted_error_deg":
            return paths, np.abs(figures.fitted_error_deg), figures.fitted_interval_deg
        if limit == "max_step_error_deg":
            steps = [f"{port}, {first} to {second}" for port in ports for first, second in self.design.adjacent]
            return steps, np.abs(figures.step_error_deg), figures.step_interval_deg
        if limit == "max_imbalance_db":
            return ports, np.ptp(figures.loss_db, axis=-1), math.sqrt(2) * gain_interval
        if limit == "max_excess_loss_db":
            return ports, figures.loss_db.mean(axis=-1), gain_interval
        is_match = limit == "min_return_loss_db"
        names, values = figures.return_loss_db(certain=True) if is_match else figures.isolation_db()
        share = figures.return_loss_share if is_match else figures.isolation_share
        # In dB the interval is lopsided, so take the side that faces the bound.
        return names, values, np.where(values >= bound, db(1 + share), -db(np.maximum(1 - share, 0.01)))

    def _beam_values(self, limit: str, frequency_hz: Floats) -> _Values:
        """Only measured beams count. Patterns that are no port's are held to the side-lobe limit alone."""
        design, scan = self.design, self.scan
        patterns = scan.patterns if scan else {}
        labels = design.ports if patterns.keys() & {*design.ports} or not patterns else tuple(patterns)
        metric = "peak_deg" if limit == "max_pointing_error_deg" else "sidelobe_db"
        values = np.full((len(frequency_hz), len(labels)), np.nan)
        fine = fine_azimuths(design)
        trusted = scan.gate.frequency_hz[scan.gate.reliable] if scan and scan.gate else np.array([0, np.inf])
        for column, label in enumerate(labels):
            if (
                scan is None
                or label not in patterns
                or (metric == "peak_deg" and (label not in design.ports or design.positions_m is None))
            ):
                continue
            angles = patterns[label].azimuth_deg
            for row in np.flatnonzero((frequency_hz >= trusted[0]) & (frequency_hz <= trusted[-1])):
                at_hz = float(frequency_hz[row])
                values[row, column] = bare_beam(scan, label, at_hz, design.sector_deg)[0].metrics[metric]
                if metric == "peak_deg":
                    ideal = array_factor(design, fine, weights=design.weights[column], frequency_hz=at_hz)
                    values[row, column] = abs(wrap_deg(values[row, column] - beam_metrics(fine, db(ideal))[metric]))
            if metric == "sidelobe_db" and _has_hole(angles, design.sector_deg):
                # A higher lobe may stand where nothing was measured, so a partial cut can fail but not pass.
                values = np.column_stack([values, np.full(len(values), np.nan)])
        names = [*labels, *["the angles that are missing"] * (values.shape[1] - len(labels))]
        own = {b.port: b.intervals[METRICS.index(metric)] for b in self.beams if b.source == "measured"}
        return names, values, np.array([own.get(name, 0.0) for name in names])

    def _margins(self, limit: str, bound: float, frequency_hz: Floats) -> tuple[Sequence[str], Floats, Floats, Floats]:
        names, values, intervals = self._values(limit, bound, frequency_hz)
        intervals = np.nan_to_num(np.broadcast_to(intervals, values.shape)).reshape(len(values), -1)
        values = values.reshape(len(values), -1)
        return names, values, np.round(bound - values if limit.startswith("max") else values - bound, 9), intervals

    def _axis(self, limit: str) -> Floats:
        if limit in BEAM_LIMITS:
            return (
                next((p.frequency_hz for p in self.scan.patterns.values()), np.empty(0)) if self.scan else np.empty(0)
            )
        return self.matrix.sweep.frequency_hz if self.matrix else np.empty(0)

    def table(self, limits: Limits, bounds: Mapping[str, float], frequency_hz: float) -> pd.DataFrame:
        rows = []
        low, high = limits.band or (limits.frequency or frequency_hz,) * 2
        for limit, bound in bounds.items():
            axis = self._axis(limit)
            at_hz = np.unique([low, *axis[(axis > low) & (axis < high)], high])
            names, values, margins, intervals = self._margins(limit, bound, at_hz)
            unknown, failed = np.isnan(margins), bool(np.any(margins < 0))
            status = "fail" if failed else "unmeasured" if unknown.any() or not margins.size else "pass"
            if status == "unmeasured":
                row, item = np.argwhere(unknown)[0] if margins.size else (0, None)
                where = "nothing to judge" if item is None else names[item]
                rows.append([limit, bound, math.nan, math.nan, math.nan, where, at_hz[row], status, False])
                continue
            at = np.unravel_index(np.nanargmin(margins), margins.shape)
            if failed:
                marginal = bool(max_known(-margins - _for_the_worst_of(len(names)) * intervals) <= 0)
            else:
                marginal = bool(np.any(margins < intervals))
            if not failed and FIGURE_OF[limit] in self.doubts:
                status, marginal = "doubted", False
            elif marginal and self.guard_band:
                status = "fail"
            figures = [values[at], margins[at], intervals[at] or math.nan]
            rows.append([limit, bound, *figures, names[int(at[1])], at_hz[at[0]], status, marginal])
        return pd.DataFrame(rows, columns=COLUMNS)

    def usable_band(self, bounds: Mapping[str, float], frequency_hz: float) -> tuple[float, float] | None:
        """The unbroken run of stored frequencies, around this one, over which every limit holds."""
        axis = np.unique(np.concatenate([self._axis(limit) for limit in bounds]))
        if len(axis) < 2 or self.doubts & {FIGURE_OF[limit] for limit in bounds}:
            return None
        good = np.ones(len(axis), dtype=bool)
        for limit, bound in bounds.items():
            _, _, margins, intervals = self._margins(limit, bound, axis)
            good &= np.all(margins >= (intervals if self.guard_band else 0), axis=1)
        centre = int(np.abs(axis - frequency_hz).argmin())
        if not good[centre]:
            return None
        below, above = (int(np.argmin(np.append(side, False))) for side in (good[centre::-1], good[centre:]))
        return float(axis[centre - below + 1]), float(axis[centre + above - 1])


def _for_the_worst_of(count: int) -> float:
    """One of many figures is often outside its own 95 % interval. Widened by this factor, all hold together."""
    return NormalDist().inv_cdf(1 - 0.025 / count) / COVERAGE


def conclude(checks: pd.DataFrame) -> tuple[str | None, bool]:
    """The verdict, and whether the intervals could reverse it."""
    failing = checks[checks["status"] != "pass"]
    if len(failing):
        return "fail", bool(failing["marginal"].all())
    return "pass" if len(checks) else None, bool(checks["marginal"].any())


def _has_hole(azimuth_deg: Floats, sector: Sector) -> bool:
    start, stop = sector or (0, 360)
    edges = np.concatenate([[0], np.sort((azimuth_deg[in_sector(azimuth_deg, sector)] - start) % 360), [stop - start]])
    return bool(np.diff(edges).max() > _WIDEST_GAP_DEG)
