"""Columns are known or left out, and what belongs together is joined. tests/cases/README.md describes the cases."""

import json
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import skrf
from skrf.networkSet import NetworkSet

import butlerlab as bl
from tests.support import CASES, ROOT, TABLE4, cli, codes, message, network

EXPORTS, TYPED = CASES / "exports", CASES / "typed"
HYBRID = {"design": "hybrid-90", "frequency": "2.4GHz"}


def written(folder, text, name="a.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def values(file, **options):
    found = bl.inspect(file, **options).values
    return {term: tuple(None if np.isnan(v) else round(v, 2) for v in own.values()) for term, own in found.items()}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("insertion_loss.csv", {"S21": (-3.2, -40)}),
        ("reflection_table.csv", {"S11": (-20, 5)}),
        ("rs_trace_twice.csv", {"S21": (-3.2, -40)}),
        ("nan_terms.s2p", {"S21": (-3.2, -40)}),
        ("hfss_phase_difference.csv", {}),
    ],
)
def test_sweeps(name, expected):
    assert values(EXPORTS / name, frequency=2.4e9) == expected


def test_a_unit_behind_a_slash_and_an_expression():
    result = bl.inspect(EXPORTS / "cst_mhz.txt")
    assert (result.band_hz, result.findings) == ((10e6, 50e6), ())
    shown = cli("inspect", EXPORTS / "hfss_phase_difference.csv").output
    assert "is 88 at 2.4 GHz" in shown and "left out: an expression" in shown


@pytest.mark.parametrize(
    "files",
    [
        *(
            [name]
            for name in ("hfss_db_and_phase", "hfss_three_terms.csv", "both_ways", "ads_blocks.txt", "hybrid.cti")
        ),
        ["cst_s_blocks.txt"],
        ["hfss_db_and_phase/hybrid_db.csv", "hfss_db_and_phase/hybrid_phase.csv"],
    ],
)
def test_the_hybrid(files):
    result = bl.analyze(*(EXPORTS / name for name in files), **HYBRID)
    assert result.paths["gain_db"][:2].tolist() == pytest.approx([-3.2, -3.4], abs=0.001)
    assert result.paths["relative_deg"][1] == pytest.approx(np.nan if "cst" in files[0] else -88, abs=0.01, nan_ok=True)
    assert not codes(result, "fault")


def test_named_ports(tmp_path):
    paths = bl.analyze(EXPORTS / "hfss_named_ports.csv", design="linear-4").paths
    assert paths["gain_db"].tolist() == pytest.approx([-6.5] * 16) and paths["error_deg"].abs().max() < 0.001
    file = written(tmp_path, '"Freq [GHz]","dB(S(a2,b1))","dB(St(Port7_T1,Port2_T1))"\n5.86,-6,-7\n')
    assert bl.analyze(file).paths.dropna(subset="gain_db").iloc[:, :3].to_numpy().tolist() == [
        ["P1", "Ant2", pytest.approx(-6)],
        ["P2", "Ant3", pytest.approx(-7)],
    ]
    file = written(tmp_path, '"Freq [GHz]","dB(S(thru,feed))"\n5.86,-6\n')
    with pytest.raises(bl.InputError, match="--columns 2=S2_1_db"):
        bl.inspect(file)
    assert values(file, columns="2=S2_1_db") == {"S21": (-6, None)}


def test_states_of_a_device_are_compared_and_every_option_is_taken():
    files = [EXPORTS / "states" / name for name in ("V0.s2p", "V5.s2p")]
    paths = bl.compare(*files, frequency=2.4e9).paths.dropna(subset="gain_db")
    assert paths["gain_db"].tolist() == pytest.approx([-3.2, -3.2])
    assert abs(paths["phase_deg"].diff().iloc[1]) == pytest.approx(28.6, abs=0.1)
    shown = cli("compare", *files, "--freq", "2.4GHz", "--assign", "V0.s2p=P2:Ant3", "--assign", "V5.s2p=P2:Ant3")
    assert shown.exit_code == 0 and "P2-Ant3" in shown.output
    flags = [set(re.findall(r"^  (--[a-z-]+)", cli(name, "--help").output, re.M)) for name in ("analyze", "compare")]
    assert flags[0] == flags[1] and len(flags[0]) > 25


def test_a_loss_is_no_gain():
    result = bl.analyze(TYPED / "insertion-loss.csv", limits=TYPED / "limits.toml")
    assert (result.verdict, set(result.paths["gain_db"].round(6))) == ("fail", {-12})


@pytest.mark.parametrize("name", ["extra-return-loss.csv", "frequency-with-unit.csv", "korean-cp949-notes.csv"])
def test_the_papers_table_as_people_type_it(name):
    result, clean = bl.analyze(TYPED / name), bl.analyze(TABLE4)
    pd.testing.assert_frame_equal(result.paths, clean.paths)
    assert result.frequency_hz == 5.86e9
    assert name != "korean-cp949-notes.csv" or "'비고'" in message(result, "extra-columns")


def test_other_typed_tables():
    assert bl.analyze(TYPED / "beams-plus-minus.csv").beams["port"].tolist() == ["Beam -45", "Beam +45"]
    assert cli("analyze", TYPED / "no-reference-path.csv").output.count("absolute") == 3
    with pytest.raises(bl.InputError, match="Begin each row with its label"):
        bl.analyze(TYPED / "matrix-without-row-labels.csv")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp949", ["앞 빔", "뒤 빔"]),
        ("gb18030", ["左波束", "右波束"]),
        ("cp932", ["ビーム左", "ビーム右"]),
        ("cp1251", ["Левый луч", "Правый луч"]),
        ("cp1252", ["Süd", "Größe"]),
    ],
)
def test_code_pages(tmp_path, encoding, names):
    text = f"angle_deg,{','.join(names)}\n" + "".join(f"{a},{-a / 9},{-1 - a / 9}\n" for a in range(0, 90, 10))
    assert bl.inspect(written(tmp_path, text, encoding=encoding)).beams["port"].tolist() == names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Frequency   Insertion Loss (dB)   Phase (deg)\n2.4 GHz   3.2   -40\n2.5 GHz   3.3   -50\n", (-3.2, -40)),
        ("FreqGHz;S21dB;S21 Group Delay (ns);VSWR;Mem1_S21\n2,4;-3,2;1;1,2;-9\n2,5;-3,3;1;1,2;-9\n", (-3.2, None)),
        ("freq,S21\n2400 MHz,0.53-0.4447j\n2.5GHz,0.5+0.1j\n", (-3.2, -40)),
        ("freq\tS(2,1)\n2.4e9\t0.6918 / -40.0\n2.5e9\t0.69 / -50.0\n", (-3.2, -40)),
        ("Частота (ГГц),Усиление (дБ),Фаза (град)\n2.4,-3.2,-40\n2.5,-3.3,-50\n", (-3.2, -40)),
        ("f_GHz,IL\n2.4,-3.2\n2.5,-3.3,checked twice\n", (-3.2, None)),
    ],
)
def test_spellings(tmp_path, text, expected):
    assert values(written(tmp_path, text), frequency=2.4e9) == {"S21": expected}


def test_a_design_variable_that_varies_names_the_patterns(tmp_path):
    rows = "".join(f"{w},{a},{-abs(a - 10 * w)}\n" for w in (3, 4) for a in range(0, 90, 10))
    beams = bl.analyze(written(tmp_path, f'"w1 [mm]","Phi [deg]","dB(GainTotal) []"\n{rows}')).beams
    assert dict(zip(beams["port"], beams["peak_deg"].round(), strict=True)) == {"w1=3": 30, "w1=4": 40}


def test_levels_and_phases_in_separate_files(tmp_path):
    table = pd.read_csv(TABLE4, comment="#")
    (tmp_path / "paths").mkdir()
    table.drop(columns="phase_deg").to_csv(tmp_path / "paths" / "gain.csv", index=False)
    table.drop(columns="gain_db").to_csv(tmp_path / "paths" / "phase.csv", index=False)
    pd.testing.assert_frame_equal(bl.analyze(tmp_path / "paths").paths, bl.analyze(TABLE4).paths)
    for name, sign in (("scan_mag.csv", -0.1), ("scan_phase.csv", 1)):
        written(tmp_path, "angle,value\n" + "".join(f"{a},{sign * a}\n" for a in range(0, 90, 10)), name)
    found = bl.analyze(tmp_path / "scan_mag.csv", tmp_path / "scan_phase.csv").patterns
    assert found.iloc[3][["gain_db", "phase_deg"]].tolist() == pytest.approx([-3, 30])
    with pytest.raises(bl.InputError, match="phases alone"):
        bl.analyze(tmp_path / "scan_phase.csv")


@pytest.mark.parametrize("ports", [1, 2, 3, 11])
def test_mdif_written_by_scikit_rf(tmp_path, ports):
    own = network([1e9, 2e9], np.random.default_rng(ports).normal(0, 0.1, (2, ports, ports, 2)) @ [1, 1j], 75)
    own.name, own.params = "a", {"w": 1}
    NetworkSet([own]).write_mdif(str(tmp_path / "a.mdif"))
    read = bl.inspect(tmp_path / "a.mdif").network
    assert np.allclose(read.s, own.s) and np.allclose(read.f, own.f) and np.allclose(read.z0, 75)


def test_a_scan_as_pychamber_saves_it(tmp_path):
    sweeps = []
    for phi in range(-180, 180, 20):
        for polarisation, size in (("Vertical", 0.1), ("Horizontal", 0.001)):
            sweeps.append(network([1e9, 2e9], np.full((2, 1, 1), size * (1.1 + np.cos(np.radians(phi - 40))))))
            sweeps[-1].name = "a"
            sweeps[-1].params = {"phi": phi, "theta": 0, "polarization": polarisation, "calibrated": False}
    NetworkSet(sweeps).write_mdif(str(tmp_path / "a.mdif"))
    (row,) = bl.analyze(tmp_path / "a.mdif", frequency=2e9).spheres.itertuples()
    assert (row.phi_deg, row.peak_db, row.cross_polar_db) == pytest.approx((40, 20 * np.log10(0.21), -40), abs=0.01)


def test_citifile_and_mdif_as_instruments_and_ads_write_them(tmp_path):
    theirs = skrf.io.Citi(str(EXPORTS / "hybrid.cti")).networks[0]
    assert np.allclose(bl.inspect(EXPORTS / "hybrid.cti").network.s, theirs.s)
    citi = (
        "CITIFILE A.01.01\n#NA VERSION HP8753D\nNAME DATA\nVAR FREQ MAG 2\nDATA E[1] RI\nDATA S[2,1] DBANGLE\n"
        "SEG_LIST_BEGIN\nSEG 2400000000 2500000000 2\nSEG_LIST_END\nBEGIN\n9,9\n9,9\nEND\nBEGIN\n-3.2,-40\n-3,0\nEND\n"
    )
    mdif = (
        "VAR w(real) = 3\nBEGIN SP1.SP\n% freq(real) S[2,1](complex) PortZ[1](complex)\n2.4e9 0.53 -0.4447 50 0\nEND\n"
    )
    for text in (citi, mdif):
        assert values(written(tmp_path, text, "data.d1"), frequency=2.4e9) == {"S21": (-3.2, -40)}
        with pytest.raises(bl.InputError, match="line"):
            bl.inspect(written(tmp_path, text[:-14], "data.d1"))


def test_a_zip_of_a_run_or_a_folder(tmp_path):
    runs = ROOT / "tests" / "runs"
    archive = shutil.make_archive(tmp_path / "runs", "zip", runs, "format-1")
    result, plain = (json.loads(bl.analyze(own).to_json()) for own in (archive, runs / "format-1"))
    assert result["paths"] == plain["paths"] and result["sources"][0]["path"].startswith(archive)
    folder = shutil.make_archive(tmp_path / "both", "zip", EXPORTS / "both_ways")
    assert bl.compare(folder, **HYBRID).paths["gain_db"][0] == pytest.approx(-3.2)
    with zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
        bad.writestr("../outside.s2p", "# GHz S RI\n1 2\n")
    for file, told in (
        (tmp_path / "bad.zip", r"bad\.zip.outside\.s2p, line 2"),
        (written(tmp_path, "x", "x.zip"), "unpacked"),
    ):
        with pytest.raises(bl.InputError, match=told):
            bl.analyze(file)
    assert not (tmp_path / "outside.s2p").exists()


LONG = [f"P{1 + n // 7200},{n // 20 % 360},{5e9 + n % 20 * 1e7:.0f},{-n % 37 - 40.5}" for n in range(14400)]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", ";\r\n\r\n"),
        lambda text: text.replace(",", "   ") + "END\n",
        lambda text: (
            text.replace("\nP2,7,", "\n# again\nbeam,angle_deg,frequency_hz,gain_db\nP2,7,", 1) + "Mean,,,-9\n"
        ),
        lambda text: text.replace(".5\n", ".5 dB\n").replace("P2,", '"P2", '),
    ],
)
def test_a_long_table_however_it_was_saved(tmp_path, saved):
    text = "\n".join(["beam,angle_deg,frequency_hz,gain_db", *LONG, ""])
    found = bl.analyze(written(tmp_path, saved(text)), frequency=5e9).patterns
    assert np.allclose(found["gain_db"], -np.arange(14400) % 37 - 40.5)


@pytest.mark.parametrize("row", ["P2,3,5e9,-4O", "P2,3", "P2,,5e9,-4", "P2,3,5e9,-4,7", "P2,3,5e9,inf"])
def test_a_bad_row_deep_in_a_long_table_is_named(tmp_path, row):
    text = "\n".join(["beam,angle_deg,frequency_hz,gain_db", *LONG[:9000], "", row, *LONG[9000:]])
    with pytest.raises(bl.InputError, match="line 9003: "):
        bl.analyze(written(tmp_path, text), frequency=5e9)


def test_a_very_long_sweep_keeps_its_worst_point():
    hertz = np.linspace(5.8e9, 5.9e9, 20_401)
    s = np.zeros((len(hertz), 2, 2), dtype=complex)
    s[:, 0, 0], s[:, 1, 0] = 0.01, 0.5
    s[12_345, 0, 0] = 0.5
    sweep = network(hertz, s)
    sweep.name = "P1_Ant1"
    result = bl.analyze(sweep, limits=bl.Limits.from_dict({"band": [5.8e9, 5.9e9], "min_return_loss_db": 20}))
    assert "thinned" in codes(result)
    assert result.limits[["worst", "frequency_hz"]].iloc[0].tolist() == pytest.approx([6.0206, hertz[12_345]], abs=1e-3)
    assert len(result.network.f) == len(hertz)


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("E-plane,H-plane", ["E-plane", "H-plane"]),
        ("Simulated (dBi),Measured", ["Simulated", "Measured"]),
        ("Beam 45°,Beam -15°", ["Beam 45°", "Beam -15°"]),
        ("Gain (dB),Cable loss (dB)", ["a"]),
        ("Gain (dB),Supply voltage (V)", ["a"]),
    ],
)
def test_which_columns_are_patterns(tmp_path, heading, names):
    text = f"Angle,{heading}\n" + "".join(f"{a},{-a / 9},{2 + a / 90}\n" for a in range(0, 90, 10))
    assert bl.inspect(written(tmp_path, text)).beams["port"].tolist() == names


def test_a_linear_power_is_no_field(tmp_path):
    text = "Angle,{}\n" + "".join(f"{a},{0.1 * 0.5 ** ((a - 40) / 30) ** 2}\n" for a in range(0, 90, 10))
    for heading, columns in (("Power (W)", None), ("Normalised power", "2=linear")):
        beams = bl.inspect(written(tmp_path, text.format(heading)), columns=columns).beams
        assert beams["peak_db"].tolist() == pytest.approx([-10])


def many_beams(folder, count):
    """Each in six polarisations, and the first beams complete before the last begin."""
    rows = [
        f"Beam{beam},{polarisation},{angle},{-angle / 10 - place}"
        for beam in range(1, count + 1)
        for place, polarisation in enumerate(["theta", "phi", "co", "cross", "lhcp", "rhcp"])
        for angle in range(0, 360, 45)
    ]
    return written(folder, "\n".join(["Port,Polarisation,Azimuth (deg),Gain (dB)", *rows]))


def test_no_pattern_of_a_long_table_is_dropped_however_many_polarisations_it_has(tmp_path):
    assert bl.inspect(many_beams(tmp_path, 50)).beams["port"].nunique() == 50
    with pytest.raises(bl.InputError, match="more than 64 patterns"):
        bl.inspect(many_beams(tmp_path, 65))
