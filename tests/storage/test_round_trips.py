"""Random data, written in each supported form by scikit-rf or by hand, reads back equal."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import butlerlab as bl
from butlerlab.model.data import Sweep
from butlerlab.storage.formats.touchstone import touchstone_text
from tests.support import SAMPLES, SWAP, TABLE4, codes, fields, message, network

seeds = st.integers(0, 2**32)
styles = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("xlsx", ".")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "title": st.sampled_from([[], [["Messung Süd"], []]]),
    }
)
FREQUENCY_HZ = np.array([5.8e9, 5.86e9, 5.92e9])


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def random_field(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.01, 0.3, shape) * np.exp(2j * np.pi * rng.random(shape))


def polar(value):
    return [float(20 * np.log10(abs(value))), float(np.angle(value, deg=True))]


def save(folder, rows, style):
    separator, mark = style["marks"]
    rows = [[style["case"](cell) if isinstance(cell, str) else cell for cell in row] for row in style["title"] + rows]
    if separator == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "data.xlsx")
        return folder / "data.xlsx"

    def spell(cell):
        text = cell if isinstance(cell, str) else repr(float(cell)).replace(".", mark)
        return f'"{text}"' if separator in text else text

    text = "".join(separator.join(map(spell, row)) + style["newline"] for row in rows)
    (folder / "data.csv").write_bytes(text.encode(style["encoding"]))
    return folder / "data.csv"


@given(
    seeds,
    st.integers(1, 11),
    st.sampled_from(["ri", "ma", "db"]),
    st.sampled_from(["Hz", "kHz", "MHz", "GHz"]),
    st.sampled_from([50, 75]),
    st.sampled_from(["1.0", "2.0"]),
    styles,
)
def test_touchstone_written_by_scikit_rf(seed, ports, form, unit, z0, version, style):
    written = network(FREQUENCY_HZ, random_field(seed, 3, ports, ports), z0)
    written.frequency.unit = unit
    text = written.write_touchstone("x", form=form, version=version, return_string=True)
    text = style["case"](text).replace("\n", style["newline"])
    with scratch() as folder:
        file = folder / ("x.ts" if version == "2.0" else f"x.S{ports}P")
        file.write_bytes((text if version == "2.0" else text.replace(".", style["marks"][1])).encode(style["encoding"]))
        read = bl.inspect(file).network
    assert np.allclose(read.s, written.s) and np.allclose(read.f, FREQUENCY_HZ) and np.allclose(read.z0, z0)


@given(seeds, st.integers(1, 11), st.booleans())
def test_our_touchstone_is_read_by_scikit_rf_and_keeps_unknown_terms_unknown(seed, ports, mixed):
    s = random_field(seed, 3, ports, ports)
    s[:, np.random.default_rng(seed).random((ports, ports)) < 0.3] = np.nan
    z0 = 50.0 + mixed * np.arange(ports)
    with scratch() as folder:
        (file := folder / f"x.s{ports}p").write_text(touchstone_text(Sweep.of(FREQUENCY_HZ, s, z0=z0)))
        theirs, ours = skrf.io.Touchstone(file), bl.inspect(file).network
    assert np.array_equal(theirs.s, np.nan_to_num(s)) and np.allclose(theirs.z0, z0)
    assert np.array_equal(ours.s, s, equal_nan=True)


@given(seeds, styles, st.sampled_from(range(5)))
def test_sweep_tables(seed, style, form):
    values = random_field(seed, 3)
    header, scale, convert = [
        (["Freq(Hz)", "S21(DB)", "S21(DEG)"], 1, polar),
        (["Freq(Hz)", "S21(REAL)", "S21(IMAG)"], 1, lambda v: [v.real, v.imag]),
        (["freq[MHz]", "mag:Trc1_S21", "ang:Trc1_S21"], 1e6, lambda v: [abs(v), polar(v)[1]]),
        (["Freq [GHz]", "dB(S(2,1)) []", "cang_rad(S(2,1)) [rad]"], 1e9, lambda v: [polar(v)[0], np.angle(v)]),
        (["frequency_hz", "gain_db", "phase_deg"], 1, polar),
    ][form]
    with scratch() as folder:
        read = bl.inspect(
            save(
                folder, [header, *([f / scale, *convert(v)] for f, v in zip(FREQUENCY_HZ, values, strict=True))], style
            )
        ).network
    assert np.allclose(read.s[:, 1, 0], values) and np.allclose(read.f, FREQUENCY_HZ)


def matrix_rows(form, paths):
    ports, antennas = ["P1", "P2", "P3", "P4"], ["Ant1", "Ant2", "Ant3", "Ant4"]
    cells = [[polar(value) for value in row] for row in paths.T]
    down = list(zip(antennas, cells, strict=True))
    if form == "long":
        return [["port", "antenna", "frequency_hz", "gain_db", "phase_deg"]] + [
            [ports[p], antennas[a], 5.86e9, *cells[a][p]] for p, a in np.ndindex(4, 4)
        ]
    if form == "numbered":
        return [["Input", "Output", "Phase (°)", "S21 (dB)"]] + [
            [str(p + 1), str(a + 1), *cells[a][p][::-1]] for p, a in np.ndindex(4, 4)
        ]
    if form == "printed":
        return [["", *ports]] + [[name, *(f"{deg:.9f} (3), {level:.9f}" for level, deg in row)] for name, row in down]
    if form == "blocks":
        return [
            row
            for part, title in ((1, "Phase (deg)"), (0, "Gain (dB)"))
            for row in ([title], ["", *ports], *([name, *(c[part] for c in row)] for name, row in down), [])
        ]
    if form == "two rows":
        return [["", "", *ports]] + [
            [name * (1 - part), word, *(c[part] for c in row)]
            for name, row in down
            for part, word in enumerate(("gain", "phase"))
        ]
    across = [[port, *(x for row in cells for x in row[p])] for p, port in enumerate(ports)]
    return [["", *(x for name in antennas for x in (name, ""))], ["", *["dB", "deg"] * 4], *across]


@pytest.mark.parametrize("form", ["long", "numbered", "printed", "blocks", "two rows", "merged heads"])
@given(seeds, styles)
def test_path_tables(form, seed, style):
    paths = random_field(seed, 4, 4)
    with scratch() as folder:
        read = bl.inspect(save(folder, matrix_rows(form, paths), style)).values
    assert np.allclose(
        [[*read[f"P{p + 1}-Ant{a + 1}"].values()] for p, a in np.ndindex(4, 4)], [polar(v) for v in paths.ravel()]
    )


def test_table_4_as_the_paper_prints_it_and_with_phases_alone(tmp_path):
    table = pd.read_csv(TABLE4)
    printed = table.assign(cell=[f"{r.phase_deg} (9), {r.gain_db}".replace("-", "−") for r in table.itertuples()])
    printed.pivot(index="antenna", columns="port", values="cell").to_csv(tmp_path / "printed.csv")
    phases = table.pivot(index="antenna", columns="port", values="phase_deg")
    phases.to_excel(tmp_path / "phases.xlsx")
    expected = bl.analyze(TABLE4, map=SWAP).paths
    for source in (tmp_path / "printed.csv", table):
        pd.testing.assert_frame_equal(bl.analyze(source, map=SWAP).paths, expected)
    for source in (tmp_path / "phases.xlsx", phases):
        alone = bl.analyze(source, map=SWAP)
        assert np.allclose(alone.paths["error_deg"], expected["error_deg"]) and alone.paths["gain_db"].isna().all()


@pytest.mark.parametrize("form", ["long", "complex", "beams", "frequencies", "hfss", "bare", "files", "folders"])
@given(seeds, styles, st.sampled_from([(0, 360), (-180, 180), (-90, 91)]))
def test_patterns(form, seed, style, span):
    angles = np.arange(*span, 22.5)
    field = random_field(seed, 2, len(angles), 3)
    every = [(b, a, f) for b, a, f in np.ndindex(field.shape)]
    level = 20 * np.log10(np.abs(field))
    rows = {
        "long": [
            ["beam", "azimuth_deg", "frequency_hz", "gain_db", "phase_deg"],
            *([f"P{b + 1}", angles[a], FREQUENCY_HZ[f], *polar(field[b, a, f])] for b, a, f in every),
        ],
        "complex": [
            ["angle_deg", "freq_Hz", "S21_re", "S21_im"],
            *([angles[a], FREQUENCY_HZ[f], field[0, a, f].real, field[0, a, f].imag] for b, a, f in every if not b),
        ],
        "beams": [["Angle (°)", "P1 (dB)", "P2 (dB)"], *([angle, *level[:, a, 1]] for a, angle in enumerate(angles))],
        "frequencies": [
            ["angle", "5.8GHz", "5860 MHz", "5.92GHz"],
            *([angle, *level[0, a]] for a, angle in enumerate(angles)),
        ],
        "hfss": [
            ["Freq [GHz]", "Theta [deg]", "Phi [deg]", "dB(GainTotal) []"],
            *([5.86, 90, angle, level[0, a, 1]] for a, angle in enumerate(angles)),
        ],
        "bare": [[angle, level[0, a, 1]] for a, angle in enumerate(angles)],
    }.get(form)
    with scratch() as folder:
        for b, a in np.ndindex(2, len(angles)) if rows is None else ():
            name = f"P{b + 1}_az{angles[a]:g}.s2p" if form == "files" else f"port{b + 1}/rx_{angles[a]:g}/4.s2p"
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            text = network(FREQUENCY_HZ, field[b, a, :, None, None] * [[0, 0], [1, 0]]).write_touchstone(
                "x", return_string=True
            )
            (folder / name).write_text(text)
        result = bl.analyze(save(folder, rows, style) if rows else folder, frequency=5.86e9)
    labels = list(dict.fromkeys(result.patterns["port"]))
    assert labels == (["P1", "P2"] if form in ("long", "beams", "files", "folders") else ["data"])
    for index, label in enumerate(labels):
        table, expected = result.patterns.query("port == @label"), field[index, np.argsort(angles % 360)]
        expected = expected[:, 1:2] if form in ("beams", "hfss", "bare") else expected
        assert np.allclose(np.unique(table["azimuth_deg"]), np.sort(angles % 360))
        assert np.allclose(table["gain_db"], 20 * np.log10(np.abs(expected)).ravel())
        if form in ("long", "complex", "files", "folders"):
            assert np.allclose(fields(result, label)[2], expected)
        else:
            assert table["phase_deg"].isna().all()


@pytest.mark.parametrize(
    ("unit", "convert"), [("Abs(Dir.)[dBi   ]", lambda p: 10 * np.log10(p)), ("Abs(Grlz)[      ]", lambda p: p)]
)
def test_a_cst_cut_through_the_pole(tmp_path, unit, convert):
    lines = [f"Theta [deg.]  Phi   [deg.]  {unit}   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  Ax.Ratio[dB    ]", "-" * 90]
    for phi, sign in ((90, 1), (270, -1)):
        for theta in range(0, 181, 2):
            power = 4 * ((1 + np.cos(np.radians(sign * theta - 10))) / 2) ** 4 + 1e-4
            lines.append(f"  {theta:8.3f}  {phi:8.3f}   {convert(power):.5e}   -1.0e+01   12.000   4.0e+01")
    (tmp_path / "farfield.txt").write_text("\n".join(lines))
    (beam,) = bl.analyze(tmp_path / "farfield.txt").beams.itertuples()
    assert (beam.peak_deg, beam.peak_db, beam.beamwidth_deg) == pytest.approx(
        (10, 6.02, 2 * np.degrees(np.arccos(2 * 0.5**0.25 - 1))), abs=0.05
    )


def test_drift_between_0_and_360_and_a_missing_angle_are_reported(tmp_path):
    rows = [
        f"{angle},{-30 + 9 * np.cos(np.radians(angle)) - 3 * (angle == 360)}"
        for angle in range(0, 361, 10)
        if angle != 200
    ]
    (tmp_path / "cut.csv").write_text("\n".join(rows))
    result = bl.analyze(tmp_path / "cut.csv")
    assert "3.0 dB" in message(result, "drift") and "after 190°" in message(result, "missing-angles")
    assert codes(result) == {"drift", "missing-angles"}


ORIGINALS = [*sorted(SAMPLES.iterdir()), TABLE4]
JUNK = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b"e999",
    b"nan",
    b"inf",
    b"\x00",
    b"\xff",
    b"#",
    b"!",
    b"[",
    b"9" * 30,
    b"S99",
    b" ",
    b".",
    b"0",
]


@pytest.mark.parametrize("original", ORIGINALS, ids=lambda file: file.name)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(JUNK)), min_size=1, max_size=4))
def test_a_mutated_file_gives_a_result_or_an_error_that_says_something(original, mutations):
    data = original.read_bytes()
    for place, length, junk in mutations:
        start = int(place * len(data))
        data = data[:start] + junk + data[start + length :]
    with scratch() as folder:
        (file := folder / f"P1_Ant1{original.suffix}").write_bytes(data)
        for action in (bl.inspect, bl.analyze):
            try:
                assert action(file).to_json().startswith("{")
            except bl.InputError as error:
                assert len(str(error)) > 25
