"""Some paths alone, one again, a batch, a live trim, a lone antenna; and all of it in 80 columns."""

import json
import re
import statistics

import numpy as np
import pandas as pd
import pytest
import skrf

import butlerlab as bl
from butlerlab.model.simulation import Simulation
from butlerlab.sim.unit import Unit
from butlerlab.storage.run.journal import Journal
from tests.support import CASES, QUIET, TABLE4, changed, cli, codes, save_bench, simulated, unit_network

LIMITS = {"limits": {"max_fitted_error_deg": 8, "max_imbalance_db": 2}}


def change_unit(sim, **faults):
    sim.world.unit = Unit(sim.world.design, Simulation.from_dict({"unit": "ideal"} | faults))
    sim.world._grid = np.empty(0)


def test_some_paths_or_beams_alone_are_a_finished_run(tmp_path):
    with simulated(points=3, tables=LIMITS) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        paths = bl.measure_paths(sim.bench, tmp_path / "paths", thru=thru, ports="p1, P2-Ant3", **QUIET)
        beams = bl.measure_pattern(sim.bench, tmp_path / "beams", step_deg=60, ports=["P3"], **QUIET)
        with pytest.raises(bl.InputError, match="--ports cannot use 'Ant1'"):
            bl.dry_run("pattern", sim.bench, ports="Ant1")
        assert bl.dry_run("paths", sim.bench, ports="P1,P3,Ant2").sweeps == 2
    assert paths.complete and paths.analysis.paths["gain_db"].count() == 5 and paths.analysis.verdict is None
    assert not codes(paths.analysis, "warning") & {"missing-paths", "run-incomplete"}
    assert beams.complete and set(beams.analysis.patterns["port"]) == {"P3"}
    assert {record.leads[0] for record in Journal(beams.path).update().sweeps.values()} == {"in3"}


def test_one_path_is_measured_again_and_its_old_sweep_kept(tmp_path):
    with simulated(points=3, switch="none", dead_paths=[("P2", "Ant3")]) as sim:
        run = bl.measure_paths(sim.bench, tmp_path / "run", yes=True, **QUIET)
        old = (run.path / "sweeps" / "P2_Ant3.s2p").read_bytes()
        change_unit(sim, unit="typical")
        stopped = cli("resume", run.path, "--redo", "P2_Ant3", typed="\nq\n")
        assert stopped.exit_code == 130 and len(Journal(run.path).update().sweeps) == 16
        again = bl.resume(run, redo="P2_Ant3", note="Pin resoldered", yes=True, **QUIET)
    assert again.complete and again.analysis.paths["gain_db"].min() > -7 > run.analysis.paths["gain_db"].min()
    assert (run.path / "sweeps" / "P2_Ant3.s2p").read_bytes() == old and len(list(run.path.glob("sweeps/*"))) == 17
    assert again.analysis.about.notes == ("Pin resoldered",)


def test_a_prompt_says_what_changes_and_answers_back(tmp_path):
    bench = bl.init_bench(tmp_path / "bench.toml", switch="none")
    result = cli("measure", "paths", "--bench", bench, "--out", tmp_path / "run", typed="\nyse\n?\nq\n")
    second = result.stderr.split("[2/16]")[1]
    assert second.splitlines()[0] == " Move VNA port 2 from Ant1 to Ant2. Move the load from Ant2 to Ant1."
    assert "'yse' is none of the answers" in second and "Put 50 ohm loads on P2, P3, P4, Ant1, Ant3, Ant4" in second
    assert result.exit_code == 130 and "butlerlab resume" in second


def test_a_batch_with_a_unit_that_is_mended_and_measured_again(tmp_path):
    lengths_mm, lines = {"A": 0.0, "B/../2": 2.0, "C": 0.4}, []
    with simulated(points=3, tables=LIMITS) as sim:

        def serials(names):
            for name in names:
                change_unit(sim, cable_mm={"Ant2": lengths_mm[name]})
                yield name

        lot = bl.measure_batch(sim.bench, tmp_path / "lot", serials(lengths_mm), on_unit=lines.append, progress=None)
        assert lot.units["failed"].tolist() == ["", "max_fitted_error_deg", ""] and len(lines) == 3
        worst = lot.limits.query("limit == 'max_fitted_error_deg'")["worst"].tolist()
        assert lot.capability["cpk"][0] == pytest.approx((8 - statistics.mean(worst)) / 3 / statistics.stdev(worst))
        page = (tmp_path / "lot" / "report.html").read_text(encoding="utf-8")
        assert all(words in page for words in ("at most 8°", "Cpk", "N5222B", lot.about.started[0][:10], "Signature"))
        change_unit(sim)
        shown = cli(
            "batch",
            "--bench",
            save_bench(sim.bench, tmp_path / "b.toml"),
            "--out",
            tmp_path / "lot",
            typed="B/../2\n\n",
        )
    assert shown.exit_code == 0 and "B/../2: PASS" in shown.stdout and "3 of 3 units pass" in shown.stdout
    assert len(list((tmp_path / "lot" / "_earlier").iterdir())) == 1
    assert bl.compare(tmp_path / "lot").yield_fraction == 1


def test_a_live_trim_follows_the_cable(tmp_path):
    with simulated(points=3, unit="ideal", cable_mm={"Ant3": 1.5}) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        rounds = bl.live_trim(sim.bench, thru=thru, ports="Ant3")
        assert next(rounds).cables["trim_mm"].tolist() == pytest.approx([0, 0, -1.5, 0], abs=0.01)
        change_unit(sim, cable_mm={"Ant3": -0.3})
        before = sim.world.sweeps
        assert next(rounds).cables["trim_mm"].tolist() == pytest.approx([0, 0, 0.3, 0], abs=0.01)
        assert sim.world.sweeps - before == 4 * 2  # the VNA drives each of its ports
        rounds.close()
        bench = save_bench(sim.bench, tmp_path / "b.toml")
        assert "lengthen Ant3 by 0.30 mm" in cli("trim", "--bench", bench, "--thru", thru.path, "--rounds", 1).stdout
        assert cli("trim", "--bench", bench).exit_code == 2


def test_an_ordinary_antenna_is_held_against_no_design(tmp_path):
    with simulated(
        "linear-4", points=3, switch="none", coupling=False, dipole_axis=(0, 1, 0), elevation="shared"
    ) as sim:
        bench = changed(sim.bench, limits={"max_pointing_error_deg": 1})
        run = bl.measure_antenna(bench, tmp_path / "run", step_deg=10, pol="phi", serial="H1", yes=True, **QUIET)
    for result in (run.analysis, bl.analyze(run)):
        assert (result.design, result.verdict, result.serial, len(result.paths)) == (None, None, "H1", 0)
        assert result.beams["beamwidth_deg"].tolist() == pytest.approx([78.1], abs=0.3)  # of a half-wave dipole


@pytest.mark.parametrize("text", ["=1+1", "<script>alert(1)</script>", "a\n# GHz Y DB\n1 2 3\x1b[2J $x^$"])
def test_names_and_notes_stay_text_and_the_serial_is_in_every_file(tmp_path, text):
    with simulated(points=3, switch="none", vna_ports=4) as sim:
        bench = save_bench(sim.bench, tmp_path / "b.toml")
        record = "--operator", text, "--note", text, "--serial", "SN-7"
        shown = cli("measure", "paths", "-y", "--bench", bench, "--out", tmp_path / "run", *record)
    assert "\x1b" not in shown.output and "Next: butlerlab" in shown.stdout
    about = json.loads(cli("analyze", tmp_path / "run", "--json", "--export", tmp_path / "out").stdout)["about"]
    assert about["operators"] == about["notes"] == [text]
    assert "<script>alert" not in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert np.allclose(skrf.Network(tmp_path / "out" / "matrix.s8p").f, [5e9, 5.5e9, 6e9])
    for file in (*(tmp_path / "out").iterdir(), *(tmp_path / "run").glob("*.csv")):
        assert "SN-7" in file.read_text(encoding="utf-8"), file
    bl.export(bl.compare(tmp_path / "run"), tmp_path / "lot")
    assert set(pd.read_csv(tmp_path / "lot" / "paths.csv")["serial"]) == {"SN-7"}


def test_the_answer_comes_first_and_nothing_breaks_at_80_columns(tmp_path, monkeypatch):
    def shown(columns, arguments):
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.setattr("butlerlab.model.streams.width_of", lambda _: columns)
        return cli(*arguments).stdout

    unit_network("linear-8", cable_mm={"Ant5": 3}).write_touchstone(str(tmp_path / "large"))
    limits = "--limits", CASES / "typed" / "limits.toml"
    for arguments in (
        ["analyze", tmp_path / "large.s16p", *limits],
        ["analyze", tmp_path / "large.s16p", *limits, "--full"],
        ["compare", TABLE4, CASES / "physics" / "crossover.s8p", *limits, "--full"],
    ):
        whole, lines = shown(2000, arguments), shown(80, arguments).splitlines()
        assert max(map(len, lines)) < 80 and re.search("Verdict: |Yield: ", " ".join(lines[:2]))
        assert set(" ".join(lines).split()) == set(whole.split())
        assert "--full" in arguments or len(lines) <= 25


def test_a_reference_gain_as_a_plain_number(tmp_path):
    with simulated(points=3, coupling=False) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        bl.measure_reference(sim.bench, tmp_path / "reference", thru=thru, **QUIET)
        bl.measure_elements(sim.bench, tmp_path / "elements", thru=thru, step_deg=90, ports="Ant1", **QUIET)
    shown = cli("analyze", tmp_path, "--levels", "dbi", "--reference-gain", "12", "--export", tmp_path / "_out")
    assert shown.exit_code == 0
    assert bl.analyze(tmp_path, levels="dbi", reference_gain="12").cuts["level_db"].max() == pytest.approx(8, abs=0.05)


def test_the_next_step_can_be_typed_as_it_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text('design = "linear-2"\n[simulation]\n[sweep]\npoints = 3\n')
    step, taken = "butlerlab measure thru --bench b.toml --out unit/thru", []
    while step.startswith("butlerlab measure"):
        result = cli(*step.split()[1:])
        assert result.exit_code == 0 and "no-thru" not in result.stdout
        taken.append(step.split()[2])
        step = result.stdout.split("Next: ")[1]
    assert taken == ["thru", "paths", "pattern"] and step.startswith("butlerlab analyze unit ")
