"""The bench scripts run, and use only the public API."""

import re
import runpy
import sys

import pytest

import butlerlab as bl
from tests.support import ROOT


def run(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "procedures" / name), run_name="__main__")


def test_measure_paths(tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit) as stop:
        run(monkeypatch, "measure_paths.py", ROOT / "data" / "bench-simulated.toml", tmp_path, "SN1")
    assert not stop.value.code and "the Ant3 cable lags" in capsys.readouterr().out


def test_sweep_chamber_and_reanalyse_run(tmp_path, monkeypatch, capsys):
    run(monkeypatch, "sweep_chamber.py", ROOT / "data" / "bench-simulated.toml", tmp_path / "run", 30)
    run(monkeypatch, "reanalyse_run.py", tmp_path / "run", tmp_path / "out", "5.8GHz")
    assert capsys.readouterr().out.count("measured") == 4
    assert "were gated" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_reproduce_paper(tmp_path, monkeypatch, capsys):
    run(monkeypatch, "reproduce_paper.py", tmp_path)
    printed = capsys.readouterr().out
    assert "ports-swapped" in printed and "15.62 dB" in printed and (tmp_path / "beams.pdf").exists()


def ended(monkeypatch, *arguments):
    with pytest.raises(SystemExit) as stop:
        run(monkeypatch, *arguments)
    return stop.value.code


def test_calibrate_test_a_lot_and_qualify_a_unit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.toml").write_text(
        'design = "linear-2"\n[simulation]\n[sweep]\npoints = 11\n[limits]\nmax_phase_error_deg = 10\n'
    )
    assert not ended(monkeypatch, "calibrate.py", "b.toml", "cal")
    assert not ended(monkeypatch, "measure_lot.py", "b.toml", "lot", "A", "B", "--cal", "cal", "--tables", "tables")
    assert "A pass\nB pass" in capsys.readouterr().out and (tmp_path / "tables" / "capability.csv").exists()
    assert not ended(monkeypatch, "qualify_unit.py", "b.toml", "unit", "A", "--cal", "cal")
    assert {own.name for own in (tmp_path / "unit").iterdir()} == {"paths", "pattern", "elements", "report.html"}
    assert ended(monkeypatch, "calibrate.py", "none.toml", "other") == 2


@pytest.mark.parametrize("script", sorted((ROOT / "procedures").glob("*.py")), ids=lambda script: script.name)
def test_help(script, monkeypatch, capsys):
    assert ended(monkeypatch, script.name, "--help") == 0 and "usage" in capsys.readouterr().out


@pytest.mark.parametrize("script", sorted((ROOT / "procedures").glob("*.py")), ids=lambda script: script.name)
def test_only_the_public_api_is_used(script):
    text = script.read_text(encoding="utf-8")
    assert re.findall(r"(?:from|import) butlerlab.*", text) == ["import butlerlab as bl"]
    assert set(re.findall(r"\bbl\.(\w+)", text)) <= set(bl.__all__)
