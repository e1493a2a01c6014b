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


@pytest.mark.parametrize("script", sorted((ROOT / "procedures").glob("*.py")), ids=lambda script: script.name)
def test_only_the_public_api_is_used(script):
    text = script.read_text(encoding="utf-8")
    assert re.findall(r"(?:from|import) butlerlab.*", text) == ["import butlerlab as bl"]
    assert set(re.findall(r"\bbl\.(\w+)", text)) <= set(bl.__all__)
