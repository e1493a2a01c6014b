"""Calibration runs on the real simulated bench."""

import json
import shutil

import numpy as np
import pytest

import butlerlab as bl
from tests.support import QUIET, changed, cli, codes, interrupt_after, message, save_bench, simulated

REAL = {"realism": "real", "turntable": "none", "points": 21}
YES = {"yes": True, **QUIET}


def error(result, sim):
    return np.abs(result.network.s - sim.world.unit.s(result.network.f))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    with simulated(switch_db=18, **REAL | {"turntable": "grbl"}) as sim:
        yield sim, bl.measure_cal(sim.bench, tmp_path_factory.mktemp("cal") / "cal", **QUIET)


def test_all_pairs_behind_switches_come_out_at_the_units_connectors(calibrated, tmp_path):
    sim, cal = calibrated
    assert codes(cal.analysis) - {"correction-interpolated"} == {"calibration"}
    forecast = bl.dry_run("paths", sim.bench, cal=cal, isolation=True)
    assert (forecast.sweeps, len(forecast.connections)) == (28, 7) and "loads" not in "".join(forecast.connections)
    run = bl.measure_paths(sim.bench, tmp_path / "run", cal=cal, isolation=True, **QUIET)
    result = bl.analyze(shutil.move(run, tmp_path / "moved"), limits=bl.Limits.from_dict({"min_return_loss_db": 15}))
    assert error(result, sim).max() < 0.01 and error(result, sim)[:, 4:, :4].max() < 0.003
    assert (result.verdict, result.processing["idle_removed"]) == ("pass", True)
    assert not result.return_loss["through_switch"].any()


def test_a_calibration_applies_to_a_run_afterwards_and_to_patterns(calibrated, tmp_path):
    sim, cal = calibrated
    run = bl.measure_paths(sim.bench, tmp_path / "run", **QUIET)
    assert "no-thru" in codes(run.analysis) and np.nanmax(error(bl.analyze(run, cal=cal), sim)[:, 4:, :4]) < 0.015
    scan = {"step_deg": 120, **QUIET}
    thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
    ours = bl.measure_pattern(sim.bench, tmp_path / "scan", cal=cal, **scan)
    theirs = bl.analyze(ours, thru=thru)
    assert "pattern-no-thru" not in codes(ours.analysis) and theirs.processing["calibration"] is None
    assert np.allclose(ours.analysis.patterns["gain_db"], theirs.patterns["gain_db"], atol=0.6)


def test_it_is_refused_for_another_sweep_or_bench_and_warns_when_old(calibrated, tmp_path):
    sim, cal = calibrated
    with pytest.raises(bl.InputError, match="another sweep"):
        bl.measure_paths(changed(sim.bench, sweep={"points": 11}), tmp_path / "no", cal=cal, **QUIET)
    with simulated(vna="ena", **REAL) as other:
        with pytest.raises(bl.InputError, match="other instruments"):
            bl.measure_paths(other.bench, tmp_path / "no", cal=cal, **QUIET)
        with pytest.raises(bl.InputError, match="other instruments"):
            bl.analyze(bl.measure_paths(other.bench, tmp_path / "other", **QUIET), cal=cal)
    assert not (tmp_path / "no").exists()
    old = shutil.copytree(cal, tmp_path / "old") / "manifest.json"
    old.write_text(json.dumps(json.loads(old.read_text()) | {"started": "2020-01-01T00:00:00+00:00"}))
    assert "calibration-old" in codes(bl.measure_paths(sim.bench, tmp_path / "late", cal=old.parent, **QUIET).analysis)


def test_the_command_guides_with_one_kit_and_the_fewest_thrus(calibrated, tmp_path):
    lines = cli("measure", "cal", "--bench", save_bench(calibrated[0].bench, tmp_path / "b.toml"), "--dry-run").stdout
    assert (lines.count("thru adapter"), lines.count("Put the load")) == (7, 16)
    assert "Put the open on the cable of input switch A way 1. Put the short on the cable of output" in lines


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        ({"open": "short", "short": "open"}, "the short, connected again, reads as the open"),
        ({"load": "open"}, "way 3"),
        ({"short": None}, "way 3"),
    ],
)
def test_a_swapped_or_loose_standard_is_caught_and_only_its_lead_is_asked_for_again(tmp_path, wrong, told):
    prompts = []
    with simulated(tables={"simulation": {"hands": None}}, **REAL) as sim:

        def operator(prompt):
            prompts.append(prompt)
            wiring = dict(prompt.wiring)
            if len(prompts) <= 12 and "in3" in wiring:
                wiring["in3"] = wrong.get(wiring["in3"], wiring["in3"])
            sim.world.connect({lead: end for lead, end in wiring.items() if end})
            return "ok"

        with pytest.raises(bl.InstrumentError, match="failed its check") as caught:
            bl.measure_cal(sim.bench, tmp_path / "cal", operator=operator, **QUIET)
        assert told in str(caught.value) and "input switch A way 3" in str(caught.value)
        with pytest.raises(bl.InputError, match="failed its check"):
            bl.measure_paths(sim.bench, tmp_path / "no", cal=tmp_path / "cal", **QUIET)
        before = len(prompts)
        assert bl.resume(tmp_path / "cal", operator=operator, **QUIET).complete and len(prompts) - before <= 6
        run = bl.measure_paths(sim.bench, tmp_path / "run", cal=tmp_path / "cal", operator=operator, **QUIET)
        assert np.nanmax(error(run.analysis, sim)[:, 4:, :4]) < 0.015


@pytest.mark.parametrize("switch", ["none", "minicircuits"])
def test_a_raw_vna_that_measures_one_way(tmp_path, switch):
    (tmp_path / "kit.toml").write_text("[thru]\ndelay_ps = 40")
    with simulated("hybrid-90", switch=switch, one_way=True, calibration="off", load_db=60, **REAL) as sim:
        bench = sim.bench.model_copy(update={"kit": str(tmp_path / "kit.toml")})
        with pytest.raises(KeyboardInterrupt):
            bl.measure_cal(bench, tmp_path / "cal", yes=True, report=False, progress=interrupt_after(2))
        (tmp_path / "kit.toml").unlink()
        cal = bl.resume(tmp_path / "cal", bench=bench, **YES)
        forwards = bl.measure_paths(bench, tmp_path / "one", cal=cal, **YES).analysis
        with pytest.raises(KeyboardInterrupt):
            options = {"yes": True, "report": False, "progress": interrupt_after(6)}
            bl.measure_paths(bench, tmp_path / "both", cal=cal, turn_round=True, **options)
        turned = bl.resume(tmp_path / "both", bench=bench, **YES).analysis
        true = sim.world.unit.s(turned.network.f)[:, [0, 2], 0]
    assert [r.processing["correction"] for r in (forwards, turned)] == ["enhanced response", "full"]
    assert "kit.toml" in message(turned, "calibrated")
    misses = [np.abs(result.network.s[:, :2, 0] - true).max(axis=0) for result in (forwards, turned)]
    # The kit omits the adapter's loss (0.003) and its reflection (0.003 with these ports); idle ways add up to 0.007.
    assert misses[1][1] < (0.007 if switch == "none" else 0.014) and misses[1][1] < misses[0][1]
    assert misses[1][0] < 0.7 * misses[0][0], "only the full correction takes the receiving lead out of S11"


def test_check_recommends_pads(calibrated):
    bench = calibrated[0].bench
    assert "pads" in bl.check(bench)[-1].remedy and not bl.check(changed(bench, uncertainty={"pad_db": 6}))[-1].remedy


def test_a_pocket_vnas_poor_second_port_is_not_taken_for_a_loose_connector(tmp_path):
    with simulated(vna="litevna", switch="none", turntable="none", realism="real") as sim:
        cal = bl.measure_cal(sim.bench, tmp_path / "cal", yes=True, **QUIET)
        result = bl.measure_paths(sim.bench, tmp_path / "paths", cal=cal, yes=True, **QUIET).analysis
    assert codes(result) == {"calibrated"}


def test_the_bare_end_of_another_lead_is_not_kept_as_the_open_when_a_switch_welds(tmp_path):
    def calibrate(name, **how):
        return bl.measure_cal(sim.bench, tmp_path / name, report=False, **{"progress": None} | how)

    def corrected(cal):
        return bl.analyze(tmp_path / "paths", cal=cal).network.s

    with simulated("hybrid-90", vna="litevna", tables={"vna": {"allow_uncorrected": True}}, **REAL) as sim:
        with pytest.raises(bl.InstrumentError, match="repeats"):
            calibrate("cal", progress=lambda state: setattr(sim.world, "welded", state.done >= 3))
        sim.world.welded = False
        mended, sound = bl.resume(tmp_path / "cal", **QUIET), calibrate("sound")
        bl.measure_paths(sim.bench, tmp_path / "paths", cal=sound, **QUIET)
    assert np.allclose(corrected(mended), corrected(sound), equal_nan=True)


def test_the_prompts_count_on_when_a_standard_comes_again(tmp_path):
    texts = []
    with simulated(vna="litevna", switch="none", **REAL) as sim:
        bl.measure_cal(sim.bench, tmp_path / "cal", operator=lambda prompt: texts.append(prompt.text) or "ok", **QUIET)
    assert [text.split()[0] for text in texts] == [f"[{number}/6]" for number in range(1, 7)]
