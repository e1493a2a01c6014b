"""`--step auto`, and the way back."""

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.storage.run.journal import Journal
from butlerlab.storage.run.manifest import read_manifest
from tests import slips
from tests.support import QUIET, cli, codes, fields, message, save_bench, simulated

REAL = {"realism": "real", "chamber": "real"}


def level_error_db(result, fine):
    """Of the filled-in curves against a scan in fine steps, above -20 dB."""
    both = fine.cuts.merge(result.curves, on=["port", "source", "azimuth_deg"]).query("source == 'measured'")
    apart_db = (both["level_db_x"] - both["level_db_y"])[both["level_db_x"] > -20]
    assert len(apart_db) > 200
    return (apart_db - apart_db.groupby(both["port"]).transform("median")).abs().max()


def test_two_dozen_stops_give_the_pattern_at_every_angle(tmp_path):
    band = {"sweep": {"start": "5.56GHz", "stop": "5.96GHz"}}  # with a point at the design's frequency
    with simulated(points=5, axis_offset_mm=(6, -5), tables=band, **REAL) as sim:
        fine = bl.measure_pattern(sim.bench, tmp_path / "fine", step_deg=4, **QUIET).analysis
        bench = save_bench(sim.bench, tmp_path / "bench.toml")
        auto = bl.measure_pattern(bench, tmp_path / "auto", step_deg="auto", **QUIET).analysis
        assert "96 sweeps" in cli("measure", "pattern", "--bench", bench, "--step", "AUTO", "--dry-run").stdout
        assert "or auto" in cli("measure", "pattern", "--bench", bench, "--step", "fine", "--dry-run").stderr
    assert len(fields(auto, "P1")[0]) == 24 and level_error_db(auto, fine) < 0.1
    assert np.allclose(auto.beams["peak_deg"], fine.beams["peak_deg"], atol=0.1)
    assert "backlash was 0.05°" in message(auto, "way-back")


@pytest.mark.parametrize("turntable", ["grbl", "hand"])
def test_more_angles_are_filled_in_if_the_harmonics_ask_for_them_even_after_a_stop(tmp_path, turntable):
    # Off the axis, an echo has another phase centre than the direct path, and no choice of centre serves both.
    room = {"axis_offset_mm": (70, 0), "echoes": [{"level_db": -15}], "turntable": turntable}
    with simulated(points=5, **room) as sim:

        def progress(state):
            if state.done == 110:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            bl.measure_pattern(sim.bench, tmp_path / "run", step_deg="auto", progress=progress)
        run = bl.resume(tmp_path / "run", **QUIET)
    assert run.complete and read_manifest(run.path).plan.step_deg == 7.5
    assert len(list((run.path / "sweeps").iterdir())) == 4 * 48 and "coarse-steps" not in codes(run.analysis)


def test_a_shaky_hand_is_not_taken_for_harmonics(tmp_path):
    with simulated(turntable="hand", noise=True, **REAL) as sim:
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg="auto", **QUIET)
    assert len(fields(run.analysis, "P1")[0]) == 24


def test_a_larger_mount_gets_finer_steps():
    with simulated(tables={"chamber": {"radius_m": 0.2}}) as sim:
        assert bl.dry_run("pattern", sim.bench, step_deg="auto").sweeps == 4 * 72  # kr = 25


def test_a_continuous_scan_runs_out_and_back_at_top_speed(tmp_path):
    with simulated(time_scale=3, points=21, tables={"switch": {"settle_s": 0.007}}, **REAL) as sim:
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg="auto", continuous=True, **QUIET)
    journal = Journal(run.path).update()
    assert run.complete and journal.passes[1].velocity_deg_s > 0.5 * sim.bench.turntable.speed_deg_s
    assert journal.way_back.backlash_deg < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_a_slip_of_one_degree_is_caught_and_placed(seed):
    assert slips.trial(seed, "stepped") == (True, True)


def test_only_what_follows_a_slip_is_measured_again(tmp_path):
    with simulated(points=11, **REAL) as sim:
        whole = bl.measure_pattern(sim.bench, tmp_path / "whole", step_deg=15, **QUIET).analysis
        slips.plant(sim, 200, False, -1.0)
        with pytest.raises(bl.InstrumentError, match=r"slipped by 1\.0°.* up to 195°"):
            bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=15, **QUIET)
        assert "set-up-moved" in codes(bl.analyze(tmp_path / "run"))
        run = bl.resume(tmp_path / "run", **QUIET)
    assert len(list((run.path / "sweeps").glob("*_take2*"))) == 4 * 10
    assert np.allclose(fields(run.analysis, "P2")[2], fields(whole, "P2")[2], rtol=1e-6)
