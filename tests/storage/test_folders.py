"""Folders of per-path files, under the names that people use."""

import json
import shutil

import numpy as np
import pytest

import butlerlab as bl
from tests.support import ROOT, cli, codes, message, network, unit_network

UNIT = unit_network(cable_mm={"Ant3": 0.4})
UNIT.s = UNIT.s * np.where(np.tri(8), 1, 0.5)  # not reciprocal, so that a file read backwards shows


def write(file, frequency_hz, s):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(network(frequency_hz, s).write_touchstone("x", return_string=True))


def write_set(folder, name="P{p}_Ant{a}", factor=1, backwards=False):
    for p, a in np.ndindex(4, 4):
        pair = [p, a + 4][:: -1 if backwards else 1]
        write(
            folder / f"{name.format(p=p + 1, a=a + 1, n=a + 5, k=4 * p + a + 1)}.s2p",
            UNIT.f,
            UNIT.s[:, pair][:, :, pair] * factor,
        )
    return folder


def assert_whole(result):
    assert np.allclose(result.network.s[:, 4:, :4], UNIT.s[:, 4:, :4])


@pytest.mark.parametrize("prefix", ["", "butler4x4_5.8GHz_", "2025-03-14 unit7 25degC 90deg "])
@pytest.mark.parametrize(
    "name",
    [
        "P{p}_Ant{a}",
        "in{p}-out{a}",
        "B{p}A{a}",
        "p{p}{n}",
        "S{n}{p}",
        "P{p}P{n}",
        "port {p} to port {n}",
        "P{p}/ant{a}",
    ],
)
def test_names(tmp_path, prefix, name):
    result = bl.analyze(write_set(tmp_path, prefix + name))
    assert_whole(result)
    assert len(result.assignment) == 16 and not result.findings


def test_a_name_with_the_antenna_first_is_read_the_other_way_round(tmp_path):
    assert_whole(bl.analyze(write_set(tmp_path, "Ant{a}_P{p}", backwards=True)))


@pytest.mark.parametrize("name", ["meas{k}", "S{a}{p}", "p{p}{a}"])
def test_names_that_do_not_tell_need_an_assignment(tmp_path, name):
    folder = write_set(tmp_path / "set", name)
    result = cli("analyze", folder)
    assert result.exit_code == 2 and "--assign" in result.stderr
    rows = [
        (f"{name.format(p=p + 1, a=a + 1, k=4 * p + a + 1)}.s2p", f"P{p + 1}", f"Ant{a + 1}")
        for p, a in np.ndindex(4, 4)
    ]
    (tmp_path / "map.csv").write_text("file;port;antenna\n" + "\n".join(map(";".join, rows)))
    assert_whole(bl.analyze(folder, assign=tmp_path / "map.csv"))
    printed = cli("analyze", folder, *(part for file, p, a in rows for part in ("--assign", f"{file}={p}:{a}")))
    assert printed.exit_code == 0 and "P4 -> Ant4" in printed.stdout


def test_two_files_for_one_path_are_not_chosen_between(tmp_path):
    shutil.copy(write_set(tmp_path) / "P1_Ant2.s2p", tmp_path / "P1_Ant1_retry.s2p")
    with pytest.raises(bl.InputError, match="both seem to be P1-Ant1"):
        bl.analyze(tmp_path)
    assert_whole(bl.analyze(tmp_path, assign={"P1_Ant1_retry.s2p": "skip"}))


def test_a_thru_normalises_the_set(tmp_path):
    cables = np.where(np.eye(2), 1, 0.7 * np.exp(-2j * np.pi * UNIT.f * 3e-9)[:, None, None])
    write_set(tmp_path / "set", factor=cables)
    write(tmp_path / "cables.s2p", UNIT.f, cables * (1 - np.eye(2)))
    assert_whole(bl.analyze(tmp_path / "set", thru=tmp_path / "cables.s2p"))
    shutil.move(tmp_path / "cables.s2p", tmp_path / "set" / "cal_thru.s2p")
    assert_whole(bl.analyze(tmp_path / "set"))


def test_what_does_not_add_up_is_reported(tmp_path):
    write_set(tmp_path)
    (tmp_path / "P2_Ant3.s2p").unlink()
    (tmp_path / "notes.txt").write_text("Measured on Tuesday.\nThe blue cable is suspect.\n")
    shutil.copy(tmp_path / "P3_Ant1.s2p", tmp_path / "P3_Ant2.s2p")
    write(tmp_path / "P4_Ant1.s2p", UNIT.f[2::2], UNIT.s[2::2, [3, 4]][:, :, [3, 4]])
    write(tmp_path / "P1_Ant4.s2p", UNIT.f, UNIT.s[:, [0, 7]][:, :, [0, 7]] * 2 + np.diag([0.3, 0]))
    result = bl.analyze(tmp_path)
    for code, told in {
        "missing-paths": "P2-Ant3",
        "duplicate-sweep": "P3_Ant2",
        "unequal-grids": "P4_Ant1",
        "reflections-disagree": "P1",
        "not-passive": "more power",
        "file-skipped": "notes.txt",
    }.items():
        assert told in message(result, code)
    assert result.network.f[0] == UNIT.f[2], "nothing is extrapolated"


def test_a_file_of_another_design_suggests_it(tmp_path):
    write(tmp_path / "coupler.s4p", UNIT.f, UNIT.s[:, :4, :4])
    with pytest.raises(bl.InputError, match="--design hybrid-90"):
        bl.analyze(tmp_path / "coupler.s4p")


def test_an_export_reads_back_as_the_corrected_data(chamber, tmp_path):
    result = bl.analyze(chamber, gate="auto")
    folder = bl.export(result, tmp_path / "out")
    assert np.allclose(bl.analyze(folder / "matrix.s8p").network.s, result.network.s, equal_nan=True)
    for source in ("pattern", "pattern.csv"):
        again = bl.analyze(folder / source)
        assert again.simulated and np.allclose(
            again.patterns.sort_values("port", kind="stable")["gain_db"],
            result.patterns.sort_values("port", kind="stable")["gain_db"],
        )
    with pytest.raises(bl.InputError, match="never overwritten"):
        bl.export(result, folder)


def test_a_run_of_format_1_opens_whole():
    """These runs were written by the first release, and must never be regenerated."""
    result = bl.analyze(ROOT / "tests" / "runs" / "format-1")
    assert (result.serial, result.simulated, result.verdict) == ("F1", True, "pass")
    assert result.paths["gain_db"].count() == 16 and len(result.patterns) == (4 * 6 + 4 * 4) * 3
    assert not codes(result) & {"run-damaged", "run-incomplete", "missing-angles", "no-thru"}
    assert result.trim["trim_mm"].tolist() == pytest.approx([0, -2, 0, 0], abs=1e-6)  # the planted fault
    assert {*result.beams["source"]} == {"ideal", "predicted", "synthesized", "measured"}
    assert "continuous-scan" in codes(result)


def test_a_run_of_format_2_opens_whole():
    """A board with its own circuit, moved to 2.45 GHz, with one hybrid splitting 3 dB unevenly. Never regenerate it."""
    result = bl.analyze(ROOT / "tests" / "runs" / "format-2")
    assert (result.serial, result.design, result.frequency_hz, result.verdict) == ("F2", "own-board", 2.45e9, "pass")
    assert result.paths["gain_db"].count() == 16 and result.limits["limit"].tolist() == ["max_step_error_deg"]
    assert [(f.code, f.parts) for f in result.findings if f.severity == "fault"] == [("uneven-split", ("Front1",))]


def test_a_calibrated_run_of_format_2_opens_whole():
    """A hybrid on a raw VNA that measures one way, turned round, with a kit. Never regenerate it."""
    result = bl.analyze(ROOT / "tests" / "runs" / "format-2-calibrated")
    assert (result.processing["correction"], codes(result, "fault")) == ("full", set())
    assert result.paths["gain_db"].tolist() == pytest.approx([-3.01] * 4, abs=0.2)  # the planted unit is ideal
    assert result.paths["error_deg"].abs().max() < 1 and result.summary["min_return_loss_db"] > 25


def test_a_sphere_of_format_2_opens_whole():
    """One upright dipole, at three elevations in both polarisations. Never regenerate it."""
    result = bl.analyze(ROOT / "tests" / "runs" / "format-2-sphere")
    levels_db = result.directions.groupby(["polarisation", "theta_deg"])["gain_db"].mean()
    assert (levels_db["theta"] - levels_db["theta", 90]).tolist() == pytest.approx([-1.761, 0, -1.761], abs=0.02)
    assert len(result.directions) == 2 * 3 * 3 and result.about.operators == ("F2",)


def test_a_scan_of_format_1_resumes_on_a_bench_that_has_since_got_a_second_axis(tmp_path):
    whole = ROOT / "tests" / "runs" / "format-1" / "elements"
    run = shutil.copytree(whole, tmp_path / "run")
    lines = (run / "journal.jsonl").read_text().splitlines(keepends=True)
    (run / "journal.jsonl").write_text("".join(lines[:9]))
    stored = bl.Bench.from_dict(json.loads((run / "manifest.json").read_text())["bench"])
    with bl.simulate(stored, time_scale=0, elevation="shared") as bench:
        resumed = bl.resume(run, bench=bench, yes=True, report=False, progress=None)
    assert resumed.complete
    assert np.allclose(resumed.analysis.patterns["gain_db"], bl.analyze(whole).patterns["gain_db"], atol=0.05)


def test_a_simulated_run_of_format_1_resumes_on_the_ideal_bench(tmp_path):
    whole = ROOT / "tests" / "runs" / "format-1" / "paths"
    run = shutil.copytree(whole, tmp_path / "run")
    lines = (run / "journal.jsonl").read_text().splitlines(keepends=True)
    (run / "journal.jsonl").write_text("".join(lines[:9]))
    assert "missing-paths" in codes(bl.analyze(run))
    stored = bl.Bench.from_dict(json.loads((run / "manifest.json").read_text())["bench"])
    with bl.simulate(stored, time_scale=0) as bench:
        resumed = bl.resume(run, bench=bench, yes=True, report=False, progress=None)
    assert resumed.complete and np.allclose(resumed.analysis.paths["phase_deg"], bl.analyze(whole).paths["phase_deg"])


def test_a_run_from_the_future_or_with_a_broken_manifest_is_refused(tmp_path):
    run = shutil.copytree(ROOT / "tests" / "runs" / "format-1" / "paths", tmp_path / "run")
    text = (run / "manifest.json").read_text()
    for spoilt, told in (
        (text.replace('"format": 1', '"format": 99'), "Upgrade"),
        (text[:200], "damaged"),
        (text.replace('"switched"', '"x"'), "damaged"),
    ):
        (run / "manifest.json").write_text(spoilt)
        with pytest.raises(bl.InputError, match=told):
            bl.analyze(run)


@pytest.mark.parametrize(
    ("old", "new", "is_damaged"),
    [
        ('"leads": ["in1", "out2"]', '"leads": 7', True),
        ('"event": "start"', '"event": "lunch"', False),
        ('"done": 2', '"done": 2, "humidity": 40', False),
    ],
)
def test_a_journal_line_of_the_wrong_type_is_left_out_and_an_unknown_one_does_no_harm(tmp_path, old, new, is_damaged):
    journal = shutil.copytree(ROOT / "tests" / "runs" / "format-1" / "paths", tmp_path / "run") / "journal.jsonl"
    text = journal.read_text()
    assert old in text
    journal.write_text(text.replace(old, new))
    result = bl.analyze(journal.parent)
    assert ("run-damaged" in codes(result), result.paths["gain_db"].count()) == (is_damaged, 15 if is_damaged else 16)
