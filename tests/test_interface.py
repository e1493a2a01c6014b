"""Whatever a release has made public stays. Add lines to interface.txt at a release; never remove one."""

import dataclasses
import inspect
import json

import typer

import butlerlab as bl
import butlerlab_drivers
from butlerlab.cli import app
from tests.support import ROOT, SAMPLES


def json_keys(value, path):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"{path}.{key}"
            yield from json_keys(inner, f"{path}.{key}")


def interface():
    for package in (bl, butlerlab_drivers):
        for name in package.__all__:
            member = getattr(package, name)
            parts = [field.name for field in dataclasses.fields(member)] if dataclasses.is_dataclass(member) else []
            parts += inspect.signature(member).parameters if inspect.isfunction(member) else []
            yield f"{package.__name__}.{name}"
            yield from (f"{package.__name__}.{name}.{part}" for part in parts if not part.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"command.{name}.{flag}" for option in command.params for flag in option.opts if flag.startswith("-")
        )
    run = ROOT / "tests" / "runs" / "format-1"
    for name, result in (
        ("analyze", bl.analyze(run)),
        ("inspect", bl.inspect(SAMPLES / "hfss.csv")),
        ("compare", bl.compare(run)),
    ):
        yield from json_keys(json.loads(result.to_json()), f"json.{name}")


def test_nothing_public_has_gone():
    released = (ROOT / "tests" / "interface.txt").read_text(encoding="utf-8").split()
    assert len(released) > 300 and not set(released) - set(interface())
