"""Path measurements through the wire, against the simulated unit's own matrix."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import skrf

import butlerlab as bl
from butlerlab.sim.bench import SWITCHES, TURNTABLES, VNAS
from tests.support import QUIET, SWAP, TABLE4, changed, codes, fields, message, simulated, true_pattern

KINDS = (VNAS, TURNTABLES, SWITCHES)
BENCHES = [[list(kind)[index % len(kind)] for kind in KINDS] for index in range(max(map(len, KINDS)))]


def assert_equal_paths(result, sim):
    count, design = len(sim.world.design.ports), sim.world.design
    order = [design.labels.index(label) for label in design.ports + design.antennas]
    ratio = (
        result.network.s[:, order][:, :, order][:, count:, :count]
        / sim.world.unit.s(result.network.f)[:, count:, :count]
    )
    assert np.abs(20 * np.log10(np.abs(ratio))).max() < 0.01
    assert np.abs(np.angle(ratio, deg=True)).max() < 0.1


@pytest.mark.parametrize(("vna", "turntable", "switch"), BENCHES)
def test_every_instrument_gives_the_true_paths_and_beams(tmp_path, vna, turntable, switch):
    raw = {"vna": {"allow_uncorrected": vna in ("litevna", "nanovna")}}
    with simulated(vna=vna, turntable=turntable, switch=switch, cable_mm={"Ant2": 3}, tables=raw) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        paths = bl.measure_paths(sim.bench, tmp_path / "paths", thru=thru, **QUIET)
        pattern = bl.measure_pattern(sim.bench, tmp_path / "pattern", thru=thru, step_deg=45, **QUIET)
    assert len(list((thru.path / "sweeps").iterdir())) == 7
    assert_equal_paths(paths.analysis, sim)
    for port in sim.world.design.ports:
        azimuths, frequencies, field = fields(pattern.analysis, port)
        assert np.allclose(field, true_pattern(sim, port, azimuths, frequencies), rtol=1e-4)
    assert sim.world.table.true_deg(np.array([sim.world.clock.now()])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("design", ["linear-8", "hybrid-90", "linear-4"])
@pytest.mark.parametrize("switch", ["minicircuits", "none"])
def test_other_designs(tmp_path, design, switch):
    with simulated(design, switch=switch, points=11) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", yes=True, **QUIET)
        result = bl.measure_paths(sim.bench, tmp_path / "paths", thru=thru, yes=True, **QUIET).analysis
    assert_equal_paths(result, sim)
    assert not codes(result, "fault")


def test_switched_paths_without_a_thru_are_flagged_and_cannot_pass(tmp_path):
    with simulated(tables={"limits": {"max_phase_error_deg": 180}}) as sim:
        run = bl.measure_paths(sim.bench, tmp_path / "paths", **QUIET)
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
    assert "no-thru" in codes(run.analysis)
    assert run.analysis.summary["max_error_deg"] > 20, "the switch paths are unequal"
    assert run.analysis.verdict == "fail"
    for result in (bl.analyze(run, thru), bl.analyze(run, thru=thru), bl.analyze(tmp_path)):
        assert_equal_paths(result, sim)
        assert (result.verdict, "no-thru" in codes(result)) == ("pass", False)


@pytest.mark.parametrize(
    ("ports", "isolation", "connections", "moved"),
    [(2, False, 16, 1), (2, True, 28, 1), (4, False, 4, 2), (4, True, 6, 2)],
)
def test_by_hand_few_cables_move_and_a_non_reciprocal_unit_comes_out_right(
    tmp_path, ports, isolation, connections, moved
):
    prompts = []
    with simulated(switch="none", vna_ports=ports) as sim:
        reciprocal = sim.world.unit.s
        sim.world.unit.s = lambda f: reciprocal(f) * np.where(np.tri(8), 1, 0.1j)
        run = bl.measure_paths(
            sim.bench, tmp_path / "run", isolation=isolation, operator=lambda p: prompts.append(p) or "ok", **QUIET
        )
    assert len(prompts) == connections
    assert {len(a.wiring.items() - b.wiring.items()) for a, b in itertools.pairwise(prompts)} == {moved}
    assert all(label in prompts[0].text for label in sim.world.design.labels) and "50 ohm" in prompts[0].text
    s, truth = run.analysis.network.s, sim.world.unit.s(run.analysis.network.f)
    known = ~np.isnan(s[0])
    assert known.sum() == (64 if isolation else 40 if ports == 2 else 48)
    assert np.allclose(s[:, known], truth[:, known])


def test_an_input_switch_alone_leaves_four_connections(tmp_path):
    with simulated(tables={"switch": {"outputs": ""}}) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        assert len(bl.dry_run("paths", sim.bench).connections) == 4
        assert_equal_paths(bl.measure_paths(sim.bench, tmp_path / "paths", thru=thru, **QUIET).analysis, sim)


def test_a_given_matrix_is_simulated_with_its_own_labels(tmp_path):
    with simulated(matrix=str(TABLE4), switch="none") as sim:
        run = bl.measure_paths(sim.bench, tmp_path / "run", yes=True, **QUIET)
    assert "ports-swapped" in codes(run.analysis)
    assert bl.analyze(run, map=SWAP).summary["rms_error_deg"] == pytest.approx(10.54, abs=0.005)


def test_skip_and_redo(tmp_path):
    answers = iter(["ok", "ok", "redo", "ok", "skip"])
    with simulated(switch="none") as sim:
        run = bl.measure_paths(sim.bench, tmp_path / "run", operator=lambda _: next(answers, "ok"), **QUIET)
        assert not run.complete
        assert message(run.analysis, "missing-paths") == "Not measured: P1-Ant3."
        assert {"P1_Ant2.s2p", "P1_Ant2_take2.s2p"} <= {file.name for file in (run.path / "sweeps").iterdir()}
        assert_equal_paths(bl.resume(run, yes=True, **QUIET).analysis, sim)


@pytest.mark.parametrize(
    ("wiring", "complaint"),
    [({"port1": "P1", "port2": "Ant2"}, "was the cable moved"), ({"port1": "P1"}, "noise floor")],
)
def test_a_cable_left_in_place_or_left_off_is_caught(tmp_path, wiring, complaint):
    prompts = []
    with simulated(switch="none", noise=True, points=101, tables={"simulation": {"hands": None}}) as sim:

        def careless(prompt):
            prompts.append(prompt)
            sim.world.connect(wiring if len(prompts) == 3 else prompt.wiring)
            return prompt.choices[0]

        run = bl.measure_paths(sim.bench, tmp_path / "run", operator=careless, **QUIET)
    assert len(prompts) == 17 and complaint in prompts[3].text and prompts[3].choices[0] == "redo"
    assert_equal_paths(run.analysis, sim)


def test_yes_does_not_store_one_path_under_sixteen_names(tmp_path):
    with (
        simulated(switch="none", tables={"simulation": {"hands": None}}) as sim,
        pytest.raises(bl.InstrumentError, match="repeats"),
    ):
        bl.measure_paths(sim.bench, tmp_path / "run", yes=True, **QUIET)
    assert bl.analyze(tmp_path / "run").paths["gain_db"].count() == 1


def test_the_run_folder_opens_elsewhere_and_in_other_programs(chamber, tmp_path):
    moved = shutil.copytree(chamber, tmp_path / "moved ü")
    for file in moved.rglob("*.s?p"):
        assert len(skrf.io.Touchstone(file).f) == 201
        assert "SIMULATED" in file.read_text()
    assert all(pd.read_csv(file)["simulated"].all() for file in moved.rglob("*.csv"))
    manifest = json.loads((moved / "paths" / "manifest.json").read_text())
    assert (manifest["format"], manifest["serial"], manifest["simulated"], manifest["sweep"]["correction"]) == (
        2,
        "U1",
        True,
        "on",
    )
    assert manifest["started"] < manifest["finished"] and "N5222B" in manifest["instruments"]["vna"]
    log = pd.read_csv(moved / "pattern" / "sweeps.csv")
    assert len(log) == 4 * 36 and np.allclose(log["table_deg"], log["readback_deg"])
    shutil.rmtree(moved / "thru")
    expected = bl.analyze(chamber / "paths").paths.iloc[:, :8]
    for source in ("paths", "paths/matrix.s8p", "paths/paths.csv"):
        pd.testing.assert_frame_equal(bl.analyze(moved / source).paths.iloc[:, :8], expected, atol=1e-6)


def test_an_existing_run_is_never_overwritten_and_no_instrument_is_touched(chamber):
    with simulated() as sim, pytest.raises(bl.InputError, match="never overwritten"):
        bl.measure_paths(sim.bench, chamber / "paths")
    assert sim.servers["vna"].messages == 0


def test_the_correction_is_checked_after_the_last_setting(tmp_path):
    with simulated(switch="none", tables={"sweep": {"start": "4.9GHz"}}) as sim:
        with pytest.raises(bl.InstrumentError, match="correction is off"):
            bl.measure_paths(sim.bench, tmp_path / "a", yes=True)
        assert not (tmp_path / "a").exists() and sim.servers["vna"].device.values["correction"]
        allowed = changed(sim.bench, vna={"allow_uncorrected": True})
        assert "correction-off" in codes(bl.measure_paths(allowed, tmp_path / "b", yes=True, **QUIET).analysis)
        inside = changed(sim.bench, sweep={"start": "5.5GHz"})
        assert "correction-interpolated" in codes(bl.measure_paths(inside, tmp_path / "c", yes=True, **QUIET).analysis)
        assert not codes(
            bl.measure_paths(
                bl.Bench.from_dict(sim.bench.to_dict() | {"sweep": {}}), tmp_path / "d", yes=True, **QUIET
            ).analysis
        )


def test_the_power_ceiling_also_holds_for_the_instruments_own_sweep(tmp_path):
    with simulated(tables={"sweep": {"power_dbm": None}, "vna": {"max_power_dbm": -20}}) as sim:
        with pytest.raises(bl.InstrumentError, match="ceiling"):
            bl.measure_paths(sim.bench, tmp_path / "run")
        assert sim.world.sweeps == 0
        with pytest.raises(bl.InputError, match="ceiling"):
            changed(sim.bench, sweep={"power_dbm": -19})


def test_a_thru_that_does_not_serve_is_refused_before_the_run(tmp_path):
    with simulated() as sim:
        thru = bl.measure_thru(changed(sim.bench, sweep={"start": "5.5GHz"}), tmp_path / "thru", **QUIET)
        with pytest.raises(bl.InputError, match="does not cover"):
            bl.measure_pattern(sim.bench, tmp_path / "run", thru=thru)


def test_drift_is_measured_and_too_much_of_it_stops_the_run(tmp_path):
    with simulated(drift_deg=6) as sim:
        assert "+1.9°" in message(bl.measure_paths(sim.bench, tmp_path / "a", **QUIET).analysis, "drift")
    with simulated(drift_deg=30) as sim:
        with pytest.raises(bl.InstrumentError, match="accept-change"):
            bl.measure_paths(sim.bench, tmp_path / "b", **QUIET)
        assert "set-up-moved" in codes(bl.resume(tmp_path / "b", accept_change=True, **QUIET).analysis)
    with simulated(drift_deg=6, switch="none", tables={"guards": {"manual_drift_check": True}}) as sim:
        assert "drift" in codes(bl.measure_paths(sim.bench, tmp_path / "c", yes=True, **QUIET).analysis)
