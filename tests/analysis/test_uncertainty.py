"""The 95 % intervals hold the truth in 90 to 99 % of seeded trials. HYPOTHESIS_PROFILE=long runs them in full."""

import os

import numpy as np
import pandas as pd
import pytest

import butlerlab as bl
from butlerlab.analysis.correct.noise import noise_rms
from tests.support import PERFECT, QUIET, network, simulated, true_pattern, unit_network

IS_LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
METRICS = {
    "peak_deg": "peak_interval_deg",
    "beamwidth_deg": "beamwidth_interval_deg",
    "sidelobe_db": "sidelobe_interval_db",
}
ERRORS = {"error_deg": "error_interval_deg", "fitted_error_deg": "fitted_interval_deg"}


def held(found, truth, columns):
    rows = {name: (found[name] - truth[name]).abs() <= found[interval] for name, interval in columns.items()}
    return pd.DataFrame({name: row.where(found[columns[name]] > 0) for name, row in rows.items()}, dtype=float)


def assert_coverage(what, frames):
    coverage = pd.concat(frames).mean()
    print(what, coverage.round(3).to_dict())
    if IS_LONG:
        assert coverage.between(0.90, 0.99).all(), coverage
    else:  # a fifth of the trials scatter twice as much
        assert coverage.min() > 0.84 and coverage.mean() < 0.995, coverage


@pytest.mark.parametrize("switch", ["minicircuits", "none"])
def test_paths_measured_with_noise_connectors_and_drift(tmp_path, switch):
    frames = []
    for seed in range(40 if IS_LONG else 8):
        tables = {"sweep": {"power_dbm": -40 if switch == "none" else -28}, "guards": {"manual_drift_check": True}}
        tables["uncertainty"] = {"load_db": 25, "leakage_db": 70, "residual_db": 42}  # as the simulated bench has them
        with simulated(
            realism="real",
            pad_db=6 if switch != "none" else 0,
            switch=switch,
            turntable="none",
            seed=seed,
            noise=True,
            points=101,
            connector_deg=0.4,
            drift_deg=1,
            tables=tables,
        ) as sim:
            thru = bl.measure_thru(sim.bench, tmp_path / f"t{seed}", **QUIET) if switch != "none" else None
            found = bl.measure_paths(sim.bench, tmp_path / f"p{seed}", thru=thru, yes=True, **QUIET).analysis
        truth = bl.analyze(unit_network(points=101, seed=seed))
        predicted = (result.beams.query("source == 'predicted'") for result in (found, truth))
        frames += [held(found.paths, truth.paths, ERRORS), held(*predicted, METRICS)]
    assert_coverage(f"paths, switch {switch}:", frames)


def test_repeats_give_the_interval_where_nothing_else_does():
    frames, unit, rng = [], unit_network(points=3)[1:], np.random.default_rng(0)
    truth = bl.analyze(unit, frequency=6e9, **PERFECT)
    assert truth.paths["error_interval_deg"].max() < 1e-6
    for _ in range(40 if IS_LONG else 8):
        repeats = [
            network(unit.f, unit.s * np.exp(1j * np.radians(rng.normal(0, 1, (8, 8)) + rng.normal(0, 2, 8))))
            for _ in range(4)
        ]
        frames.append(held(bl.analyze(*repeats, frequency=6e9, **PERFECT).paths, truth.paths, ERRORS))
    assert_coverage("repeats:", frames)


def test_measured_beams_with_noise():
    frequency_hz, rng, frames = np.linspace(5.8e9, 5.92e9, 41), np.random.default_rng(0), []

    def beams(azimuth_deg, field):
        grid = {"azimuth_deg": np.repeat(azimuth_deg, 41), "frequency_hz": np.tile(frequency_hz, len(azimuth_deg))}
        return bl.analyze(pd.DataFrame({**grid, "re": field.real.ravel(), "im": field.imag.ravel()})).beams

    with simulated(cable_mm={"Ant2": 1}) as sim:
        for port in ("P1", "P2", "P3", "P4"):
            fine, coarse = np.arange(0, 360, 0.5), np.arange(0, 360, 5.0)
            truth, field = (
                beams(fine, true_pattern(sim, port, fine, frequency_hz)),
                true_pattern(sim, port, coarse, frequency_hz),
            )
            for noise_db in np.linspace(-38, -62, 90 if IS_LONG else 8):
                noise = rng.standard_normal((*field.shape, 2)) @ [1, 1j] * np.abs(field).max() * 10 ** (noise_db / 20)
                frames.append(held(beams(coarse, field + noise), truth, METRICS))
    assert_coverage("measured beams:", frames)


@pytest.mark.parametrize("points", [41, 201])
def test_noise_is_estimated_under_a_strong_signal(points):
    frequency_hz = np.linspace(5e9, 6e9, points)
    noise = np.random.default_rng(0).standard_normal((points, 400, 2)) @ [1, 1j] * 1e-3 / np.sqrt(2)
    signal = np.exp(-2j * np.pi * frequency_hz * 7.3e-9)[:, None]
    assert noise_rms(frequency_hz, signal + noise).mean() == pytest.approx(1e-3, rel=0.05)
