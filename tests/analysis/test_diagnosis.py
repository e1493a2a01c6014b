"""Planted faults are named, and sound units are left alone."""

import itertools
import random
import re

import numpy as np
import pytest

import butlerlab as bl
from tests.support import codes, message, unit_network

PORTS, ANTENNAS = ["P1", "P2", "P3", "P4"], ["Ant1", "Ant2", "Ant3", "Ant4"]
CABLES = ["H1-H3", "H1-H4", "H2-H3", "H2-H4"]


def measured(seed, design="planar-2x2", **faults):
    """A unit within its couplers' tolerances, seen with 0.1° of noise."""
    unit = unit_network(design, seed=seed, **faults)
    unit.s = unit.s + 1e-3 * np.random.default_rng(seed).standard_normal((*unit.s.shape, 2)) @ [1, 1j]
    return unit


def named_correctly(seed):
    rng, kind = random.Random(seed), seed % 5
    if kind < 2:
        pair = sorted(rng.sample([PORTS, ANTENNAS][kind], 2))
        result = bl.analyze(measured(seed, exchanges=[pair]))
        return codes(result, "fault") == {"ports-swapped"} and "↔".join(pair) in message(result, "ports-swapped")
    if kind < 4:
        cable, length = rng.choice([ANTENNAS, CABLES][kind - 2]), rng.uniform(1, 3) * rng.choice([1, -1])
        faults = [f for f in bl.analyze(measured(seed, cable_mm={cable: length})).findings if f.severity == "fault"]
        said = len(faults) == 1 and re.search(
            rf"the {cable} cable \w+ by [\d.]+°, as if ([\d.]+) mm too (\w+)", faults[0].message
        )
        return bool(said) and said[2] == ("long" if length > 0 else "short") and abs(float(said[1]) - abs(length)) < 0.6
    path = rng.choice(PORTS), rng.choice(ANTENNAS)
    result = bl.analyze(measured(seed, dead_paths=[path]))
    return codes(result, "fault") == {"dead-path"} and f"Dead: {'-'.join(path)}," in message(result, "dead-path")


def test_200_planted_faults():
    right = sum(map(named_correctly, range(200)))
    print(f"named correctly: {right} of 200")
    assert right >= 190


def test_200_sound_units():
    accused = sum(bool(codes(bl.analyze(measured(seed))) - {"port-offset"}) for seed in range(1000, 1200))
    print(f"accused: {accused} of 200")
    assert accused <= 2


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
        for seed in range(20)
        for truth, fault in (
            ("cable-length", {"cable_mm": {"Ant3": 2.5}}),
            ("phase-offset", {"offset_deg": {"Ant3": -25}}),
        )
    ]
    right, wrong = sum(a == b for a, b in said), sum(b not in (a, "cable-phase") for a, b in said)
    print(f"length or offset: {right} right and {wrong} wrong of 40")
    assert right >= 36 and not wrong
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
        (finding,) = (
            f
            for f in bl.analyze(measured(2, cable_mm=dict(zip(pair, (2, -3), strict=True)))).findings
            if f.severity == "fault"
        )
        assert all(f"the {name} cable" in finding.message for name in pair)
