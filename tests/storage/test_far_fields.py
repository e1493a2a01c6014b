"""What solvers and ranges write. A pattern is given as its peak (°), its level (dB) and its width (°)."""

import shutil
import subprocess

import numpy as np
import pytest

import butlerlab as bl
from tests import far_fields
from tests.support import CASES, cli, codes, message

EXPORTS, TYPED = CASES / "exports", CASES / "typed"
CUT, SPHERE = (20, 9.01, 30.1), (20, 9.01, 40.1)


def figures(result, row=0):
    return tuple(result.beams.query("source == 'measured'").iloc[row][["peak_deg", "peak_db", "beamwidth_deg"]])


@pytest.mark.parametrize(
    ("file", "frequency", "expected"),
    [
        *((name, None, SPHERE) for name in ("cst_sphere.txt", "hfss_sphere.csv", "hfss.ffd", "cst.ffs")),
        *((name, None, CUT) for name in ("feko.ffe", "grasp.cut", "nec.out", "hfss_variables.csv", "radians.csv")),
        *((name, None, CUT) for name in ("chamber_axes.txt", "chamber_copol.dat", "heading_with_numbers.csv")),
        ("hfss_long_two_cuts.csv", None, SPHERE),
        ("closing_reading.csv", None, (15, 9.01, 30.1)),
        ("attenuation.csv", None, (20, 0, 30.1)),
        ("gain_and_return_loss.csv", "2.4GHz", CUT),
        ("planet.msi", None, (20, 9.15, 30.1)),
        ("chamber_amp_phase.txt", "5.5GHz", (20, -30.99, 30.1)),
    ],
)
def test_the_cases(file, frequency, expected):
    result = bl.analyze(EXPORTS / file, frequency=frequency)
    assert figures(result) == pytest.approx(expected, abs=0.25)
    assert figures(result)[1] == pytest.approx(expected[1], abs=0.02)
    assert not codes(result, "fault")


def test_only_levels_of_a_pattern_become_beams():
    for file in ("gain_and_return_loss.csv", "hfss_variables.csv"):
        beams = bl.analyze(EXPORTS / file, frequency="2.4GHz").beams
        assert len(beams) == 1 and beams["crossover_db"].isna().all()


def test_a_second_plane_and_a_second_column():
    assert figures(bl.analyze(EXPORTS / "hfss_long_two_cuts.csv"), 1) == pytest.approx((0, 6.03, 40.9), abs=0.25)
    assert figures(bl.analyze(EXPORTS / "heading_with_numbers.csv"), 1) == pytest.approx((10, 11.01, 20), abs=0.2)


def test_angles_in_the_names_of_folders():
    """Its levels are a Gaussian of 45.2°. Straight lines between the samples, 15° apart, would give 42.6°."""
    files = sorted(EXPORTS.glob("angle_folders/*/1.csv"))
    whole = figures(bl.analyze(EXPORTS / "angle_folders", frequency="2.4GHz"))
    assert figures(bl.analyze(*files, frequency="2.4GHz")) == whole == pytest.approx((30, -29.99, 45.2), abs=0.1)


def test_drift_at_the_seam_is_judged_at_the_frequency_of_the_analysis():
    assert not codes(bl.analyze(EXPORTS / "noisy_band_edge.csv", frequency="2.4GHz"), "warning")
    assert codes(bl.analyze(EXPORTS / "closing_reading.csv"), "warning")


def test_two_files_that_could_both_be_a_beam():
    folder, limits = TYPED / "two-polarisations", TYPED / "limits-pointing.toml"
    asked = cli("analyze", folder, "--limits", limits)
    assert asked.exit_code == 2 and "could both be the pattern of P1" in asked.output


def test_an_elevation_cut_is_not_held_against_the_azimuth():
    result = bl.analyze(TYPED / "P1_elevation.csv", limits=TYPED / "limits-pointing.toml")
    assert "unlike-cut" in codes(result, "warning") and not codes(result, "fault")
    assert result.verdict != "pass" and result.limits["worst"].isna().all()


def test_a_table_over_azimuth_and_elevation():
    assert "theta=90" in message(bl.analyze(TYPED / "azimuth-and-elevation.csv"), "cut")


def written(folder, name, antenna):
    (folder / name).write_text(far_fields.WRITERS[name](antenna), encoding="ascii")
    return folder / name


@pytest.mark.parametrize("name", far_fields.WRITERS)
def test_every_format_gives_the_closed_form(tmp_path, name):
    """cos^20 towards theta 42°, phi 253°, which is on no sample and on the far side of a polar cut."""
    result = bl.analyze(written(tmp_path, name, lambda *at: far_fields.pencil(*at, towards=(42, 253))))
    (row,) = result.spheres.itertuples()
    width_deg = 2 * np.degrees(np.arccos(0.5 ** (1 / 20)))
    assert (row.theta_deg, row.phi_deg) == pytest.approx((42, 253), abs=0.15)
    assert (row.width_theta_deg, row.width_across_deg) == pytest.approx((width_deg, width_deg), abs=0.6)
    assert (row.directivity_dbi, row.peak_db) == pytest.approx([10 * np.log10(42)] * 2, abs=0.03)
    assert (row.efficiency, row.missing_percent) == pytest.approx((1, 0), abs=0.005)


@pytest.mark.parametrize("name", [name for name in far_fields.WRITERS if name != "hfss.csv"])
def test_every_format_keeps_the_polarisation(tmp_path, name):
    """With time as exp(jωt), x - jy turns right-handed towards +z. Here y is half of x."""
    result = bl.analyze(written(tmp_path, name, lambda *at: far_fields.short_dipole(*at, moment=(1, -0.5j, 0))))
    (row,) = result.spheres.itertuples()
    assert (row.theta_deg, row.axial_ratio_db, row.directivity_dbi) == pytest.approx((0, 6.02, 1.76), abs=0.02)


@pytest.mark.parametrize("writer", [far_fields.ffd, far_fields.ffs, far_fields.ffe])
def test_several_frequencies_and_any_name(tmp_path, writer):
    (tmp_path / "field.dat").write_text(writer(far_fields.pencil, (2e9, 2.4e9, 3e9)), "utf-16", newline="\r\n")
    assert bl.inspect(tmp_path / "field.dat", frequency=2.4e9).points == 3


@pytest.mark.parametrize("name", ["a.ffd", "a.ffs", "a.ffe", "a.cut"])
def test_a_file_that_is_cut_short_or_spoilt_names_the_line(tmp_path, name):
    lines = far_fields.WRITERS[name](far_fields.pencil).splitlines()
    for kept, line in ((lines[:-20], len(lines) - 20), ([*lines[:59], "1.0 x", *lines[60:]], 60)):
        (tmp_path / name).write_text("\n".join(kept), encoding="ascii")
        with pytest.raises(bl.InputError, match=f"line {line}: "):
            bl.analyze(tmp_path / name)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_a_half_wave_dipole_from_nec(tmp_path):
    deck = "CE\nGW 1 41 0 0 -0.245 0 0 0.245 0.00001\nGE 0\nFR 0 1 0 0 299.8 0\nEX 0 1 21 0 1 0\n"
    (tmp_path / "d.nec").write_text(deck + "RP 0 37 73 1000 0 0 5 5\nEN\n", encoding="ascii")
    subprocess.run(["nec2c", "-i", "d.nec", "-o", "d.out"], cwd=tmp_path, check=True)
    (row,) = bl.analyze(tmp_path / "d.out").spheres.itertuples()
    assert (row.directivity_dbi, row.peak_db) == pytest.approx((2.15, 2.15), abs=0.05)
    assert (row.theta_deg, row.width_theta_deg) == pytest.approx((90, 78), abs=0.5)
