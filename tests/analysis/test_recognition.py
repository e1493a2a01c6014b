"""The design, the order of the labels, the sign convention and the centre are told from the data."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import butlerlab as bl
from tests.support import TABLE4, board, codes, message, network, unit_network


def shuffled(unit, order):
    return network(unit.f, unit.s[:, order][:, :, order])


def maps(result):
    found = re.findall(r"--map ([\w=,]+)", message(result, "ports-swapped"))
    return [dict(pair.split("=") for pair in text.split(",")) for text in found]


@pytest.mark.parametrize("name", ["planar-2x2", "linear-4", "linear-4-180", "linear-8", "hybrid-90", "hybrid-180"])
def test_each_design_is_recognised_in_another_band(name):
    result = bl.analyze(board(name, 3.5e9))
    assert (result.design, result.frequency_hz, codes(result, "fault")) == (name, 3.5e9, set())
    assert result.summary["recognised_rms_deg"] < 3


def test_the_band_of_a_unit_is_found_in_a_wide_sweep():
    result = bl.analyze(board("linear-4", 2.45e9, np.linspace(0.5e9, 6.5e9, 601) / 2.45e9))
    assert (result.design, codes(result, "fault")) == ("linear-4", set())
    assert result.frequency_hz == pytest.approx(2.45e9, rel=0.02)


@pytest.mark.parametrize(("count", "faults"), [(8, {"cable_mm": {"Ant1": 7}}), (16, {})])
def test_any_order_of_ports_and_antennas_is_found(count, faults):
    rng, labels = np.random.default_rng(count), bl.load_design(f"linear-{count}").labels
    order = [*rng.permutation(count), *(count + rng.permutation(count))]
    result = bl.analyze(shuffled(board(f"linear-{count}", 5.8e9, np.linspace(0.95, 1.05, 11), **faults), order))
    truth = {labels[place]: labels[role] for place, role in enumerate(order) if place != role}
    assert truth in maps(result) and len(maps(result)) == 2, "the truth, and its mirror image"
    assert len(codes(result, "fault")) == 1 + len(faults)


def test_one_exchange_in_a_16x16_is_not_taken_for_half_a_wave_of_line():
    unit = board("linear-16", 28e9, np.linspace(0.95, 1.05, 11), seed=14, exchanges=[["P1", "P2"]])
    assert maps(bl.analyze(unit))[0] == {"P1": "P2", "P2": "P1"}


@settings(max_examples=8)
@given(st.permutations(range(8)), st.sampled_from(["planar-2x2", "linear-4", "linear-4-180"]))
def test_any_numbering_of_an_8_port_file_gets_a_map_that_fits(order, name):
    unit = shuffled(board(name, 5.8e9), order)
    result = bl.analyze(unit, design=name)
    for mapping in maps(result)[:2]:
        result = bl.analyze(unit, design=name, map=mapping)
    assert result.summary["rms_fitted_error_deg"] < 3 and not codes(result, "fault")


@pytest.mark.parametrize("name", ["planar-2x2", "linear-4", "hybrid-90"])
def test_the_opposite_sign_convention_is_named_and_not_applied(name):
    sound = board(name, 5.8e9)
    unit = network(sound.f, sound.s.conj())
    result = bl.analyze(unit)
    assert (result.design, codes(result, "fault")) == (name, {"sign-convention"})
    assert "--conjugate" in message(result, "sign-convention") and result.summary["max_error_deg"] > 80
    assert bl.analyze(unit, conjugate=True).paths.equals(bl.analyze(sound).paths)


def test_another_design_than_the_named_one_is_pointed_out():
    result = bl.analyze(board("linear-4", 5.8e9), design="planar-2x2")
    assert result.design == "planar-2x2" and "--design linear-4." in message(result, "design-mismatch")


def test_phases_that_fit_nothing_are_held_against_no_design():
    table = pd.read_csv(TABLE4).assign(phase_deg=np.random.default_rng(1).uniform(-180, 180, 16))
    result = bl.analyze(table, limits=bl.Limits.from_dict({"max_phase_error_deg": 180}))
    assert (result.design, codes(result), result.verdict) == (None, {"design-mismatch"}, "fail")
    assert result.paths["error_deg"].isna().all() and result.beams.empty and result.trim.empty
    assert result.steps["step_deg"].notna().all() and result.summary["mean_gain_db"] == pytest.approx(-21.64, abs=0.01)
    assert "design-mismatch" in codes(bl.analyze(table, design="planar-2x2"), "fault")


@pytest.mark.parametrize(
    ("options", "severity"),
    [
        ({"centre": "2.55GHz"}, "fault"),
        ({"design": bl.load_design("linear-4", centre="2.55GHz"), "frequency": "2.45GHz"}, "fault"),
        ({"frequency": "2.55GHz"}, "info"),  # the sweep is centred where the unit is
        ({"centre": "2.45GHz", "frequency": "2.55GHz"}, None),
        ({}, None),
    ],
)
def test_a_centre_is_wrong_only_against_one_that_was_meant(options, severity):
    result = bl.analyze(board("linear-4", 2.45e9), **options)
    assert [f.severity for f in result.findings if f.code == "centre-shift"] == ([severity] if severity else [])
    assert codes(result, "fault") <= {"centre-shift"} and result.trim.empty


def test_a_wide_band_unit_keeps_its_array_anywhere_in_its_sweep():
    result = bl.analyze(unit_network(), frequency="5GHz")
    assert not codes(result) and result.processing["design_centre_hz"] == 5.86e9
