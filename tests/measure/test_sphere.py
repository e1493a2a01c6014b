"""A second axis and two polarisations, against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import butlerlab as bl
from butlerlab.sim.turntable import mechanism
from butlerlab.storage.run.journal import Journal
from tests.support import QUIET, beam, changed, cli, codes, events, interrupt_after, message, simulated

DUAL = {"chamber": {"dual_probe": True}}
SMALL = {"step_deg": 120, "elevation": "-30:30:30"}


def sphere(**settings):
    return simulated(**{"points": 2, "elevation": "shared", "coupling": False, "unit": "ideal"} | settings)


def true_deg(sim, axis):
    return float(axis.true_deg(np.array([sim.world.clock.now()]))[0])


def test_a_half_wave_dipole_that_leans(tmp_path):
    """Both polarisations carry its power. This design's elements have a gain of 0 dBi, so they lose 2.15 dB."""
    with sphere(design="linear-2", dipole_axis=(1, 1, 1), tables=DUAL) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        how = {"step_deg": 30, "elevation": (-90, 90, 20), "pol": "both"}
        run = bl.measure_elements(sim.bench, tmp_path / "run", thru=thru, **how, **QUIET)
    found = bl.analyze(run, levels="dbi").spheres
    assert found["directivity_dbi"].tolist() == pytest.approx([2.15, 2.15], abs=0.05)
    assert found["efficiency"].tolist() == pytest.approx([10**-0.215] * 2, abs=0.01)
    assert found["axial_ratio_db"].min() > 40


def test_every_sense_from_the_table_to_the_plot(tmp_path):
    """Leaning dipoles on a sloping line, whose field is written out here."""
    design = bl.load_design("linear-4")
    places_m = np.column_stack([design.positions_m, 0.6 * design.positions_m[:, 1]])
    heights = dict(zip(design.antennas, 1000 * places_m[:, 2], strict=True))
    with sphere(design="linear-4", height_mm=heights, dipole_axis=(0, 1, 2), tables=DUAL) as sim:
        how = {"step_deg": 20, "start_deg": -60, "stop_deg": 60, "elevation": "-40:40:20", "pol": "both"}
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        run = bl.measure_pattern(sim.bench, tmp_path / "run", thru=thru, **how, **QUIET)
    hertz = sim.bench.sweep.start
    result = bl.analyze(run, frequency=hertz)
    table = result.directions.query("port == 'P1'")
    theta, phi = np.radians(table["theta_deg"].to_numpy()), np.radians(table["phi_deg"].to_numpy())
    towards = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    down = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    unit = np.where(table["polarisation"] == "theta", down, [-np.sin(phi), np.cos(phi), 0 * phi])
    axis, weights = np.array([0, 1, 2]) / 5**0.5, sim.world.unit.s(np.array([hertz]))[0, 4:, 0]
    dipole = np.cos(np.pi / 2 * (axis @ towards)) / (1 - (axis @ towards) ** 2) * (axis @ unit)
    expected = dipole * (weights @ np.exp(2j * np.pi * hertz / 299792458 * places_m @ towards))
    found = 10 ** (table["gain_db"].to_numpy() / 20) * np.exp(1j * np.radians(table["phase_deg"].to_numpy()))
    assert abs(np.vdot(expected, found)) > 0.9999 * np.linalg.norm(expected) * np.linalg.norm(found)

    ax = bl.plot_map(result, port="P1")
    image, power = ax.images[0], np.sum(np.abs(expected.reshape(2, -1)) ** 2, axis=0)
    (left, right, bottom, top), pixels = image.get_extent(), image.get_array()
    for place in range(len(power)):
        row = int((np.degrees(theta[place]) + 0.1 - top) / (bottom - top) * len(pixels))
        column = int((np.degrees(phi[place]) + 0.1 - left) / (right - left) * pixels.shape[1])
        assert 10 ** (pixels[row, column] / 10) == pytest.approx(power[place] / power.max(), abs=0.01)
    plt.close(ax.figure)


def test_the_axis_own_sense_and_zero(tmp_path):
    with sphere(tables={"elevation": {"sense": "down", "offset_deg": 10}}) as sim:
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=180, elevation=40, **QUIET)
        assert sim.world.tilt.extremes_deg[0] == pytest.approx(-31, abs=0.1)
        assert true_deg(sim, sim.world.tilt) == pytest.approx(0, abs=0.01)
    assert set(run.analysis.directions["theta_deg"]) == {50}
    with pytest.raises(bl.InputError, match=r"needs its axis at 100°.*elevation\.min_deg"):
        bl.dry_run("pattern", sim.bench, elevation="-90:0:10")


@pytest.mark.parametrize(
    ("turntable", "elevation"),
    [*((model, "shared") for model in ("fluidnc", "vxm", "emcenter", "d6050", "rotctld", "hand")), ("grbl", "vxm")],
)
def test_one_controller_or_two_or_hands(tmp_path, turntable, elevation):
    with sphere(design="linear-2", turntable=turntable, elevation=elevation) as sim:
        assert all(check.ok for check in bl.check(sim.bench))
        with pytest.raises(KeyboardInterrupt):
            bl.measure_elements(sim.bench, tmp_path / "run", **SMALL, report=False, progress=interrupt_after(9))
        table = bl.resume(tmp_path / "run", **QUIET).analysis.directions.query("port == 'Ant1'")
        assert [true_deg(sim, own) for own in (sim.world.table, sim.world.tilt)] == pytest.approx([0, 0], abs=0.06)
    levels_db = table.groupby("theta_deg")["gain_db"].mean()
    assert (levels_db - levels_db[90]).tolist() == pytest.approx([-1.761, 0, -1.761], abs=0.02)


def test_the_probe_is_turned_once_and_not_turning_it_is_caught(tmp_path):
    prompts = []
    with sphere(points=41, dipole_axis=(0, 1, 1)) as sim:
        run = bl.measure_pattern(
            sim.bench,
            tmp_path / "a",
            pol="both",
            **SMALL,
            operator=lambda own: prompts.append(own.text) or "ok",
            **QUIET,
        )
        assert sum("Turn the probe by 90°" in text for text in prompts) == 1
        assert set(run.analysis.directions["polarisation"]) == {"theta", "phi"}
        sim.world.connect({f"in{n}": f"P{n}" for n in range(1, 5)} | {"out1": "probe"})
        with pytest.raises(bl.InstrumentError, match="was the probe turned"):
            nobody = changed(sim.bench, simulation={"hands": None})
            bl.measure_pattern(nobody, tmp_path / "b", pol="both", **SMALL, yes=True, **QUIET)


def test_an_ordinary_scan_on_such_a_bench_is_at_the_horizon(tmp_path):
    with sphere(points=11, tables={"elevation": {"offset_deg": -20}}) as sim:
        result = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=30, **QUIET).analysis
        assert sim.world.tilt.extremes_deg[1] == pytest.approx(20, abs=0.1)
    assert result.spheres.empty and beam(result, "P1", "measured")["plane"] == "theta=90"


def test_a_slip_of_the_second_axis_costs_only_the_laps_after_it(tmp_path):
    with sphere(points=11) as sim:
        how = {"step_deg": 180, "elevation": "-60:50:10"}
        sound = bl.measure_pattern(sim.bench, tmp_path / "sound", **how, **QUIET).analysis.directions
        measure, slipped = sim.world.measure, []

        def slipping(*what):
            if round(sim.world.tilt.counter_deg) == -10 and not slipped:
                slipped.append(sim.world.tilt.slip(-12))
            return measure(*what)

        sim.world.measure = slipping
        with pytest.raises(bl.InstrumentError, match="has moved or drifted"):
            bl.measure_pattern(sim.bench, tmp_path / "run", **how, **QUIET)
        found = bl.resume(tmp_path / "run", **QUIET).analysis.directions
    assert np.abs(10 ** (found["gain_db"] / 20) - 10 ** (sound["gain_db"] / 20)).max() < 1e-4
    assert len(events(tmp_path / "run", "discard")[-1]["keys"]) <= 2 / 3 * len(found)


def test_backlash_in_the_rings_taken_backwards_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(mechanism, "BACKLASH_DEG", 0.8)
    with sphere(points=11) as sim:
        how = {"step_deg": 10, "start_deg": -40, "stop_deg": 0, "elevation": "20:30:10", **QUIET}
        assert "0.8° of backlash" in message(bl.measure_pattern(sim.bench, tmp_path / "a", **how).analysis, "backlash")
        one_way = changed(sim.bench, elevation={"zigzag": False})
        assert "backlash" not in codes(bl.measure_pattern(one_way, tmp_path / "b", **how).analysis)


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init")
    planned = cli("measure", "pattern", "--elevation", "-90:90:5", "--pol", "both", "--dry-run").output
    assert f"{4 * 2 * 37 * 72} sweeps, in 2 connections" in planned and "from -90° to 90°" in planned
    cut = cli("measure", "pattern", "--elevation", "-60:60:15", "--start", 45, "--stop", 45, "--out", "run")
    assert cut.exit_code == 0 and "phi=45" in cut.output
    assert "elevation 0°" in cli("watch", "run").output
    for wrong in (["--elevation", "0:100:5"], ["--elevation", "a"], ["--pol", "left"]):
        assert cli("measure", "pattern", *wrong, "--dry-run").exit_code == 2


def test_a_switch_that_welds_at_the_end_of_a_ring_leaves_no_wrong_sweep(tmp_path):
    with sphere(points=41) as sim:
        measure, welded_at = sim.world.measure, []

        def welding(*what):
            if sim.world.table.counter_deg > 15 and not sim.world.welded:
                sim.world.welded = True
                welded_at.append(len(Journal(tmp_path / "run").update().sweeps))
            return measure(*what)

        sim.world.measure = welding
        how = {"step_deg": 3, "start_deg": -15, "stop_deg": 0, "elevation": "20:30:10", "continuous": True}
        with pytest.raises(bl.InstrumentError, match="stuck"):
            bl.measure_pattern(sim.bench, tmp_path / "run", **how, **QUIET)
    assert len(Journal(tmp_path / "run").update().sweeps) <= welded_at[0] + 2  # the next way was already set


def test_beams_behind_a_switch_with_no_thru_are_not_held_against_each_other(tmp_path):
    with simulated(elevation="shared", points=3) as sim:
        how = {"step_deg": 45, "elevation": "-60:60:60", "ports": "P1,P2"}
        run = bl.measure_pattern(sim.bench, tmp_path / "run", **how, **QUIET)
    with pytest.raises(bl.InputError, match="no thru"):
        bl.plot_coverage(run.analysis)
    assert run.analysis.coverage.empty
    assert bl.plot_coverage(run.analysis, source="ideal").images
