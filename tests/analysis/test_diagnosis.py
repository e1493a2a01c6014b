"""Planted faults are named, and sound units are left alone."""

import itertools
import re

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.analysis.matrix import faults
from tests import units
from tests.support import board, codes, finding, message, unit_network

PORTS, ANTENNAS = ["P1", "P2", "P3", "P4"], ["Ant1", "Ant2", "Ant3", "Ant4"]
CABLES = ["H1-H3", "H1-H4", "H2-H3", "H2-H4"]


def measured(seed, design="planar-2x2", **faults):
    """A unit within its couplers' tolerances, seen with 0.1° of noise."""
    unit = unit_network(design, seed=seed, **faults)
    unit.s = unit.s + 1e-3 * np.random.default_rng(seed).standard_normal((*unit.s.shape, 2)) @ [1, 1j]
    return unit


@pytest.mark.parametrize(("faults", "count", "least"), [(0, 15, 15), (1, 20, 19), (2, 10, 8)])
def test_seeded_units(faults, count, least):
    """The first of those that `python -m tests.units` scores."""
    outcomes = [units.judge(seed, faults) for seed in range(count)]
    assert sum(outcome.is_right for outcome in outcomes) >= least
    assert not any(outcome.is_harmful for outcome in outcomes)


def test_the_scoring_sees_a_wrong_part_and_harmful_advice():
    trial = units.Trial("", bl.load_design(), {"unit": "circuit"}, np.linspace(5.5e9, 6.2e9, 21))
    trial.faults = [units.Planted("", ("Ant2",), {"cable_mm": {"Ant2": 3}})]
    result = units.analyse(trial, 1)
    assert units.is_named(trial.faults[0], result) and not units.is_harmful(trial, result)
    trial.faults = [units.Planted("", ("Ant3",), {"cable_mm": {"Ant3": 3}})]
    assert not units.is_named(trial.faults[0], result) and units.is_harmful(trial, result)


@pytest.mark.parametrize("seed", range(6))
def test_a_millimetre_of_cable_is_found_and_sized(seed):
    cable, length_mm = [*ANTENNAS, *CABLES][seed + 2], (-1) ** seed
    (fault,) = (f for f in bl.analyze(measured(seed, cable_mm={cable: length_mm})).findings if f.severity == "fault")
    said = re.search(rf"the {cable} cable \w+ by [\d.]+°, as if ([\d.]+) mm too (\w+)", fault.message)
    assert said[2] == ("long" if length_mm > 0 else "short") and float(said[1]) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("design", ["planar-2x2", "linear-4", "linear-8"])
def test_a_typical_unit_has_no_finding_and_no_trim(design):
    for seed in range(3):
        result = bl.analyze(measured(seed, design), design=design)
        assert not result.findings and result.trim.empty


@pytest.mark.parametrize(
    ("faults", "code", "parts"),
    [
        ({"series_pf": {"S2": 1}}, "bad-joint", ("S2",)),
        ({"shunt_pf": {"P3": 0.5}}, "bad-connector", ("P3",)),
        ({"series_ohm": {"Ant1": 40}}, "bad-connector", ("Ant1",)),
        ({"track_mm": {"H1": 0.8}}, "hybrid-length", ("H1",)),
        ({"offset_deg": {"H4": 9}}, "hybrid-phase", ("H4",)),
        ({"loss_db": {"H3": 2}}, "lossy-part", ("H3",)),
        ({"split_db": {"H4": -2}}, "uneven-split", ("H4",)),
        ({"exchanges": [["Ant1", "Ant2"]]}, "ports-swapped", ("Ant1", "Ant2")),
    ],
)
def test_each_kind_of_fault_on_a_board(faults, code, parts):
    result = bl.analyze(board("linear-4", 5.8e9, **faults), frequency=5.8e9)
    assert [(f.code, f.parts) for f in result.findings if f.severity != "info"] == [(code, parts)]
    assert result.trim.empty


def test_the_advised_millimetres_of_track_mend_the_board():
    told = bl.analyze(board("linear-4", 2.45e9, track_mm={"S2": 9})).findings[0].message
    assert float(re.search(r"Shorten the S2 line by ([\d.]+) mm of track", told)[1]) == pytest.approx(9, abs=0.7)


def test_a_fault_is_named_in_the_datas_own_labels():
    unit = board("linear-4", 5.8e9, exchanges=[["Ant1", "Ant2"]], loss_db={"Ant1": 3})
    for mapping in (None, "Ant1=Ant2,Ant2=Ant1"):
        assert finding(bl.analyze(unit, map=mapping), "bad-connector").parts[0] == "Ant1"


def test_two_breaks_are_both_named():
    result = bl.analyze(measured(1, loss_db={"P1": 40, "Ant2": 40}))
    assert sorted(f.parts for f in result.findings if f.code == "dead-path") == [("Ant2",), ("P1",)]
    assert "Dead: P2-Ant3," in message(bl.analyze(measured(1, dead_paths=[["P2", "Ant3"]])), "dead-path")


def test_a_board_may_be_of_fr4_but_not_lossier():
    fr4, worse = ({"permittivity": 4.4, "loss_tangent": tangent} for tangent in (0.02, 0.05))
    assert "board-loss" in codes(bl.analyze(board("linear-4", 2.45e9, board=fr4)), "info")
    assert codes(bl.analyze(board("linear-4", 2.45e9, board=worse)), "fault") == {"excess-loss"}


@pytest.mark.parametrize("seed", range(4))
def test_where_nothing_fits_there_is_no_advice(seed):
    unit, errors = board("linear-4", 5.8e9, seed=seed), np.triu(np.random.default_rng(seed).normal(0, 15, (8, 8)))
    unit.s = unit.s * np.exp(1j * np.radians(errors + errors.T))
    result = bl.analyze(unit, design="linear-4")
    assert codes(result, "fault") == {"phase-scatter"} and result.trim.empty


def test_antenna_leads_of_any_length_are_not_taken_for_two_faults():
    lengths_mm = {"Ant1": 0, "Ant2": 6, "Ant3": -3.5, "Ant4": 12}
    result = bl.analyze(measured(1, cable_mm=lengths_mm), design="planar-2x2")
    assert codes(result, "fault") == {"unequal-leads"}
    assert result.trim["trim_mm"].tolist() == pytest.approx([-mm for mm in lengths_mm.values()], abs=0.5)


def test_the_stated_uncertainty_excuses_what_it_could_have_caused():
    unit = measured(1, offset_deg={"Ant3": 11})["5.85ghz"]
    assert codes(bl.analyze(unit), "fault") and not codes(bl.analyze(unit, connector_deg=5), "fault")


@pytest.mark.parametrize("seed", range(4))
def test_a_jump_is_found_in_any_path_and_cannot_pass(seed):
    rng, unit = np.random.default_rng(seed), board("linear-4", 5.8e9, np.linspace(0.9, 1.1, 101), seed=seed)
    port, antenna, row = rng.integers(4), rng.integers(4), rng.integers(30, 70)
    unit.s[row:, 4 + antenna, port] *= [1j, 0.8, np.exp(0.2j), -1][seed]
    result = bl.analyze(unit, limits=bl.Limits.from_dict({"max_excess_loss_db": 9}))
    assert message(result, "sweep-jump").startswith(f"{PORTS[port]}-{ANTENNAS[antenna]} (")
    assert (result.verdict, codes(result, "fault")) == ("fail", {"data-in-doubt"})


def test_a_new_kind_of_fault_is_one_class(monkeypatch):
    class Amplifier(faults.Fault):
        """A stage that gives x dB: gain = +x."""

        sites = frozenset({"antenna"})
        code = inner_code = nature = "amplifier"

        def sizes(self, scale):
            return np.arange(1, 9, 0.1)

        def change(self, size, scale):
            return faults.Change(gain_db=size)

        def describe(self, site, size, scale):
            return f"{site.parts[0]} gains {size:.0f} dB"

        def remedy(self, site, size, scale):
            return "Take it out."

    monkeypatch.setattr("butlerlab.analysis.matrix.fit.FAULTS", [*faults.FAULTS, Amplifier()])
    assert message(bl.analyze(measured(1, loss_db={"Ant2": -4})), "amplifier") == "Ant2 gains 4 dB. Take it out."


@pytest.mark.parametrize("seed", range(3))
def test_the_advised_trim_leaves_the_predicted_remainder(seed):
    faults = {"Ant2": 2.2, "Ant3": -1.3, "H1-H3": 1.0}
    before = bl.analyze(unit_network(seed=seed, cable_mm=faults))
    trimmed = faults | {row.antenna: faults.get(row.antenna, 0) + row.trim_mm for row in before.trim.itertuples()}
    after = bl.analyze(unit_network(seed=seed, cable_mm=trimmed))
    assert before.summary["rms_fitted_error_deg"] > 10
    assert after.summary["rms_fitted_error_deg"] == pytest.approx(
        before.summary["trimmed_rms_fitted_error_deg"], abs=1e-3
    )


def test_a_length_is_told_from_a_fixed_offset_or_left_open():
    said = [
        (truth, *codes(bl.analyze(measured(seed, **fault)), "fault"))
        for seed in range(10)
        for truth, fault in (
            ("cable-length", {"cable_mm": {"Ant3": 2.5}}),
            ("phase-offset", {"offset_deg": {"Ant3": -25}}),
        )
    ]
    right, wrong = sum(a == b for a, b in said), sum(b not in (a, "cable-phase") for a, b in said)
    assert right >= 18 and not wrong
    one_frequency = measured(1, cable_mm={"Ant3": 2.5})["5.85ghz"]
    assert codes(bl.analyze(one_frequency), "fault") == {"cable-phase"}


def test_an_inner_cable_is_named_with_its_twin():
    told = message(bl.analyze(measured(1, cable_mm={"H2-H3": 2.5})), "cable-length")
    assert "H2-H3 cable lags" in told and "H2-H4 cable leads" in told and "H1" not in told


@pytest.mark.parametrize("faults", [{"P2": 3}, {"H1-H3": 3, "H1-H4": 3}])
def test_a_phase_common_to_a_port_is_harmless(faults):
    result = bl.analyze(measured(1, cable_mm=faults))
    assert codes(result) == codes(result, "info") == {"port-offset"}


@pytest.mark.parametrize(
    ("part", "loss_db", "code"),
    [("Ant3", 3, "bad-connector"), ("P2", 2.5, "bad-connector"), ("H1-H4", 40, "dead-path"), ("Ant1", 40, "dead-path")],
)
def test_loss_is_traced_to_its_part(part, loss_db, code):
    result = bl.analyze(measured(1, loss_db={part: loss_db}))
    assert codes(result, "fault") == {code} and re.search(f"(through|share) {part}", message(result, code))


@pytest.mark.parametrize(
    ("design", "exchanges"),
    [
        ("linear-4", [["Ant1", "Ant2"], ["P1", "P3"]]),
        ("linear-8", [["Ant4", "Ant5"]]),
        ("linear-8", [["P1", "P2"], ["P2", "P7"]]),
        ("planar-2x2", [["P1", "P2"], ["P2", "P3"]]),
    ],
)
def test_every_printed_map_makes_the_data_fit(design, exchanges):
    unit = measured(3, design, exchanges=exchanges)
    maps = re.findall(r"--map ([\w=,]+)", message(bl.analyze(unit, design=design), "ports-swapped"))
    assert maps
    for mapping in maps:
        assert bl.analyze(unit, design=design, map=mapping).summary["rms_fitted_error_deg"] < 3


def test_a_needless_map_is_pointed_out():
    assert "Leave out" in message(bl.analyze(measured(1), map="P1=P2,P2=P1"), "ports-swapped")


def test_two_wrong_cables_are_both_named():
    for pair in itertools.combinations(ANTENNAS, 2):
        result = bl.analyze(measured(2, cable_mm=dict(zip(pair, (2, -3), strict=True))))
        assert sorted(f.parts for f in result.findings if f.severity == "fault") == [(name,) for name in pair]
