"""What lies between the matrix and the probe: the mount, the jumpers, the table's zero; and coarse steps."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import butlerlab as bl
from tests.support import CASES, QUIET, beam, changed, codes, finding, message, network, simulated

PHYSICS = CASES / "physics"
PORTS, ANTENNAS = ("P1", "P2", "P3", "P4"), ("Ant1", "Ant2", "Ant3", "Ant4")
OUTSIDE = {"feed-error", "wrong-zero", "wrong-sense", "cause-rest", "beam-misdirected"}


def measured(result, figure):
    return [beam(result, port, "measured")[figure] for port in PORTS]


@pytest.mark.parametrize("gate", ["auto", "36ns:47ns"])
def test_the_room_case(gate):
    result = bl.analyze(PHYSICS / "room.csv", frequency="5.8GHz", gate=gate)
    found = result.beams.iloc[0]
    assert abs(found.peak_deg - 41.6) < min(2, found.peak_interval_deg)
    assert abs(found.beamwidth_deg - 47.1) < min(3, found.beamwidth_interval_deg) and found.beamwidth_interval_deg < 8
    assert abs(found.sidelobe_db + 18.5) < found.sidelobe_interval_db < 6
    assert not codes(result, "warning")


def test_the_room_case_ungated_says_that_its_figures_mean_nothing():
    result = bl.analyze(PHYSICS / "room.csv", frequency="5.8GHz")
    assert abs(result.beams.iloc[0].peak_deg - 41.6) < result.beams.iloc[0].peak_interval_deg
    assert "cannot tell" in message(result, "figure-unresolved") and "--gate auto" in message(
        result, "figure-unresolved"
    )


def test_the_off_axis_case():
    result = bl.analyze(PHYSICS / "off_axis", range_m=1)
    assert result.processing["axis_offset_mm"]["beams"] == pytest.approx([0, 100], abs=1)
    assert measured(result, "peak_deg") == pytest.approx([225.8, 314.5, 134.0, 45.8], abs=0.3)
    assert measured(result, "beamwidth_deg") == pytest.approx([71.5] * 4, abs=0.5)
    assert "off-axis" in codes(result) and "turns" not in message(result, "cause-antennas")
    alone = bl.analyze(PHYSICS / "off_axis" / "beams.csv", range_m=1)
    assert measured(alone, "peak_deg") == pytest.approx([225.8, 314.5, 134.0, 45.8], abs=0.3)
    assert "--range-m" in message(bl.analyze(PHYSICS / "off_axis"), "cause-antennas")


def test_the_jumper_case():
    result = bl.analyze(PHYSICS / "jumper")
    assert finding(result, "feed-error").parts == ("Ant2",) and "3.0 mm too long" in message(result, "feed-error")
    assert result.feeds["phase_deg"].tolist() == pytest.approx([0, -30.4, 0, 0], abs=1)
    assert codes(result) & OUTSIDE == {"feed-error"}
    shares = result.attribution.query("metric == 'beamwidth_deg'")
    assert np.allclose(shares[["ideal", "matrix", "antennas", "feeds", "rest"]].sum(axis=1), shares["measured"])


def test_the_coarse_case():
    result = bl.analyze(PHYSICS / "coarse_15deg.csv", design="linear-4")
    assert measured(result, "beamwidth_deg") == pytest.approx([26.4, 31.6, 31.6, 26.4], abs=0.15)
    assert measured(result, "sidelobe_db") == pytest.approx([-11.6, -9.0, -9.0, -11.6], abs=0.15)
    assert "coarse-steps" not in codes(result)
    assert [len(own.query("source == 'measured'")) for own in (result.cuts, result.curves)] == [96, 4 * 720]


def test_steps_that_are_too_coarse_for_a_series_or_have_no_phase_are_flagged():
    table = pd.read_csv(PHYSICS / "coarse_15deg.csv")
    assert "without phase" in message(bl.analyze(table.drop(columns="phase_deg"), design="linear-4"), "coarse-steps")
    halved = table[table["azimuth_deg"] % 30 == 5]
    assert "harmonics" in message(bl.analyze(halved, design="linear-4"), "coarse-steps")


@pytest.mark.parametrize("seed", range(6))
def test_a_series_gives_any_small_array_anywhere_on_the_table(seed):
    rng, k = np.random.default_rng(seed), 2 * np.pi * 5.86e9 / 299792458
    places_m = rng.uniform(-0.02, 0.02, (3, 2)) + rng.uniform(-0.1, 0.1, 2)
    weights = rng.standard_normal((3, 2)) @ [1, 1j]

    def field(angles_deg):
        psi = np.radians(angles_deg)
        return np.exp(1j * k * np.column_stack([np.cos(psi), np.sin(psi)]) @ places_m.T) @ weights

    angles = np.arange(0, 360, [15, 13][seed % 2]) + 3.0
    cut = pd.DataFrame(
        {"azimuth_deg": angles, "frequency_hz": 5.86e9, "re": field(angles).real, "im": field(angles).imag}
    )
    curve = bl.analyze(cut).curves
    truth = np.abs(field(curve["azimuth_deg"].to_numpy(float)))
    assert len(curve) >= 720 and np.abs(10 ** (curve["level_db"] / 20) - truth / truth.max()).max() < 0.003


def survey(folder, design="planar-2x2", beams=None, elements=None, **simulation):
    """On the real bench, in a good chamber. `beams` and `elements` change the table's settings for that scan."""
    room = {"realism": "real", "pad_db": 6, "chamber": "real", "room_db": -40, "floor_db": -50, "noise": True}
    with simulated(design, tables={"turntable": {"way_back": "off"}}, **room | simulation) as sim:
        thru = bl.measure_thru(sim.bench, folder / "thru", **QUIET)
        bl.measure_paths(sim.bench, folder / "paths", thru=thru, **QUIET)
        for name, table in (("pattern", beams), ("elements", elements)):
            bench = changed(sim.bench, turntable=table or {})
            getattr(bl, f"measure_{name}")(bench, folder / name, thru=thru, step_deg=12, **QUIET)
    return bl.analyze(folder, design=design)


@pytest.mark.parametrize(
    ("design", "fault", "parts", "told"),
    [
        ("planar-2x2", {"jumper_mm": {"Ant3": -4}, "axis_offset_mm": (60, -40)}, ("Ant3",), "too short"),
        ("linear-4", {"jumper_db": {"Ant1": 40}}, ("Ant1",), "is dead"),
        ("planar-2x2", {"crossed_jumpers": [("Ant2", "Ant3")]}, ("Ant2", "Ant3"), "Ant2 ends on Ant3"),
        (
            "linear-4",
            {"crossed_jumpers": [("Ant1", "Ant2")], "jumper_db": {"Ant4": 3}},
            ("Ant1", "Ant2", "Ant4"),
            "loses",
        ),
    ],
)
def test_a_jumper_is_named(tmp_path, design, fault, parts, told):
    result = survey(tmp_path, design, **fault)
    assert finding(result, "feed-error").parts == parts and told in message(result, "feed-error")
    assert not codes(result) & {"wrong-zero", "wrong-sense", "cause-rest"}


@pytest.mark.parametrize(
    ("design", "scans", "code", "told"),
    [
        ("planar-2x2", {"beams": {"offset_deg": 6}}, "wrong-zero", "The beams are all turned by +6"),
        ("linear-4", {"elements": {"offset_deg": -20}}, "wrong-zero", "The elements are all turned by -"),
        ("planar-2x2", {"elements": {"sense": "cw"}}, "wrong-sense", "The elements are mirrored"),
        ("planar-2x2", {"beams": {"sense": "cw"}}, "wrong-sense", "The beams are mirrored"),
    ],
)
def test_a_wrong_zero_or_sense_is_found_in_the_scan_that_has_it(tmp_path, design, scans, code, told):
    result = survey(tmp_path, design, **scans)
    assert told in finding(result, code).message
    assert not codes(result) & ({"feed-error", "wrong-zero", "wrong-sense", "cause-rest", "cause-antennas"} - {code})


def solve_with_nec(folder, places_m):
    """Dipoles behind 50 ohms, each driven in turn: the array's S-matrix, and its far fields (antenna, azimuth)."""
    s, fields = np.zeros((4, 4), dtype=complex), []
    for driven in range(4):
        cards = [
            "CE",
            *(f"GW {n} 11 {x} {y} -0.012 {x} {y} 0.012 0.0001" for n, (x, y) in enumerate(places_m, 1)),
            "GE 0",
        ]
        cards += [f"LD 4 {n} 6 6 50 0" for n in range(1, 5)]
        cards += ["FR 0 1 0 0 5860 0", f"EX 0 {driven + 1} 6 0 1 0", "RP 0 1 24 1000 90 0 0 15", "EN"]
        (folder / "array.nec").write_text("\n".join(cards) + "\n")
        subprocess.run(["nec2c", "-iarray.nec", "-oarray.out"], cwd=folder, check=True)
        currents, pattern = (
            (folder / "array.out").read_text().split("CURRENTS AND LOCATION")[1].split("RADIATION PATTERNS")
        )
        rows = [line.split() for line in currents.splitlines() if line.split()[:1] and line.split()[0].isdigit()]
        feed_a = np.array([complex(float(row[6]), float(row[7])) for row in rows[5::11]])
        s[:, driven] = np.eye(4)[driven] - 100 * feed_a
        rows = [line.split() for line in pattern.splitlines() if line.split()[:1] == ["90.00"]]
        fields.append([float(row[-4]) * np.exp(1j * np.radians(float(row[-3]))) for row in rows])
    return s, np.array(fields)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
@pytest.mark.parametrize("name", ["planar-2x2", "linear-4"])
@pytest.mark.parametrize("lag_deg", [0, 25])
def test_the_attribution_against_nec(tmp_path, name, lag_deg):
    """The matrix is ideal but for matched outputs' 26 dB, so all that NEC adds is the array's, or the jumper's."""
    design = bl.load_design(name, centre=5.86e9)
    array, elements = solve_with_nec(tmp_path, design.positions_m + np.array([-0.03, 0.05]))
    assert np.abs(array[0, 1]) > 0.1, "they are coupled"
    s = np.zeros((8, 8), dtype=complex)
    s[4:, :4], s[:4, 4:], s[4:, 4:] = 0.95 * design.weights.T, 0.95 * design.weights, 0.05j * np.eye(4)
    jumpers = np.diag(np.exp(-1j * np.radians([0, 0, lag_deg, 0])))
    beams = (jumpers @ np.linalg.solve(np.eye(4) - s[4:, 4:] @ jumpers @ array @ jumpers, s[4:, :4])).T @ elements
    cuts = [
        pd.DataFrame(
            {"port": label, "azimuth_deg": np.arange(0, 360, 15), "frequency_hz": 5.86e9, "re": f.real, "im": f.imag}
        )
        for label, f in zip(PORTS + ANTENNAS, [*beams, *elements], strict=True)
    ]
    order = [(design.ports + design.antennas).index(label) for label in design.labels]
    unit = network([5.86e9], s[np.ix_(order, order)][None])
    result = bl.analyze(unit, pd.concat(cuts[:4]), pd.concat(cuts[4:]), design=name, centre=5.86e9)
    assert result.processing["axis_offset_mm"]["elements"] == pytest.approx([-30, 50], abs=1)
    assert result.feeds["phase_deg"].tolist() == pytest.approx([0, 0, -lag_deg, 0], abs=2)
    assert codes(result) & (OUTSIDE | {"cause-matrix"}) == ({"feed-error"} if lag_deg else set())
    assert result.attribution["rest"].abs().max() < 1 and result.attribution["matrix"].abs().max() < 0.01
    assert result.attribution["antennas"].abs().max() > 2
