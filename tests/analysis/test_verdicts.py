"""A limit passes only on data that nothing impeaches, and the intervals say what the bench could have done."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import butlerlab as bl
from tests import benches
from tests.support import CASES, PERFECT, QUIET, cli, codes, message, network, unit_network

LIMITS = bl.Limits.from_dict({"max_phase_error_deg": 10, "max_excess_loss_db": 1, "min_return_loss_db": 15})
BAD = {"phase": {"cable_mm": {"Ant2": 1.7}}, "gain": {"loss_db": {"P3": 1.2}}, "match": {"series_ohm": {"P1": 40}}}


def unit(seed, fault=None):
    return unit_network(points=5, seed=seed, unit="circuit", **BAD.get(fault, {}))


def write_pairs(folder, unit, *, backwards=False):
    for port, antenna in np.ndindex(4, 4):
        ends = [(port, f"P{port + 1}"), (4 + antenna, f"Ant{antenna + 1}")][:: -1 if backwards else 1]
        unit.subnetwork([end for end, _ in ends]).write_touchstone("_".join(name for _, name in ends), folder)


def with_gain(folder, own, good, rng):
    return bl.analyze(network(own.f, own.s * 10 ** (rng.uniform(1, 24) / 20)), limits=LIMITS).verdict


def beside_good_sweeps(folder, own, good, rng):
    is_first = bool(rng.integers(2))
    write_pairs(folder, own, backwards=is_first)
    write_pairs(folder, good, backwards=not is_first)
    return bl.analyze(folder, limits=LIMITS).verdict


def among_good_repeats(folder, own, good, rng):
    repeats = [good] * int(rng.integers(1, 6))
    repeats.insert(int(rng.integers(len(repeats) + 1)), own)
    try:
        return bl.analyze(*repeats, limits=LIMITS).verdict
    except bl.InputError as error:
        assert "butlerlab compare" in str(error)
        return "refused"


def in_a_folder_of_good_units(folder, own, good, rng):
    is_nested = bool(rng.integers(2))
    for name, member in (("a", good), ("own", own), ("z", good)):
        place = folder / name if is_nested else folder
        place.mkdir(exist_ok=True)
        write_pairs(place, member) if is_nested else member.write_touchstone(name, place)
    units = bl.compare(folder, limits=LIMITS).units
    assert len(units) == 3
    return units["verdict"][1]


@pytest.mark.parametrize("spoil", [with_gain, beside_good_sweeps, among_good_repeats, in_a_folder_of_good_units])
@settings(max_examples=settings.default.max_examples // 4)
@given(seed=st.integers(0, 10**6), fault=st.sampled_from([*BAD, None]))
def test_however_it_is_spoilt_no_bad_unit_passes(spoil, seed, fault):
    own, good = unit(seed, fault), unit(seed)
    is_good = bl.analyze(own, limits=LIMITS, **PERFECT).verdict == "pass"
    assert is_good == (fault is None)
    with tempfile.TemporaryDirectory() as folder:
        verdict = spoil(Path(folder), own, good, np.random.default_rng(seed))
    assert (verdict == "pass") == (is_good and spoil is not with_gain)


def test_the_switched_case_is_marginal_and_names_its_remedy():
    result = bl.analyze(CASES / "physics" / "switched", limits=CASES / "physics" / "limits.toml")
    assert (result.verdict, result.marginal, codes(result, "fault")) == ("fail", True, set())
    assert "measure cal" in message(result, "marginal") and "pads" in message(result, "marginal")
    assert result.budget.set_index("source").loc["lead mismatch", "basis"] == "19 dB, measured"  # they are of 18 dB
    assert result.budget["phase_deg"].iloc[-1] == pytest.approx(2.6, abs=0.6)  # as its makers found over 30 units
    assert np.hypot.reduce(result.budget["phase_deg"][:-1]) == pytest.approx(result.budget["phase_deg"].iloc[-1])


def test_the_worst_of_two_reflections_counts():
    exports = CASES / "exports"
    result = bl.analyze(
        exports / "two_reflections", design="hybrid-90", frequency="2.4GHz", limits=exports / "limits.toml"
    )
    assert (result.verdict, result.summary["min_return_loss_db"]) == ("fail", pytest.approx(10.45, abs=0.01))


def test_a_loss_that_reads_as_a_gain_cannot_pass_and_compare_says_so():
    file, limits = CASES / "typed" / "insertion-loss.csv", CASES / "typed" / "limits.toml"
    assert bl.analyze(file, limits=limits).verdict == "fail"
    sound = unit(1)
    loud = network(sound.f, 1.2 * sound.s)
    lot, alone = bl.compare(loud, sound, limits=LIMITS), bl.analyze(loud, limits=LIMITS)
    shown = lot.findings.query("unit == 'unit 1'")["message"].tolist()
    assert shown == [f.message for f in alone.findings if f.severity != "info"]
    assert "not-passive" in lot.units["faults"][0] and {*alone.limits["status"]} == {"doubted"}


def test_a_doubt_about_the_paths_leaves_the_beams_alone(chamber, tmp_path):
    folder = shutil.copytree(chamber, tmp_path / "unit", ignore=shutil.ignore_patterns("elements"))
    with (folder / "paths" / "journal.jsonl").open("a") as journal:
        journal.write('{"event": "warning", "code": "suspect-sweep", "message": "It was kept."}\n')
    result = bl.analyze(folder, limits=bl.Limits.from_dict({"max_imbalance_db": 9, "max_pointing_error_deg": 45}))
    assert result.limits["status"].tolist() == ["doubted", "pass"]


def test_a_folder_of_runs_is_a_lot_and_no_one_unit(tmp_path):
    for number, name in enumerate(["good", "good", "bad"], 1):
        bl.measure_paths(CASES / "typed" / f"{name}-unit.toml", tmp_path / f"unit{number}", yes=True, **QUIET)
    result = cli("compare", tmp_path, "--limits", CASES / "typed" / "limits.toml", "--json")
    units = json.loads(result.stdout)["units"]
    assert [(u["unit"], u["verdict"]) for u in units] == [("unit1", "pass"), ("unit2", "pass"), ("unit3", "fail")]
    assert result.exit_code == 1 and "unit3: The beams move" in result.stderr
    with pytest.raises(bl.InputError, match=r"differ by .* on P\d-Ant2"):
        bl.analyze(tmp_path)


@pytest.mark.parametrize(
    ("bound", "verdicts"), [(9, ("pass", "pass")), (5.5, ("pass", "fail")), (4.5, ("fail", "fail"))]
)
def test_a_guard_band_fails_a_marginal_unit(bound, verdicts):
    own = unit_network(unit="ideal", offset_deg={"Ant2": 5})
    limits = (bl.Limits.from_dict({"max_phase_error_deg": bound, "guard_band": guard}) for guard in (False, True))
    results = [bl.analyze(own, limits=each, connector_deg=0.25, **PERFECT) for each in limits]
    assert tuple(result.verdict for result in results) == verdicts and results[1].marginal == (bound < 9)


def test_what_is_stated_replaces_the_named_default():
    table = bl.analyze(unit(1)).band[["port", "antenna", "frequency_hz", "gain_db", "phase_deg"]]
    options = ({}, {"lead_db": 30, "load_db": 30}, {"pad_db": 10})
    plain, stated, padded = (bl.analyze(table, **each).budget.set_index("source") for each in options)
    assert (plain.loc["idle ports", "basis"], stated.loc["idle ports", "basis"]) == ("18 dB, default", "30 dB, stated")
    assert stated.loc["idle ports", "phase_deg"] == pytest.approx(plain.loc["idle ports", "phase_deg"] / 10**0.6)
    assert padded.loc["total", "phase_deg"] < plain.loc["total", "phase_deg"] / 4
    with pytest.raises(bl.InputError, match="load_db"):
        bl.analyze(table, load_db=-20)


@pytest.mark.parametrize("method", ["thru", "hand"])
def test_seeded_benches(method):
    """The first of those that `python -m tests.benches` scores."""
    results = [benches.trial(seed, method) for seed in range(6)]
    stated, defaults = (benches.summary([result[way] for result in results]) for way in ("stated", "defaults"))
    assert 0.85 < stated["phase held"] < 0.999 and defaults["phase held"] > 0.9 and stated["95 % within (°)"] > 0.5
    assert stated["wrong"] == stated["accused"] == defaults["accused"] == 0
