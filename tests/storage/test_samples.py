"""Awkward files, and other people's real ones, against their listed results."""

import json
import pickle

import numpy as np
import pytest

import butlerlab as bl
from tests.support import MEASURED, SAMPLES, cli, codes, message, needs_measured


def inspected(file, frequency="5.86GHz"):
    return json.loads(cli("inspect", file, "--freq", frequency, "--json").stdout)


@pytest.mark.parametrize(
    ("name", "term", "terms"),
    [
        ("keysight-pna.csv", "S21", 1),
        ("keysight-pna-ports34.csv", "S43", 2),
        ("keysight-fieldfox.csv", "S21", 1),
        ("rohde-schwarz.csv", "S21", 1),
        ("hfss.csv", "S21", 1),
        ("decimal-comma.S2P", "S21", 4),
        ("placeholders.s2p", "S21", 1),
        ("out-of-order.s2p", "S21", 4),
    ],
)
def test_sweeps(name, term, terms, tmp_path):
    result = inspected(SAMPLES / name)
    phase = None if "fieldfox" in name else pytest.approx(-100, abs=1e-4)
    assert (result["points"], result["frequency_hz"], len(result["values"])) == (3, 5.86e9, terms)
    assert result["values"][term] == {"db": pytest.approx(-6.5), "deg": phase}
    assert [finding["code"] for finding in result["findings"]] == ["out-of-order"] * (name == "out-of-order.s2p")
    assert terms < 4 or result["values"]["S12"]["db"] == pytest.approx(-40)
    (tmp_path / f"hybrid_S61{name[-4:]}").write_bytes((SAMPLES / name).read_bytes())
    assert bl.analyze(tmp_path).paths.dropna(subset="gain_db").iloc[0, :3].tolist() == [
        "P1",
        "Ant2",
        pytest.approx(-6.5),
    ]


@pytest.mark.parametrize("name", ["cut-semicolon.csv", "cut-utf16.dat"])
def test_cuts(name):
    result = bl.analyze(SAMPLES / name)
    (beam,) = result.beams.itertuples()
    assert (beam.peak_deg, beam.peak_db) == pytest.approx((45, -30), abs=0.005)
    assert beam.beamwidth_deg == pytest.approx(84, abs=0.5)
    assert result.frequency_hz is None and not result.findings


@pytest.mark.parametrize(
    ("name", "told"), [("cut-short.s2p", ["line 3"]), ("cut-ruined.csv", ["line 2", "thousands", "-33.481.207"])]
)
def test_broken_samples(name, told):
    for command in ("analyze", "inspect"):
        result = cli(command, SAMPLES / name)
        assert result.exit_code == 2 and all(part in result.stderr for part in [name, *told])


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_refused_and_not_run(tmp_path, protocol):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "P1_Ant1.s2p").write_bytes(pickle.dumps(Trap(), protocol))
    assert cli("analyze", tmp_path).exit_code == cli("inspect", tmp_path / "P1_Ant1.s2p").exit_code == 2
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("a.s1p", "  # MHz S DB R 75\n! late comment\n5860 -6.5 -100 0 0 0 0\n", {"S11": (-6.5, -100)}),
        ("a.s2p", "# GHz S MA\n5.86 0 0 0.5 90 0 0 0 0\n5 1.2 0.3 40 0.2\n", {"S21": (-6.0206, 90)}),
        ("a.txt", "# GHz S RI R 50\n5.86 0 0 0 0.5 0 0 0 0\n", {"S21": (-6.0206, 90)}),
        ("a.z1p", "# GHz Z RI R 50\n5.86 3 0\n", {"S11": (-6.0206, 0)}),
        ("a.y1p", "# GHz Y RI R 50\n5.86 3 0\n", {"S11": (-6.0206, 180)}),
    ],
)
def test_odd_touchstone(tmp_path, name, text, values):
    (tmp_path / name).write_text(text)
    found = bl.inspect(tmp_path / name).values
    assert {term: (round(v["db"], 4), round(v["deg"], 4)) for term, v in found.items()} == values


def test_files_beyond_the_limits_are_refused(tmp_path):
    with (tmp_path / "huge.s2p").open("wb") as file:
        file.truncate(257 << 20)
    (tmp_path / "wide.s999p").write_text("# GHz S RI R 50\n1 0 0\n")
    (tmp_path / "fine.csv").write_text("".join(f"{angle / 200},-3\n" for angle in range(40_000)))
    for name, told in (("huge.s2p", "256 MB"), ("wide.s999p", "1 to 64"), ("fine.csv", "36001 angles")):
        with pytest.raises(bl.InputError, match=told):
            bl.inspect(tmp_path / name)


@needs_measured
@pytest.mark.parametrize(
    ("file", "frequency", "term", "level", "phase"),
    [
        ("hybrid-2g45/P1P2.s2p", "2.45GHz", "S21", -3.534, 109.95),
        ("hybrid-2g45/P1P3.s2p", "2.45GHz", "S21", -4.256, 20.56),
        ("scikit-rf/MiniCircuits_ZX10Q-2-19-S+___Plus25degC.s4p", "1.5GHz", "S21", -3.115, -109.83),
        ("scikit-rf/MiniCircuits_ZX10Q-2-19-S+___Plus25degC.s4p", "1.5GHz", "S31", -3.585, 160.06),
        ("scikit-rf/Agilent_E5071B.s4p", "2.245GHz", "S21", -59.866, 102.49),
        ("scikit-rf/RS_ZVR_1.20_beta_f.s2p", "1kHz", "S11", 0, -100.001),
    ],
)
def test_public_sweeps(file, frequency, term, level, phase):
    assert inspected(MEASURED / file, frequency)["values"][term] == {
        "db": pytest.approx(level, abs=6e-4),
        "deg": pytest.approx(phase, abs=6e-3),
    }


@needs_measured
def test_public_hybrids():
    result = bl.analyze(MEASURED / "hybrid-2g45", design="hybrid-90", frequency="2.45GHz")
    through, coupled = result.paths.iloc[0], result.paths.iloc[1]
    assert (through.phase_deg - coupled.phase_deg, through.gain_db - coupled.gain_db) == pytest.approx(
        (89.39, 0.72), abs=0.005
    )
    assert result.isolation.set_index("pair").loc["P1-P4", "isolation_db"] == pytest.approx(
        37.712, abs=0.2
    )  # S12 is worse
    assert message(result, "missing-paths") == "Not measured: P4-P2, P4-P3."
    assert bl.inspect(MEASURED / "hybrid-2g45" / "P1P4.s2p", frequency=2.45e9).values["S21"]["db"] == pytest.approx(
        -37.712, abs=6e-4
    )
    folder = MEASURED / "scikit-rf"
    maker = bl.analyze(*folder.glob("MiniCircuits*"), design="hybrid-90", frequency="1.5GHz")
    assert maker.paths["relative_deg"][1] == pytest.approx(-90.11, abs=0.01)
    files = (folder / f"{name}.s2p" for name in ("dut_raw_21", "dut_raw_31", "cal_thru_raw"))
    nano = bl.analyze(*files, design="hybrid-90", frequency="1.5GHz")
    assert np.allclose(nano.paths.loc[:1, ["gain_db", "phase_deg"]], [[-3.130, -94.39], [-3.468, 175.94]], atol=0.006)


@needs_measured
def test_public_files_that_are_no_butler_matrix():
    version_2 = bl.inspect(MEASURED / "scikit-rf" / "helic_example_6ports_V2.ts")
    assert (version_2.points, version_2.reference_ohm) == (17, (50, 75, 0.01, 1, 2, 3))
    assert "design-mismatch" in codes(bl.analyze(MEASURED / "scikit-rf" / "hfss_19.2.s8p", frequency="45MHz"))


@needs_measured
@pytest.mark.parametrize(("name", "level", "width"), [("raw-data.csv", -31.40, 58.2), ("model-data.csv", 7.74, 57.2)])
def test_public_cuts(name, level, width):
    (beam,) = bl.analyze(MEASURED / "pattern-cut" / name).beams.itertuples()
    assert (beam.peak_deg + 180) % 360 - 180 == pytest.approx(0, abs=0.05)
    assert beam.peak_db == pytest.approx(level, abs=0.006)
    assert beam.beamwidth_deg == pytest.approx(width, abs=0.15)  # listed at -3.0 dB, taken here at -3.01 dB


WIDE = "angle_deg,P1_db,P1_deg\n0,-3,10\n30,-1,20\n60,-2,30\n90,-4,40\n"


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (WIDE.replace("0,-3", "#DIV/0!,-3"), "line 2: '#DIV/0!'"),
        (WIDE.replace("0,-3", "about 0,-3"), "line 2: 'about 0'"),
        (WIDE.replace("90,", "9O,"), "line 5: '9O'"),
        (WIDE.replace("90,-4,40", "90"), "line 5"),
        (WIDE.replace("0\n", "0-\n"), "line 2: '10-'"),
        ("phase,P1,P2\nAnt1,0,-9O\nAnt2,-90,0\n", "line 2: cannot tell what '-9O' is"),
    ],
)
def test_a_bad_cell_is_reported_and_never_dropped(tmp_path, text, told):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(bl.InputError) as caught:
        bl.inspect(tmp_path / "a.csv")
    assert told in str(caught.value)
