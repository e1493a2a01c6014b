"""No file is harmed, no error ends in a traceback or in status 1, and a closed pipe ends nothing."""

import logging
import shutil
import warnings

import pytest

import butlerlab as bl
from butlerlab.report import fonts
from butlerlab.storage.run.journal import Journal
from tests.support import CASES, TABLE4, cli, spawn


def test_a_wire_log_and_a_report_touch_only_their_own(tmp_path):
    bench = shutil.copy(CASES / "typed" / "good-unit.toml", tmp_path / "bench.toml")
    (page := tmp_path / "page.html").write_text("<p>Mine</p>")
    (photo := tmp_path / "photo.png").write_bytes(b"\x89PNG mine")
    before = [file.read_bytes() for file in (bench, page, photo)]
    for arguments in (("check", "--bench", bench, "--wire-log", bench), ("analyze", TABLE4, "--report", page)):
        refused = cli(*arguments)
        assert refused.exit_code == 2 and "was left alone" in refused.output
    with pytest.raises(bl.InputError, match="was left alone"):
        bl.save_plot(bl.plot_errors, bl.analyze(TABLE4), photo)
    assert [file.read_bytes() for file in (bench, page, photo)] == before
    for _ in range(2):
        assert cli("check", "--bench", bench, "--wire-log", tmp_path / "wire.jsonl").exit_code == 0
        assert cli("analyze", CASES / "exports" / "attenuation.csv", "--report", tmp_path / "r.html").exit_code == 0


@pytest.mark.parametrize(("error", "status", "told"), [(MemoryError, 2, "memory"), (ZeroDivisionError, 4, "foresee")])
def test_the_unforeseen(monkeypatch, error, status, told):
    def failing(*_, **__):
        raise error

    monkeypatch.delenv("BUTLERLAB_TRACEBACK")
    monkeypatch.setattr(bl, "analyze", failing)
    result = cli("analyze", TABLE4)
    assert result.exit_code == status and told in result.output


def test_a_closed_pipe_does_not_end_a_measurement(tmp_path):
    process = spawn("measure", "thru", "-y", "--bench", CASES / "typed" / "good-unit.toml", "--out", tmp_path / "run")
    process.stdout.close()
    process.stderr.close()
    assert process.wait(100) == 0 and Journal(tmp_path / "run").update().status == "finished"


def test_names_in_other_scripts_are_shown_or_warned_of_once(tmp_path, caplog):
    result = bl.analyze(CASES / "typed" / "korean-column.csv")
    fonts._warn_once.cache_clear()
    with warnings.catch_warnings(action="error"), caplog.at_level(logging.WARNING):
        bl.write_report(result, tmp_path / "k.html")
        assert not caplog.records
        for name in ("a.png", "b.png"):
            bl.save_plot(bl.plot_beams, result, tmp_path / name)
    has_font = any(ord("빔") in fonts._characters(family) for family in fonts._OTHERS)
    assert len(caplog.records) == (0 if has_font else 1)
