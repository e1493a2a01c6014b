"""Verdicts, lots and yield."""

import json

import numpy as np
import pandas as pd
import pytest

import butlerlab as bl
from tests.support import PERFECT, ROOT, SWAP, TABLE4, cli, unit_network


def limits(**bounds):
    return bl.Limits.from_dict(bounds)


def test_margins_of_table_4():
    result = bl.analyze(
        TABLE4, map=SWAP, limits=limits(max_phase_error_deg=19, max_imbalance_db=2.5, max_excess_loss_db=17)
    )
    assert result.verdict == "fail"
    assert result.limits[["status", "where"]].to_numpy().tolist() == [
        ["pass", "P1-Ant1"],
        ["fail", "P1"],
        ["pass", "P2"],
    ]
    assert result.limits["margin"].tolist() == pytest.approx([0, 2.5 - 3.0, 17 - (22.225 - 6.0206)], abs=1e-4)


@pytest.mark.parametrize(
    "bounds",
    [
        {"min_isolation_db": 1},
        {"min_return_loss_db": 1},
        {"max_sidelobe_db": -1},
        {"max_pointing_error_deg": 90},
        {"max_phase_error_deg": 90, "band": ["5.8GHz", "5.9GHz"]},
    ],
)
def test_what_was_not_measured_never_passes(bounds):
    result = bl.analyze(TABLE4, map=SWAP, limits=limits(**bounds))
    assert (result.verdict, *result.limits["status"]) == ("fail", "unmeasured")


@pytest.mark.parametrize(
    "name", ["max_phase_error_deg", "max_fitted_error_deg", "max_imbalance_db", "max_excess_loss_db"]
)
def test_one_missing_path_fails_every_path_limit(name):
    assert bl.analyze(pd.read_csv(TABLE4)[:-1], map=SWAP, limits=limits(**{name: 99})).verdict == "fail"


def test_the_usable_band_of_a_long_cable():
    unit = unit_network(points=101, unit="ideal", cable_mm={"Ant2": 1})
    edge_deg = 360 * 5.905e9 * 1e-3 / (0.695 * 299792458)
    at_centre = bl.analyze(unit, limits=limits(max_phase_error_deg=edge_deg))
    over_band = bl.analyze(unit, limits=limits(max_phase_error_deg=edge_deg, band=["5.7GHz", "5.955GHz"]))
    assert (at_centre.verdict, over_band.verdict, at_centre.usable_band_hz) == ("pass", "fail", (5e9, 5.9e9))
    assert over_band.limits["frequency_hz"][0] == 5.955e9


@pytest.mark.parametrize(
    ("bound", "verdict", "marginal"),
    [(22, "pass", False), (19.5, "pass", True), (18.5, "fail", True), (16, "fail", False)],
)
def test_a_verdict_inside_the_interval_is_marginal(bound, verdict, marginal):
    result = bl.analyze(TABLE4, map=SWAP, limits=limits(max_phase_error_deg=bound), connector_deg=0.5, **PERFECT)
    assert (result.verdict, result.marginal) == (verdict, marginal)
    assert result.limits["interval"][0] == pytest.approx(1.96 * 0.5 * 2)


def test_beam_limits_hold_the_measured_beams(chamber, tmp_path):
    result = bl.analyze(chamber, gate="auto", limits=limits(max_pointing_error_deg=10, max_sidelobe_db=-8))
    measured = result.beams.query("source == 'measured'")
    assert result.limits["status"].tolist() == ["pass", "fail"]
    assert result.limits["worst"].tolist() == pytest.approx(
        [np.abs(measured["peak_deg"] - [225, 315, 135, 45]).max(), measured["sidelobe_db"].max()], abs=0.01
    )
    half = pd.DataFrame({"angle": np.arange(-90, 91, 2)}).assign(
        db=lambda t: 20 * np.log10(np.abs(np.sinc(t["angle"] / 25)) + 1e-3)
    )
    assert bl.analyze(half, limits=limits(max_sidelobe_db=-10)).limits["status"][0] == "unmeasured"


def test_return_loss_through_a_switch_is_shown_but_does_not_pass(chamber):
    result = bl.analyze(chamber / "paths", limits=limits(min_return_loss_db=10, min_isolation_db=15))
    assert result.limits["status"].tolist() == ["unmeasured", "pass"]
    assert result.return_loss["through_switch"].all() and len(result.isolation) == 12


def test_a_coupler_against_its_datasheet():
    coupler = unit_network("hybrid-90").subnetwork([0, 2, 3, 1])
    options = {"design": "hybrid-90", "limits": ROOT / "data" / "limits-hybrid-1m803s.toml"}
    assert bl.analyze(coupler, **options).verdict == "pass"
    coupler.s = coupler.s * 0.98
    assert bl.analyze(coupler, **options).limits.query("status == 'fail'")["limit"].tolist() == ["max_excess_loss_db"]


def test_a_lot_with_an_outlier_and_a_bad_folder(tmp_path):
    for seed in range(5):
        (folder := tmp_path / f"unit{seed}").mkdir()
        text = unit_network(seed=seed, cable_mm={"Ant4": 3 * (seed == 2)}).write_touchstone("x", return_string=True)
        (folder / "matrix.s8p").write_text(text[:5000] if seed == 4 else text)
    (tmp_path / "limits.toml").write_text("max_fitted_error_deg = 8")
    units = [tmp_path / f"unit{seed}" for seed in range(5)]
    result = cli("compare", *units, "--limits", tmp_path / "limits.toml", "--json", "--export", tmp_path / "lot")
    lot = json.loads(result.stdout)
    assert result.exit_code == 2 and "line" in lot["units"][4]["error"]
    assert [unit["verdict"] for unit in lot["units"]] == ["pass", "pass", "fail", "pass", None] and lot[
        "yield_fraction"
    ] == 0.6
    assert {outlier["unit"] for outlier in lot["outliers"]} == {"unit2"}
    own = [bl.analyze(unit).paths["gain_db"][0] for unit in units[:4]]
    spread = pd.read_csv(tmp_path / "lot" / "spread.csv").iloc[0]
    assert (spread.min_gain_db, spread.std_gain_db) == pytest.approx((min(own), np.std(own, ddof=1)))
    assert [cli("compare", *units[:n], "--limits", tmp_path / "limits.toml").exit_code for n in (2, 3)] == [0, 1]


def test_yield_from_cable_tolerance_alone():
    # With perfect couplers a port's error is the difference of two uniform cable errors, which is triangular:
    # it is within one tolerance with probability 3/4. Two independent pairs of cables must both be.
    bound = limits(max_phase_error_deg=360 * 5.86e9 * 2e-3 / (0.695 * 299792458))
    options = {"trials": 1000, "phase_balance_deg": 0, "amplitude_balance_db": 0, "cable_mm": 2}
    prediction = bl.predict_yield(bound, **options)
    assert prediction.yield_fraction == pytest.approx(0.75**2, abs=0.05)  # three standard errors
    assert np.ptp(prediction.interval) == pytest.approx(2 * 1.96 * (0.25 / 1000) ** 0.5, abs=0.002)
    assert bl.predict_yield(bound, trials=20, cable_mm=2).limits.equals(
        bl.predict_yield(bound, trials=20, cable_mm=2).limits
    )
