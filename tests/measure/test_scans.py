"""Stepped and continuous scans through the wire, against the field worked out in the test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import butlerlab as bl
from butlerlab.measure.plan import angle_grid
from butlerlab.model.bench import TurntableSettings
from tests.support import QUIET, beam, changed, codes, events, fields, message, posix_only, simulated, true_pattern


def worst_error(result, sim):
    """Against the truth, relative to the peak."""
    errors = []
    for port in sim.world.design.ports:
        azimuths, frequencies, field = fields(result, port)
        truth = true_pattern(sim, port, azimuths, frequencies)
        errors.append(
            np.abs(field - truth).max() / np.abs(true_pattern(sim, port, np.arange(0, 360, 15), frequencies)).max()
        )
    return max(errors)


def test_one_revolution_for_each_beam_without_a_switch_and_the_sense_is_right(tmp_path):
    prompts = []
    with simulated(switch="none", unit="ideal", coupling=False) as sim:
        run = bl.measure_pattern(
            sim.bench, tmp_path / "run", step_deg=15, operator=lambda p: prompts.append(p.text) or "ok", **QUIET
        )
        mirrored = bl.measure_pattern(
            changed(sim.bench, turntable={"sense": "cw", "offset_deg": 0}),
            tmp_path / "cw",
            step_deg=15,
            yes=True,
            **QUIET,
        )
        turned = bl.measure_pattern(
            changed(sim.bench, turntable={"offset_deg": 30}), tmp_path / "offset", step_deg=15, yes=True, **QUIET
        )
    assert len(prompts) == 5 and "loads on P2, P3, P4" in prompts[1]
    for result, peaks in ((run, [225, 315, 135, 45]), (mirrored, [135, 45, 225, 315]), (turned, [255, 345, 165, 75])):
        assert [beam(result.analysis, f"P{n}", "measured").peak_deg for n in (1, 2, 3, 4)] == pytest.approx(
            peaks, abs=0.01
        )
    assert "beam-misdirected" in codes(mirrored.analysis) - codes(run.analysis)


@given(
    st.sampled_from([0.1, 0.7, 1, 5, 7, 45]),
    st.none() | st.tuples(st.integers(-180, 359), st.integers(0, 300)),
    st.integers(-200, 0),
    st.integers(360, 420),
    st.floats(-360, 360),
    st.sampled_from(["cw", "ccw"]),
    st.sampled_from(["positive", "negative"]),
)
def test_the_grid_stays_inside_the_limits_and_runs_one_way(step, sector, low, room, offset, sense, direction):
    table = TurntableSettings(
        model="grbl", port="COM3", min_deg=low, max_deg=low + room, offset_deg=offset, sense=sense, direction=direction
    )
    angles, azimuths = map(np.array, angle_grid(table, step, *((sector[0], sum(sector)) if sector else (None, None))))
    assert low <= angles.min() and angles.max() <= low + room
    assert np.all(np.diff(angles) * table.sign > 0)
    assert len({*azimuths}) == (int(sector[1] / step + 1e-9) + 1 if sector else np.ceil(360 / step - 1e-9))
    assert np.allclose(
        np.exp(1j * np.radians(offset + (angles if sense == "cw" else -angles) - azimuths)), 1, atol=1e-6
    )


def test_a_scan_beyond_the_cable_limits_is_refused(tmp_path):
    with simulated(tables={"turntable": {"min_deg": -100, "max_deg": 100}}) as sim:
        with pytest.raises(bl.InputError, match="cable limits"):
            bl.measure_pattern(sim.bench, tmp_path / "full")
        run = bl.measure_pattern(sim.bench, tmp_path / "half", start_deg=-90, stop_deg=90, step_deg=15, **QUIET)
    assert sim.world.table.extremes_deg == pytest.approx((-91, 90))
    assert beam(run.analysis, "P4", "measured").peak_deg == pytest.approx(45, abs=3)
    assert np.isnan(beam(run.analysis, "P4", "measured").front_to_back_db)
    assert np.isnan(beam(run.analysis, "P3", "measured").peak_deg), "a side lobe is no peak"
    assert "P1, P3" in message(run.analysis, "main-lobe-missing") and not codes(run.analysis, "fault")


def test_in_real_time_the_table_and_the_switch_have_settled(tmp_path):
    with simulated(time_scale=4) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        run = bl.measure_pattern(sim.bench, tmp_path / "run", thru=thru, start_deg=-8, stop_deg=0, step_deg=2, **QUIET)
    assert worst_error(run.analysis, sim) < 1e-4


@pytest.mark.parametrize(
    ("turntable", "direction"),
    [("grbl", "positive"), ("grblhal", "negative"), ("vxm", "positive"), ("d6050", "negative")],
)
def test_a_continuous_scan_gives_the_true_pattern(tmp_path, turntable, direction):
    with simulated(turntable=turntable, time_scale=4, tables={"turntable": {"direction": direction}}) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        run = bl.measure_pattern(
            sim.bench, tmp_path / "run", thru=thru, start_deg=-40, stop_deg=0, step_deg=2, continuous=True, **QUIET
        )
    assert run.complete and len(fields(run.analysis, "P1")[0]) == 21
    assert sum("pass_number" in record for record in events(run, "sweep")) > 80
    assert worst_error(run.analysis, sim) < 0.02
    assert "±" in message(run.analysis, "continuous-scan")
    assert sim.world.table.extremes_deg[0] >= -20


@pytest.mark.parametrize("fault", ["stall", "late"])
def test_a_gap_in_a_continuous_scan_is_measured_again(tmp_path, fault):
    with simulated(timeout_s=0.6) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        pending = [sim.world.table.halt if fault == "stall" else fault]

        def progress(state):
            if state.done > 24 and pending:
                sim.servers["vna"].schedule(pending.pop())

        run = bl.measure_pattern(
            sim.bench,
            tmp_path / "run",
            thru=thru,
            start_deg=-60,
            stop_deg=0,
            step_deg=2,
            continuous=True,
            report=False,
            progress=progress,
        )
    assert run.complete and len(events(run, "pass")) > 1
    assert worst_error(run.analysis, sim) < 0.02


def test_without_room_to_run_up_the_ends_are_stepped(tmp_path):
    with simulated(tables={"turntable": {"min_deg": 0, "max_deg": 30}}) as sim:
        run = bl.measure_pattern(
            sim.bench, tmp_path / "run", start_deg=-30, stop_deg=0, step_deg=2, continuous=True, **QUIET
        )
    assert run.complete and sim.world.table.extremes_deg == pytest.approx((0, 30))
    assert len(fields(run.analysis, "P3")[0]) == 16


def test_a_table_that_cannot_report_in_motion_is_stepped(tmp_path, caplog):
    with simulated(turntable="emcenter") as sim:
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=60, continuous=True, **QUIET)
    assert "so the scan is stepped" in caplog.text
    assert run.complete and not events(run, "pass")


@posix_only
def test_a_pseudo_terminal_serves_as_the_serial_port(tmp_path):
    with simulated(pty=True) as sim:
        assert sim.bench.turntable.port.startswith("/dev/")
        assert bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=90, **QUIET).complete


def test_dry_run_and_check_move_and_change_nothing():
    with simulated(time_scale=1, points=201) as sim:
        found = dict(sim.servers["vna"].device.values)
        plan = bl.dry_run("pattern", sim.bench, step_deg=1)
        checks = bl.check(sim.bench)
    assert (sim.world.table.extremes_deg, sim.world.sweeps, sim.servers["switch"].device.contacts.ways) == (
        (0, 0),
        0,
        [0, 0],
    )
    assert sim.servers["vna"].device.values == found
    assert [(check.instrument, check.ok) for check in checks] == [("vna", True), ("turntable", True), ("switch", True)]
    assert (plan.sweeps, plan.table_range_deg, plan.travel_deg) == (1440, (0, 359), 722)
    # The floors of this bench are 290 s and 65 s, and the way back takes 31 s.
    assert plan.stepped_s == pytest.approx(290 + 31, rel=0.04)
    assert plan.continuous_s == pytest.approx(65 + 31, rel=0.1)


def test_grbl_that_boots_locked_is_unlocked_and_its_soft_limits_are_explained(tmp_path):
    with simulated() as sim:
        sim.servers["turntable"].device.settings[22] = 1
        assert "zero mark" in bl.check(sim.bench)[1].remedy
        assert bl.measure_pattern(sim.bench, tmp_path / "a", step_deg=90, **QUIET).complete
        sim.servers["turntable"].device.settings[20] = 1
        with pytest.raises(bl.InstrumentError, match=r"\$20=0"):
            bl.measure_pattern(sim.bench, tmp_path / "b", step_deg=90, **QUIET)


def test_a_continuous_scan_without_a_switch_on_a_vna_that_sweeps_both_ways(tmp_path):
    with simulated(switch="none", calibration="full", time_scale=3) as sim:
        run = bl.measure_pattern(
            sim.bench, tmp_path / "run", start_deg=-10, stop_deg=0, step_deg=1, continuous=True, yes=True, **QUIET
        )
    assert run.complete and len(events(run, "pass")) >= 4
    assert worst_error(run.analysis, sim) < 0.02


def test_a_scan_of_nothing_but_noise_does_not_start(tmp_path):
    with simulated(noise=True) as sim, pytest.raises(bl.InstrumentError, match="noise floor"):
        sim.world.welded = True  # with its contacts open
        bl.measure_pattern(sim.bench, tmp_path / "run", yes=True, **QUIET)
    assert sim.world.sweeps == 1
