"""Bench, design and limits files, and units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import butlerlab as bl
from butlerlab.model.units import interpolate, parse_frequency, wrap_deg
from tests.support import ROOT

BENCH = '# Kammer Süd, 23 °C\n[vna]\nresource = "TCPIP0::127.0.0.1::1::SOCKET"\n[sweep]\nstart = "5GHz"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_bench_file_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "b.toml").write_bytes(BENCH.replace("\n", "\r\n").encode(encoding))
    assert bl.load_bench(tmp_path / "b.toml").sweep.start == 5e9


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("resource", "resourse", "vna: unknown key 'resourse'. Did you mean 'resource'"),
        ("[sweep]", "[swep]", "Did you mean 'sweep'"),
        ('"5GHz"', '"5 Ghertz"', "sweep.start: '5 Ghertz' is not a frequency"),
        ('"5GHz"', "5GHz", "line 5"),
        ('start = "5GHz"', "points = -3", "sweep.points: should be greater"),
        ('start = "5GHz"', "power_dbm = nan", "sweep.power_dbm"),
        ("[sweep]", '[turntable]\nmodel = "grbl"\n[sweep]', "turntable.port: this key is missing"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, told):
    (tmp_path / "b.toml").write_text(BENCH.replace(old, new), encoding="utf-8")
    with pytest.raises(bl.InputError, match=r"b\.toml") as caught:
        bl.load_bench(tmp_path / "b.toml")
    assert told in str(caught.value)


@pytest.mark.parametrize("file", sorted((ROOT / "data").glob("*.toml")), ids=lambda file: file.name)
def test_the_examples_load(file):
    assert getattr(bl, f"load_{file.name.split('-')[0]}")(file).to_dict()


def test_a_design_with_a_short_row_is_refused(tmp_path):
    text = (ROOT / "data" / "design-two-element.toml").read_text().replace("[-90, 0]", "[-90]")
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(bl.InputError, match="one list of 2"):
        bl.load_design(tmp_path / "d.toml")


@pytest.mark.parametrize("text", ["5.86GHz", "5860 MHz", "5.86e9", 5.86e9, "5,86 ghz", " 5860000kHz "])
def test_frequencies(text):
    assert parse_frequency(text) == 5.86e9


@given(st.floats(-1e4, 1e4))
def test_wrapping(angle):
    wrapped = wrap_deg(angle)
    assert -180 < wrapped <= 180 and np.isclose(np.exp(1j * np.radians(wrapped - angle)), 1)


def test_interpolation_keeps_the_magnitude_of_a_turning_phase_and_never_extrapolates():
    stored = np.array([1e9, 2e9])
    result = interpolate(stored, np.array([1, 3]) * np.exp(1j * np.radians([120, 270])), [0.9e9, 1e9, 1.5e9, 2.1e9])
    assert np.isnan(result[[0, 3]]).all()
    assert result[2] == pytest.approx(2 * np.exp(1j * np.radians(195)))
