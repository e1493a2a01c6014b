"""Time gating, against the same array in an empty room."""

import numpy as np
import pandas as pd
import pytest

import butlerlab as bl
from tests import rooms
from tests.support import QUIET, codes, message, simulated


def scan(folder, points=201, tables=None, **room):
    with simulated(points=points, tables=tables, range_m=20, **room) as sim:
        return bl.measure_pattern(sim.bench, folder, step_deg=10, **QUIET)


def worst_db(result, clean, floor_db=-15):
    """Over every angle and every frequency outside the marked edges."""
    truth = clean.patterns
    strong = truth["gain_db"] > truth.groupby(["port", "frequency_hz"])["gain_db"].transform("max") + floor_db
    return (result.patterns["gain_db"] - truth["gain_db"])[strong & result.patterns["reliable"]].abs().max()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return scan(tmp_path_factory.mktemp("clean") / "run")


@pytest.mark.parametrize("echo_ns", [7, 15, 60])
def test_auto_finds_the_direct_path_behind_stronger_leakage(tmp_path, clean, echo_ns):
    # The direct path takes 67 ns and peaks at -51 dB; the leakage comes 63 ns before it and is 6 dB stronger.
    run = scan(
        tmp_path / "run", echoes=[{"level_db": -10, "delay_ns": echo_ns}], leakage={"level_db": -43, "delay_ns": 4.5}
    )
    gated = bl.analyze(run, gate="auto")
    print(f"echo after {echo_ns} ns: {worst_db(gated, clean.analysis):.3f} dB; {message(gated, 'gated')}")
    assert worst_db(run.analysis, clean.analysis) > 10
    assert worst_db(gated, clean.analysis) < 0.5
    assert gated.patterns["reliable"].mean() > 0.7
    start_ns, stop_ns = gated.processing["gates_ns"]["beams"]
    assert start_ns < 20 / 0.2998 + 4.2 + 0.5 < stop_ns < 20 / 0.2998 + 4.2 + echo_ns
    assert worst_db(bl.analyze(run, gate="66.5ns:76ns"), clean.analysis) < 0.5


def test_a_clean_path_is_left_as_it_is(clean):
    gated = bl.analyze(clean, gate="auto")
    print(f"clean path: {worst_db(gated, clean.analysis):.3f} dB")
    assert worst_db(gated, clean.analysis) < 0.1


def test_the_edges_of_the_band_are_marked_where_an_echo_is_close(tmp_path, clean):
    run = scan(tmp_path / "run", echoes=[{"level_db": -10, "delay_ns": 3.5}])
    gated = bl.analyze(run, gate="auto")
    assert worst_db(gated, clean.analysis) < worst_db(run.analysis, clean.analysis) / 3
    assert not gated.patterns["reliable"].all()
    assert "gate-edge" in codes(bl.analyze(run, gate="auto", frequency="6GHz"))


def test_a_narrow_sweep_is_gated_if_that_removes_something(tmp_path):
    band = {"tables": {"sweep": {"start": "5.76GHz", "stop": "5.96GHz"}}, "points": 41}
    clean, run = scan(tmp_path / "clean", **band), scan(tmp_path / "run", echoes=[{"delay_ns": 70}], **band)
    gated = bl.analyze(run, gate="auto")
    assert worst_db(gated, clean.analysis) < 0.5 and "But a span of 200 MHz" in message(gated, "gated")


@pytest.mark.parametrize("seed", [3, 4, 5, 10, 11])
def test_seeded_rooms(seed):
    found = rooms.trial(seed)
    assert found["gated worst"] < found["ungated worst"]
    assert np.nanmean([found[f"{way} {figure}"] for way in ("gated", "ungated") for figure in rooms.FIGURES]) > 0.6


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ({"tables": {"sweep": {"start": "5.8GHz", "stop": "5.9GHz"}}}, "a span of 100 MHz"),
        ({"points": 21}, "points 50 MHz apart"),
    ],
)
def test_it_declines_with_the_reason(tmp_path, how, reason):
    run = scan(tmp_path / "run", **how)
    result = bl.analyze(run, gate="auto")
    assert reason in message(result, "gate-declined")
    pd.testing.assert_frame_equal(result.patterns, run.analysis.patterns)


@pytest.mark.parametrize(
    ("gate", "told"),
    [
        ("300ns:310ns", "repeat every 200"),
        ("71ns:71.5ns", "too narrow"),
        ("95ns:88ns", "later stop"),
        ("88:95", "not a time"),
    ],
)
def test_a_gate_that_cannot_work_is_an_error(clean, gate, told):
    with pytest.raises(bl.InputError, match=told):
        bl.analyze(clean, gate=gate)


@pytest.mark.parametrize(("lobe_db", "is_accused"), [(-1, False), (-6, True)])
def test_a_side_lobe_that_just_tops_the_beam_is_no_wrong_label(lobe_db, is_accused):
    """P4 should point at 45°. It has a lobe there, and a higher one at 165°."""
    angles = np.arange(0, 360, 2)
    lobes = [level - 12 * (((angles - at + 180) % 360 - 180) / 45) ** 2 for at, level in ((45, lobe_db), (165, 0))]
    cut = pd.DataFrame({"Azimuth (deg)": angles, "P4 (dB)": np.maximum(np.max(lobes, axis=0), -25)})
    assert ("beam-misdirected" in codes(bl.analyze(cut, design="planar-2x2"))) == is_accused
