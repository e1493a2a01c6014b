"""What the bench adds to each term's uncertainty, by source, and what each remedy would leave.

A stray wave of unknown phase and relative size e gives the gain (in nepers) and the phase (in radians) a variance of
e²/2 each. One that is the same for all paths of a port counts for the gain only, since no phase error holds it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from butlerlab.analysis.correct.conditions import PAD_REFLECTION, Conditions, Level
from butlerlab.analysis.matrix.assemble import path_indices, together
from butlerlab.analysis.matrix.paths import COVERAGE
from butlerlab.model.data import Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, Floats, db, mean_known, rms

BUDGET_COLUMNS = ["source", "phase_deg", "gain_db", "basis"]
REMEDY_COLUMNS = ["remedy", "phase_deg", "gain_db"]
_UNIT_REFLECTS, _UNIT_LEAKS = 0.1, 0.056
"""Where they were not measured: 20 dB and 25 dB at the unit's best. What it fails to pass elsewhere is added."""
_LEAK_SHARE = 0.6
_RIPPLE = 0.04
"""Of the power passed. So much the bench itself can add to the best frequency."""
_TRACKING_SHARE = 0.4
"""Of the residual match: what a calibration, or the loss of a thru's adapter, leaves in every gain."""
_PAD_DB, _GOOD_LOAD_DB = 10.0, 35.0
_WORTH_IT = 0.85


def _powers(design: Design, matrix: Matrix) -> Floats:
    """|S|² of every term, with a cautious guess for those that were not measured."""
    sweep, (to, origin) = matrix.certain(), path_indices(design)
    power = np.where(sweep.has_gain, np.abs(sweep.s) ** 2, np.nan)
    power = np.where(np.isnan(power), power.swapaxes(1, 2), power)
    share = np.nan_to_num(mean_known(power[:, to, origin] / 10 ** (design.ideal_db / 10), (1, 2)), nan=1.0)
    unpassed = np.maximum(1 - _RIPPLE - share / max(share.max(), 1e-30), 0) / len(design.ports)
    guess = np.where(np.eye(power.shape[1], dtype=bool), _UNIT_REFLECTS**2, _UNIT_LEAKS**2) + unpassed[:, None, None]
    # A unit's inner reflections reach the other ports of a side about as they reach the one that is driven.
    like_reflections = np.nan_to_num(mean_known(np.diagonal(power, axis1=1, axis2=2), 1)) * _LEAK_SHARE**2
    guess = np.maximum(guess, like_reflections[:, None, None])
    guess[:, to, origin] = guess[:, origin, to] = share[:, None, None] * 10 ** (design.ideal_db / 10)
    return np.asarray(np.maximum(np.where(np.isnan(power), guess, power), 1e-20))


def _variances(design: Design, power: Floats, bench: Conditions) -> dict[str, tuple[Floats, Floats]]:
    """For each source, e² of every term: the part that is a path's own, and the part common to its port."""
    size = power.shape[1]
    own = np.diagonal(power, axis1=1, axis2=2)
    between = power * (1 - np.eye(size))
    is_port = np.isin(design.labels, design.ports)
    is_path = is_port[:, None] != is_port
    at_port = np.where(is_port, own[:, None, :], own[:, :, None])
    at_antenna = np.where(is_port, own[:, :, None], own[:, None, :])
    source, receiver, residual = bench.source.size**2, bench.receiver.size**2, bench.residual.size**2
    # A thru holds the product of its leads' reflections. Most routes are put together from three thrus.
    in_thru = source * receiver * bench.has_thru
    leads = receiver * at_antenna + source * receiver * power**2 + in_thru
    # A reflection is read against the directivity, and beside the lead that receives.
    beside = receiver * np.max(between, axis=1)[:, None, :] ** 2
    nothing, on_diagonal = np.zeros_like(power), np.eye(size) / power
    return {
        "lead mismatch": (np.where(is_path, leads, beside * on_diagonal), source * at_port + 1.5 * in_thru),
        "idle ports": (bench.idle.size**2 * (between @ between) / power, nothing),
        "leakage": (
            bench.leakage.size**2 * (size - 2) * np.mean(between[:, is_path], axis=1)[:, None, None] / power,
            nothing,
        ),
        "calibration": (residual * on_diagonal, nothing + 2 * _TRACKING_SHARE**2 * residual),
    }


def _sigmas(design: Design, power: Floats, bench: Conditions) -> dict[str, Complexes]:
    return {
        source: np.sqrt((own + common) / 2) + 1j * np.sqrt(own / 2)
        for source, (own, common) in _variances(design, power, bench).items()
    }


def with_bench(design: Design, matrix: Matrix, bench: Conditions) -> Matrix:
    """The bench's errors are the same in every repeat, so they are added after those are averaged."""
    sources = {**matrix.sources, **_sigmas(design, _powers(design, matrix), bench)}
    return replace(matrix, sigma=together(sources), sources=sources)


def _other_benches(bench: Conditions, is_switched: bool) -> Iterator[tuple[str, Conditions]]:
    def padded(level: Level) -> Level:
        return replace(level, size=math.hypot(level.size * 10 ** (-_PAD_DB / 10), PAD_REFLECTION))

    idle = padded(bench.idle) if is_switched else bench.idle
    pads = replace(bench, source=padded(bench.source), receiver=padded(bench.receiver), idle=idle, has_thru=True)
    yield f"{_PAD_DB:g} dB pads on the leads, at the unit, with a new thru", pads
    if not is_switched:
        good = replace(bench.idle, size=10 ** (-_GOOD_LOAD_DB / 20))
        yield f"loads of {_GOOD_LOAD_DB:g} dB return loss on the idle ports", replace(bench, idle=good)
    full = replace(bench, source=bench.residual, receiver=bench.residual, has_thru=False)
    steps = {"full": [], "enhanced response": ["--turn-round"]}.get(bench.correction, ["`butlerlab measure cal`"])
    if full == bench:
        steps = []
    if steps:
        yield f"the full correction, by {steps[0]}", full
    if not bench.is_idle_removed:
        how = f"{steps[0]} and " if steps else ""
        yield f"{how}all pairs, by `butlerlab measure paths --isolation`", replace(full, idle=bench.residual)


class Budget:
    """The 95 % intervals of a typical phase error and gain, at one frequency."""

    def __init__(
        self, design: Design, matrix: Matrix, bench: Conditions, frequency_hz: float, is_switched: bool
    ) -> None:
        self._design, self._bench = design, bench
        row = [int(np.abs(matrix.sweep.frequency_hz - frequency_hz).argmin())]
        self._power = _powers(design, matrix)[row]
        self._sources = {name: sigma[row] for name, sigma in matrix.sources.items()}
        self._known = ~np.isnan(matrix.sweep.s[row][0][path_indices(design)])
        self.table, self.remedies = self._table(), self._remedies(is_switched)

    def _intervals(self, sigma: Complexes) -> list[float]:
        """A phase error is the difference of two paths."""
        paths = np.where(self._known, sigma[0][path_indices(self._design)], np.nan)
        phase_deg = math.sqrt(2) * math.degrees(rms(np.where(self._known, paths.imag, np.nan)))
        return [COVERAGE * phase_deg, COVERAGE * float(db(math.e) * rms(paths.real))]

    def _table(self) -> pd.DataFrame:
        bench = self._bench
        leads = str(bench.source) if bench.source == bench.receiver else f"{bench.source}; {bench.receiver}"
        bases = {"lead mismatch": leads, "idle ports": str(bench.idle), "leakage": str(bench.leakage)}
        bases |= {"calibration": str(bench.residual), "connectors": "stated"}
        rows = [[name, *self._intervals(sigma), bases.get(name, "measured")] for name, sigma in self._sources.items()]
        rows = sorted((row for row in rows if row[1] > 0 or row[2] > 0), key=lambda row: -row[1])  # type: ignore[operator]
        return pd.DataFrame([*rows, ["total", *self._intervals(together(self._sources)), ""]], columns=BUDGET_COLUMNS)

    def _remedies(self, is_switched: bool) -> pd.DataFrame:
        """Those that would shrink the interval of phase, the best first."""
        options = {
            name: self._sources | _sigmas(self._design, self._power, bench)
            for name, bench in _other_benches(self._bench, is_switched)
        }
        for source, name in (("noise", "a tenth of the IF bandwidth"), ("connectors", "the mean of ten matings")):
            if source in self._sources:
                options[name] = self._sources | {source: self._sources[source] / math.sqrt(10)}
        now_deg = self._intervals(together(self._sources))[0]
        table = pd.DataFrame(
            [[name, *self._intervals(together(sources))] for name, sources in options.items()], columns=REMEDY_COLUMNS
        )
        return table[table["phase_deg"] < _WORTH_IT * now_deg].sort_values("phase_deg", ignore_index=True)

    def advice(self) -> str:
        first, total = self.table.iloc[0], self.table.iloc[-1]
        text = f"A phase error is good to ±{total.phase_deg:.1f}° and a gain to ±{total.gain_db:.2f} dB"
        text += f", mostly for {first.source} ({first.basis})." if len(self.table) > 1 else "."
        ways = [f"{row.remedy} (±{row.phase_deg:.1f}°)" for row in self.remedies.head(2).itertuples()]
        return f"{text} What helps most: {'; else '.join(ways)}." if ways else text
