"""The table never passes its limits and is never left moving, whatever its controller forgets or ignores."""

import contextlib
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.measure.axis import Axis
from butlerlab.measure.instruments import opened
from butlerlab.sim.bench import TURNTABLES
from butlerlab_drivers import PositionLost
from tests.support import (
    QUIET,
    changed,
    cli,
    codes,
    cut_move,
    fields,
    interrupt_after,
    save_bench,
    simulated,
    true_pattern,
    wait_until,
)

FEW = {"step_deg": 90, **QUIET}


def assert_within_limits(sim):
    low, high = sim.world.table.extremes_deg
    assert low >= -20 and high <= 380 and not sim.world.table.moving


def assert_true(sim, run, tolerance=1e-3):
    azimuth_deg, frequency_hz, field = fields(run.analysis, "P1")
    truth = np.abs(true_pattern(sim, "P1", azimuth_deg, frequency_hz))
    ratio = np.abs(field) / truth  # the switch's loss is in it
    assert np.abs((ratio / np.median(ratio, axis=0) - 1) * truth).max() < tolerance * truth.max()


def interrupted(sim, folder, after=13):
    with pytest.raises(KeyboardInterrupt):
        bl.measure_pattern(sim.bench, folder, step_deg=90, progress=interrupt_after(after))
    return folder


@contextlib.contextmanager
def axis_of(sim):
    with opened(sim.bench) as instruments:
        info = instruments.connect("turntable")
        axis = Axis(instruments.drivers["turntable"], info, sim.bench.turntable)
        axis.set_angle(0.0)
        yield axis


@pytest.mark.parametrize("was_killed", [False, True])
@pytest.mark.parametrize("turntable", ["grblhal", "vxm", "emcenter", "rotctld"])
def test_resuming_never_moves_on_an_angle_that_the_journal_contradicts(tmp_path, turntable, was_killed):
    with simulated(turntable=turntable, points=5) as sim:
        run, table = interrupted(sim, tmp_path / "run"), sim.world.table
        if was_killed:
            lines = (run / "journal.jsonl").read_bytes().splitlines(keepends=True)
            (run / "journal.jsonl").write_bytes(b"".join(lines[:-2]))
        table.set_counter(15.0)
        with pytest.raises(bl.InstrumentError) as caught:
            bl.resume(run, bench=changed(sim.bench, simulation=None), yes=True)
        assert table.counter_deg == 15
        caught.match(r"reads 15\.0°.*was not moved")
        assert_true(sim, bl.resume(run, **QUIET))
        assert_within_limits(sim)


def test_a_zero_that_grblhal_kept_over_a_power_cut_is_not_believed(tmp_path):
    with simulated(turntable="grblhal", points=5) as sim:
        sim.world.table.set_counter(-15.0)
        with axis_of(sim) as axis:
            axis.begin(300)
            axis.finish()
        sim.servers["turntable"].device.inject("reset")
        assert "kept a zero" in bl.check(sim.bench)[1].remedy
        assert_true(sim, bl.measure_pattern(sim.bench, tmp_path / "run", **FEW))
        assert_within_limits(sim)


def test_a_counter_that_falls_back_during_a_move_is_not_taken_for_a_stall():
    with simulated(turntable="rotctld", time_scale=20, timeout_s=1) as sim, axis_of(sim) as axis:
        axis.begin(370)
        wait_until(lambda: axis.read().angle_deg > 40)
        sim.world.table.restart()
        with pytest.raises(PositionLost):
            axis.finish()


def test_the_stop_is_repeated_while_grbl_ignores_it():
    with simulated(time_scale=1, timeout_s=1) as sim, axis_of(sim) as axis:
        sim.servers["turntable"].device.starting_s = 0.08
        sim.servers["turntable"].device._moves = 6  # so that it says Idle meanwhile, as it does now and then
        axis.begin(300)
        assert axis.halt() < 5 and not sim.world.table.moving


@pytest.mark.parametrize("is_deaf", [False, True])
def test_a_table_that_cannot_be_stopped_is_the_last_and_loudest_thing(tmp_path, is_deaf):
    with simulated(time_scale=10, timeout_s=0.2, points=5) as sim:
        table, device = sim.world.table, sim.servers["turntable"].device
        move, handle = table.move, device.handle
        table.brake = lambda: None

        def run_away(target_deg, *rates):
            move(target_deg, *rates)
            if target_deg > 100:
                move(target_deg, 1.0, rates[1])
                sim.servers["vna"].device.handle = lambda text: b""
                device.handle, device.resets_on_open = (lambda text: b"") if is_deaf else handle, False

        table.move = run_away
        bench = changed(sim.bench, guards={"retries": 0}, turntable={"options": {"boot_s": 0.1}})
        result = cli(
            "measure",
            "pattern",
            "--bench",
            save_bench(bench, tmp_path / "b.toml"),
            "--out",
            tmp_path / "run",
            "--step",
            180,
        )
        assert table.moving
    assert result.exit_code == 3 and result.stderr.splitlines()[-1].startswith("THE TURNTABLE MAY STILL BE TURNING")


def test_a_second_ctrl_c_does_not_end_the_stopping(tmp_path, monkeypatch):
    with simulated(points=5) as sim, pytest.raises(KeyboardInterrupt) as caught, cut_move(sim, 2, 200, presses=3):
        bl.measure_pattern(sim.bench, tmp_path / "run", **FEW)
    assert not sim.world.table.moving and "TURNING" not in str(caught.value.__notes__)


@pytest.mark.parametrize("turntable", TURNTABLES)
def test_an_interrupt_within_a_command_leaves_a_table_that_stands(tmp_path, turntable):
    with simulated(turntable=turntable, points=5, timeout_s=0.3) as sim:
        before_end = {"vxm": 22, "emcenter": 23, "emcenter-endless": 23}.get(turntable, 9)
        with pytest.raises(KeyboardInterrupt) as caught, cut_move(sim, 3, before_end):
            bl.measure_pattern(sim.bench, tmp_path / "run", **FEW)
        assert_within_limits(sim)
        assert "TURNING" not in str(caught.value.__notes__)
        assert_true(sim, bl.resume(tmp_path / "run", **QUIET))


def test_a_scan_that_is_too_slow_for_the_table_is_stepped_at_once(tmp_path, caplog):
    with simulated(points=5, time_scale=5, tables={"sweep": {"if_bandwidth": 50}}) as sim:
        sim.servers["turntable"].device.settings[100] = 10
        run = bl.measure_pattern(
            sim.bench, tmp_path / "run", step_deg=0.1, start_deg=0, stop_deg=0.5, continuous=True, **QUIET
        )
    assert run.complete and "cannot turn slower" in caplog.text
    assert not codes(run.analysis) & {"continuous-scan", "retry"}


def test_a_coarse_motor_records_the_angles_that_it_reached(tmp_path):
    with simulated(points=5) as sim:
        sim.servers["turntable"].device.settings[100] = 1 / 1.8
        with pytest.raises(bl.InputError, match=r"steps of 1\.8°"):
            bl.measure_pattern(sim.bench, tmp_path / "fine", step_deg=1, start_deg=0, stop_deg=9)
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=40, **QUIET)
        assert_true(sim, run)
    assert fields(run.analysis, "P1")[0][:3] == pytest.approx([0, 39.6, 79.2])


def test_an_emcenters_own_limits_are_read_and_its_refusal_is_understood(tmp_path):
    with simulated(turntable="emcenter", points=5) as sim:
        device = sim.servers["turntable"].device
        with axis_of(sim) as axis, pytest.raises(bl.InstrumentError, match=r"ERROR 4 to SK 250\.0.*its own limits"):
            device.limits_deg = (-185, 185)
            axis.begin(250)
            axis.finish()
        with pytest.raises(bl.InputError, match="its controller allows -185"):
            bl.measure_pattern(sim.bench, tmp_path / "run", **FEW)
        within = changed(sim.bench, turntable={"min_deg": -185, "max_deg": 185})
        assert_true(sim, bl.measure_pattern(within, tmp_path / "run", **FEW))


def test_a_vxm_can_be_jogged_when_its_zero_is_asked_for_and_afterwards(tmp_path):
    with simulated(turntable="vxm", points=5) as sim:
        device, answers = sim.servers["turntable"].device, []

        def operator(prompt):
            if prompt.zero_table:
                wait_until(lambda: not device.online, 2)
                answers.append(prompt)
            return "ok"

        assert bl.measure_pattern(sim.bench, tmp_path / "run", operator=operator, **FEW).complete
        wait_until(lambda: not device.online, 2)
    assert answers


def test_a_hand_turned_table_gets_one_prompt_for_each_angle_and_none_under_yes(tmp_path):
    with simulated(turntable="hand", points=5) as sim:
        prompts = []
        run = bl.measure_pattern(sim.bench, tmp_path / "run", operator=lambda p: prompts.append(p) or "ok", **FEW)
        assert_true(sim, run)
        assert [p.table_deg for p in prompts if not p.wiring] == [None, 90, 180, 270, 0]
        with pytest.raises(bl.InstrumentError, match="takes a person"):
            bl.measure_pattern(changed(sim.bench, simulation=None), tmp_path / "alone", yes=True, **FEW)
    assert bl.analyze(tmp_path / "alone").patterns["azimuth_deg"].unique().tolist() == [0]


def test_a_rotator_keeps_its_elevation(tmp_path):
    with simulated(turntable="rotctld", points=5) as sim:
        bl.measure_pattern(sim.bench, tmp_path / "run", **FEW)
        assert sim.servers["turntable"].device.elevation_deg == 10


@pytest.mark.skipif(not shutil.which("rotctld"), reason="Hamlib's rotctld is not installed")
def test_a_scan_against_hamlibs_own_daemon(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def azimuth_deg():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1) as connection:
            connection.sendall(b"p\n")
            return float(connection.makefile().readline())

    table = {"model": "rotctld", "port": f"socket://127.0.0.1:{port}", "sense": "cw", "options": {"still_s": 0.25}}
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as daemon:
        try:
            wait_until(lambda: azimuth_deg() is not None, 10)
            with simulated(turntable="none", points=5, tables={"turntable": table | {"settle_s": 0}}) as sim:
                device, seen = sim.servers["vna"].device, []
                trigger = device.trigger
                device.trigger = lambda *sweeps: seen.append(azimuth_deg()) or trigger(*sweeps)
                run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=3, start_deg=0, stop_deg=6, **QUIET)
                with axis_of(sim) as axis:
                    axis.begin(100, approach=False)
                    time.sleep(0.3)
                    stopped_deg = axis.halt()
            assert run.complete and seen == [angle for angle in (0, 3, 6, 0) for _ in range(4)]
            assert 0 < stopped_deg < 50 and azimuth_deg() == stopped_deg
        finally:
            daemon.terminate()
