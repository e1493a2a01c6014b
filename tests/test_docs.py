"""The manual's examples run, its links lead somewhere, and it names what the code has."""

import re
import shlex
import shutil

import pydantic
import pytest

import butlerlab as bl
from butlerlab.analysis.matrix.faults import FAULTS
from butlerlab.model import bench, circuit, design, kit, limits, simulation
from butlerlab.storage.config import read_settings
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml \w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    # Drawing every run's own report would take most of the time. One that an example asks for is still drawn.
    monkeypatch.setattr("butlerlab.api.exporting.write_pictures", lambda result, folder: None)
    names = {}
    for kind, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = cli(*arguments)
                assert (program, result.exit_code) == ("butlerlab", 0), (line, result.stderr)
        else:
            (tmp_path / "example.toml").write_text(code, encoding="utf-8")
            readers = {"toml kit": lambda file: read_settings(kit.Kit, tmp_path / file)}
            (readers.get(kind) or getattr(bl, f"load_{kind.split()[1]}"))("example.toml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(bl, name) for name in bl.__all__)
    assert {name for name in bl.__all__ if f"`{name}`" not in text("api.md")} == {"__version__"}


def test_every_setting_is_documented():
    models = [
        m
        for module in (bench, circuit, design, kit, limits, simulation)
        for m in vars(module).values()
        if isinstance(m, type(pydantic.BaseModel))
    ]
    pages = text("files.md") + text("designs.md") + text("calibration.md")
    assert not {key for model in models for key in model.model_fields if not re.search(rf"\b{key}\b", pages)}


def test_every_finding_is_documented():
    source = "".join(
        file.read_text(encoding="utf-8") for file in (ROOT / "butlerlab").rglob("*.py") if file.parent.name != "cli"
    )
    codes = set(re.findall(r'(?:Finding|warn)\(\s*"([a-z-]+)"', source)) - {"retry"}
    codes |= {code for fault in FAULTS for code in (fault.code, fault.inner_code)}
    assert len(codes) > 40 and not {code for code in codes if f"`{code}`" not in text("reanalysis.md")}
