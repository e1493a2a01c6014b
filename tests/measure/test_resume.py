"""Interrupting a run, and carrying on."""

import copy
import signal

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.sim.bench import TURNTABLES
from tests.support import (
    QUIET,
    changed,
    codes,
    fields,
    interrupt_after,
    message,
    posix_only,
    save_bench,
    simulated,
    spawn,
    wait_until,
)


def interrupted(bench, folder, after=18, **how):
    with pytest.raises(KeyboardInterrupt) as caught:
        bl.measure_pattern(bench, folder, **{"step_deg": 45, "progress": interrupt_after(after)} | how)
    assert f"butlerlab resume {folder}" in caught.value.__notes__[0]
    return folder


def assert_same(result, reference, tolerance=1e-6):
    for port in ("P1", "P2", "P3", "P4"):
        expected = fields(reference, port)[2]
        assert np.allclose(fields(result, port)[2], expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("turntable", TURNTABLES)
def test_resume_keeps_what_is_stored_and_winds_no_cable(tmp_path, turntable):
    with simulated(turntable=turntable) as sim:
        reference = bl.measure_pattern(sim.bench, tmp_path / "whole", step_deg=45, **QUIET)
        run = interrupted(sim.bench, tmp_path / "run", 22)
        partial = bl.analyze(run)
        assert "run-incomplete" in codes(partial) and "P1 has 5 of 8" in message(partial, "missing-angles")
        before = {file: file.stat().st_mtime_ns for file in (run / "sweeps").iterdir()}
        result = bl.resume(run, **QUIET).analysis
    assert_same(result, reference.analysis, 2e-4)
    assert {file: file.stat().st_mtime_ns for file in before} == before
    assert not codes(result) & {"run-incomplete", "missing-angles"}
    assert sim.world.table.extremes_deg == pytest.approx((-1, 315), abs=0.11)


def test_a_table_turned_by_hand_meanwhile_is_found_out(tmp_path):
    prompts = []
    with simulated() as sim:
        reference = bl.measure_pattern(sim.bench, tmp_path / "whole", step_deg=45, **QUIET)
        run = interrupted(sim.bench, tmp_path / "run")
        sim.world.table.turn_by_hand(0.0)
        result = bl.resume(run, operator=lambda prompt: prompts.append(prompt) or "ok", **QUIET).analysis
    assert "lost its zero" in prompts[0].text and prompts[-1].zero_table
    assert_same(result, reference.analysis)


def test_a_continuous_scan_resumes(tmp_path):
    sector = {"start_deg": -60, "stop_deg": 0, "step_deg": 2}
    with simulated() as sim:
        reference = bl.measure_pattern(sim.bench, tmp_path / "whole", **sector, **QUIET)
        run = interrupted(sim.bench, tmp_path / "run", 60, continuous=True, **sector)
        assert not sim.world.table.moving
        assert_same(bl.resume(run, **QUIET).analysis, reference.analysis, 0.03)


def test_changed_settings_instruments_or_set_up_are_refused(tmp_path):
    with simulated() as sim:
        run = interrupted(sim.bench, tmp_path / "run")
        for change, named in (
            ({"sweep": {"points": 51}}, "frequencies"),
            ({"turntable": {"offset_deg": 5}}, "offset_deg"),
        ):
            with pytest.raises(bl.InputError, match=named):
                bl.resume(run, bench=changed(sim.bench, **change))
    with simulated(vna="ena") as other, pytest.raises(bl.InputError, match="E5071C"):
        bl.resume(run, bench=other.bench)
    with simulated(cable_mm={"Ant1": 5}) as other, pytest.raises(bl.InstrumentError, match="has moved"):
        bl.resume(run, bench=other.bench)
    with simulated() as same:
        assert bl.resume(run, bench=same.bench, **QUIET).complete


def test_a_bench_simulated_inside_the_process_resumes_without_its_file(tmp_path):
    run = interrupted(bl.init_bench(tmp_path / "bench.toml"), tmp_path / "run")
    (tmp_path / "bench.toml").unlink()
    assert bl.resume(run, **QUIET).complete


def test_what_a_power_cut_leaves_is_measured_again(tmp_path):
    with simulated() as sim:
        reference = bl.measure_pattern(sim.bench, tmp_path / "whole", step_deg=45, **QUIET)
        run = interrupted(sim.bench, tmp_path / "run")
        lines = (run / "journal.jsonl").read_bytes().splitlines(keepends=True)
        (run / "journal.jsonl").write_bytes(b"".join(lines[:-3]) + lines[-3][:40] + b"\0" * 30)
        victim = run / "sweeps" / "P2_az315.000.s2p"
        victim.write_bytes(victim.read_bytes().replace(b"0.00", b"0.01", 1))
        assert "P2_az315.000" in message(bl.analyze(run), "run-damaged")
        result = bl.resume(run, **QUIET).analysis
    assert "run-damaged" not in codes(result)
    assert_same(result, reference.analysis)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_the_table_restores_the_vna_and_a_second_writer_is_refused(tmp_path, name):
    with simulated(time_scale=1) as sim:
        vna = sim.servers["vna"].device
        found = copy.deepcopy((vna.values, vna.traces))
        bench = save_bench(sim.bench, tmp_path / "bench.toml")
        process = spawn("measure", "pattern", "--bench", bench, "--out", tmp_path / "run", "--step", 180)
        wait_until(lambda: sim.world.table.counter_deg > 3)
        with pytest.raises(bl.InputError, match="another process"):
            bl.resume(tmp_path / "run")
        process.send_signal(getattr(signal, name))
        _, errors = process.communicate(timeout=60)
        assert process.returncode == 130 and "butlerlab resume" in errors and "Traceback" not in errors
        assert not sim.world.table.moving and sim.world.table.counter_deg < 170
        assert (vna.values, vna.traces) == found
    assert len(bl.analyze(tmp_path / "run").patterns) == 4 * 41


def test_steps_lost_while_a_gap_is_filled_are_found(tmp_path):
    sector = {"start_deg": -90, "stop_deg": 0, "step_deg": 2}
    with simulated(timeout_s=0.4) as sim:
        reference = bl.measure_pattern(sim.bench, tmp_path / "whole", **sector, **QUIET)
        armed = []

        def progress(state):
            if state.done > 30 and not armed:
                armed.append(sim.servers["vna"].schedule("late"))
                sim.world.table.next_fault = "slip"  # on the way back to the gap

        with pytest.raises(bl.InstrumentError, match="has moved"):
            bl.measure_pattern(sim.bench, tmp_path / "run", continuous=True, progress=progress, **sector)
        assert "set-up-moved" in codes(bl.analyze(tmp_path / "run"))
        assert_same(bl.resume(tmp_path / "run", **QUIET).analysis, reference.analysis, 0.03)
