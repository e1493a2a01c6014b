"""The paper's figures, and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import butlerlab as bl
from butlerlab.analysis.beams.metrics import beam_metrics
from tests.support import ROOT, SWAP, TABLE4, beam, codes, message, unit_network

TABLE = {
    "P1": ([-19, -16, -15, 0], [-6.5, -3.5, -2.5, 12.5], 44.9, 80.85, -9.17),
    "P2": ([-8, -15, 0, 10], [-4.75, -11.75, 3.25, 13.25], 320.2, 81.32, -8.32),
    "P3": ([19, 0, 4, 3], [12.5, -6.5, -2.5, -3.5], 140.2, 86.41, -9.75),
    "P4": ([0, -8, 4, 9], [-1.25, -9.25, 2.75, 7.75], 229.0, 86.13, -11.34),
}


def test_table_4_is_mislabelled_in_one_of_two_ways_and_nothing_is_remapped():
    result = bl.analyze(TABLE4)
    told = message(result, "ports-swapped")
    assert "P1↔P4 (--map P1=P4,P4=P1)" in told and "Ant1↔Ant4 (--map Ant1=Ant4,Ant4=Ant1)" in told
    assert told.count("--map") == 2 and result.summary["max_error_deg"] > 150 and result.trim.empty
    other = bl.analyze(TABLE4, map="Ant1=Ant4,Ant4=Ant1")
    assert other.summary["rms_fitted_error_deg"] == pytest.approx(7.65, abs=0.005) and "ports-swapped" not in codes(
        other
    )


@pytest.mark.parametrize("port", TABLE)
def test_table_4_errors_and_predicted_beams(port):
    result, (errors, fitted, peak, width, sidelobe) = bl.analyze(TABLE4, map=SWAP), TABLE[port]
    rows, predicted = result.paths.query("port == @port"), beam(result, port, "predicted")
    assert rows["error_deg"].tolist() == pytest.approx(errors, abs=1e-6)
    # The listed values remove the plain mean; the circular mean differs from it by up to 0.03°.
    assert rows["fitted_error_deg"].tolist() == pytest.approx(fitted, abs=0.03)
    assert predicted.peak_deg == pytest.approx(peak, abs=0.06)
    assert (predicted.beamwidth_deg, predicted.sidelobe_db) == pytest.approx((width, sidelobe), abs=0.02)


def test_table_4_summary_and_trim():
    result = bl.analyze(TABLE4, map=SWAP)
    expected = {
        "max_error_deg": 19,
        "rms_error_deg": 10.54,
        "max_fitted_error_deg": 13.25,
        "rms_fitted_error_deg": 7.65,
    }
    expected |= {"mean_gain_db": -21.64, "excess_loss_db": 15.62, "trimmed_rms_fitted_error_deg": 5.42}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected, abs=0.01)
    assert result.trim["offset_deg"].tolist() == pytest.approx([0, -7.75, 0.25, 7.5])
    assert "15.62 dB" in message(result, "excess-loss")


def test_ideal_planar_beams():
    result = bl.analyze(TABLE4, map=SWAP)
    for port, peak in {"P4": 225, "P2": 315, "P3": 135, "P1": 45}.items():
        ideal = beam(result, port, "ideal")
        assert (ideal.peak_deg, ideal.beamwidth_deg, ideal.sidelobe_db, ideal.crossover_db) == pytest.approx(
            (peak, 84.18, -11.96, -3.48), abs=0.015
        )
    field = np.abs(bl.array_factor(bl.load_design(), 45 + np.array([0, 90, 180, 270, 123.7, -123.7]))[3])
    assert field == pytest.approx([2, 0, 0, 0, *[2 * 10 ** (-11.96 / 20)] * 2], abs=1e-3)


@given(st.floats(0, 360), st.floats(0, 180))
def test_the_array_factor_is_the_product_of_two_pairs(psi, theta):
    kd = np.pi / np.sqrt(2) * np.sin(np.radians(theta))
    closed = (
        2
        * np.cos((kd * np.cos(np.radians(psi)) - np.pi / 2) / 2)
        * np.cos((kd * np.sin(np.radians(psi)) - np.pi / 2) / 2)
    )
    assert abs(bl.array_factor(bl.load_design(), psi, theta)[3]) == pytest.approx(abs(closed), abs=1e-7)


@pytest.mark.parametrize(("count", "sidelobe"), [(4, -11.30), (8, -12.80)])
def test_line_arrays_point_where_the_textbook_says(count, sidelobe):
    beams = bl.analyze(unit_network(f"linear-{count}", unit="ideal"), design=f"linear-{count}").beams.query(
        "source == 'ideal'"
    )
    expected = np.degrees(np.arcsin(np.arange(1 - count, count, 2) / count))
    assert np.sort((beams["peak_deg"] + 180) % 360 - 180) == pytest.approx(expected, abs=0.01)
    assert beams["sidelobe_db"].min() == pytest.approx(sidelobe, abs=0.02)  # the outermost have a grating lobe
    assert count != 4 or np.round(expected[2:], 2).tolist() == [14.48, 48.59]


def test_a_design_of_ones_own():
    design = ROOT / "data" / "design-two-element.toml"
    result = bl.analyze(unit_network(design, unit="ideal"), design=design)
    assert beam(result, "Left", "predicted").beamwidth_deg == pytest.approx(180, abs=0.01)
    assert beam(result, "Left", "predicted").peak_deg == pytest.approx(180, abs=0.01)


@given(st.floats(0, 360), st.floats(20, 100), st.sampled_from([1, 2, 5]))
def test_metrics_of_a_known_shape_wherever_it_points(peak, width, step):
    azimuth = np.arange(0, 360.0, step)
    off = (azimuth - peak + 180) % 360 - 180
    level = np.maximum(-3.0103 * (2 * off / width) ** 2, -20 - ((np.abs(off) - 180) / 10) ** 2)
    metrics = beam_metrics(azimuth, level - 7)
    assert (metrics["peak_deg"] - peak + 180) % 360 - 180 == pytest.approx(0, abs=0.01)
    assert metrics["beamwidth_deg"] == pytest.approx(width, abs=0.03 * step**2 + 0.01)
    assert (metrics["peak_db"], metrics["sidelobe_db"], metrics["front_to_back_db"]) == pytest.approx(
        (-7, -20, 20), abs=0.07
    )


def test_what_a_partial_cut_cannot_give_is_unknown():
    azimuth = np.arange(0, 61.0, 5)
    on_the_edge = beam_metrics(azimuth, -azimuth / 10)
    inside = beam_metrics(azimuth, -(((azimuth - 15) / 20) ** 2))
    assert np.isnan([*on_the_edge.values()]).all()
    assert (
        inside["peak_deg"] == pytest.approx(15)
        and np.isnan([inside[key] for key in ("beamwidth_deg", "sidelobe_db", "front_to_back_db")]).all()
    )


@pytest.mark.parametrize("mapping", ["P1=P4", "P1=Ant1,Ant1=P1", "P1=P9,P9=P1", "P1"])
def test_a_map_that_is_no_relabelling_is_refused(mapping):
    with pytest.raises(bl.InputError, match="map"):
        bl.analyze(TABLE4, map=mapping)
