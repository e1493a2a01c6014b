"""An option is declared once, so the command and the function cannot drift apart."""

import inspect

import pytest
import typer

import butlerlab as bl
from butlerlab.cli import app
from tests.support import TABLE4, cli

OF_THE_TERMINAL = {"paths", "report", "export", "full", "json", "dry_run", "kind", "rounds", "name"}


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("analyze", [bl.analyze]),
        ("compare", [bl.compare]),
        ("inspect", [bl.inspect]),
        ("measure", [bl.measure_paths, bl.measure_pattern]),
        ("resume", [bl.resume]),
        ("batch", [bl.measure_batch]),
        ("trim", [bl.live_trim]),
        ("check", [bl.check]),
        ("init", [bl.init_bench]),
        ("yield", [bl.predict_yield]),
        ("design", [bl.write_design]),
    ],
)
def test_each_flag_is_a_keyword(command, functions):
    flags = {parameter.name for parameter in typer.main.get_command(app).commands[command].params}
    keywords = {name for function in functions for name in inspect.signature(function).parameters}
    assert flags - OF_THE_TERMINAL <= keywords


def test_a_default_shows_in_the_signature_and_the_help():
    assert inspect.signature(bl.measure_pattern).parameters["step_deg"].default == 5
    assert "step_deg: Scans: the angle step." in bl.measure_elements.__doc__
    assert "[default: 5]" in " ".join(cli("measure", "--help").stdout.split())


def test_a_keyword_that_is_mistyped_or_of_another_job_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(TypeError, match=r"analyze\(\) got an unexpected keyword argument 'gates'"):
        bl.analyze(TABLE4, gates="auto")
    with pytest.raises(TypeError, match="step_deg"):
        bl.measure_paths(bl.Bench.from_dict({"simulation": {}}), tmp_path / "run", step_deg=5)
    assert not (tmp_path / "run").exists()
