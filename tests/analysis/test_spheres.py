"""Planes, polarisations, and the figures of a sphere, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import butlerlab as bl
from tests import far_fields
from tests.support import beam, cli, codes, message, network


def saved(folder, antenna, name="a.ffd", writer=far_fields.ffd, **how):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(writer(antenna, **how), encoding="ascii")
    return folder / name


def test_the_principal_planes_by_default_and_any_other_on_request(tmp_path):
    file = saved(tmp_path, lambda *at: far_fields.pencil(*at, towards=(40, 250)))
    result = bl.analyze(file)
    assert result.beams["plane"].tolist() == ["phi=70", "across phi=250"] and "phi=70" in message(result, "cut")
    assert result.beams["peak_deg"].iloc[0] == pytest.approx(320, abs=0.05)
    for cut, peak_deg in (("phi=250", 40), ("theta=40", 250), ("elevation=50", 250)):
        assert bl.analyze(file, cut=cut).beams["peak_deg"].tolist() == pytest.approx([peak_deg], abs=0.05)
    refused = cli("analyze", file, "--cut", "phi=12")
    assert refused.exit_code == 2 and "It has phi = 0, 5, 10" in refused.output


def test_co_cross_and_total(tmp_path):
    file = saved(tmp_path, lambda *at: far_fields.short_dipole(*at, moment=(0, 0.1, 1)))
    levels_db = [bl.analyze(file, cut="theta=90", pol=pol).beams["peak_db"].iloc[0] for pol in ("co", "cross", "total")]
    assert levels_db == pytest.approx(10 * np.log10(1.5 * np.array([1, 0.01, 1.01]) / 1.01), abs=0.01)
    with pytest.raises(bl.InputError, match="holds only"):
        bl.analyze(saved(tmp_path, far_fields.pencil, "t.csv", far_fields.hfss_table), pol="cross")


@pytest.mark.parametrize(("hand", "words"), [(-1j, "right-hand"), (1j, "left-hand")])
def test_the_hand_of_a_circular_beam(tmp_path, hand, words):
    def antenna(theta_deg, phi_deg):
        upper = np.cos(np.radians(theta_deg) / 2) ** 8
        return (own * upper for own in far_fields.short_dipole(theta_deg, phi_deg, moment=(1, hand, 0)))

    result = bl.analyze(saved(tmp_path, antenna), pol="co")
    assert words in message(result, "cut") and result.spheres["axial_ratio_db"].iloc[0] < 0.01


def test_half_a_sphere_says_what_is_unknown(tmp_path):
    result = bl.analyze(saved(tmp_path, far_fields.short_dipole, "t.csv", far_fields.hfss_table, last_theta_deg=90))
    (row,) = result.spheres.itertuples()
    assert np.isnan([row.directivity_dbi, row.efficiency]).all() and "50 % of the sphere" in message(
        result, "sphere-incomplete"
    )
    assert row.max_directivity_dbi == pytest.approx(10 * np.log10(3), abs=0.02)


def test_a_loss_is_efficiency_and_a_coarse_grid_is_named(tmp_path):
    lossy = saved(tmp_path, lambda *at: (own * 0.6**0.5 for own in far_fields.pencil(*at)))
    assert bl.analyze(lossy).spheres["efficiency"].tolist() == pytest.approx([0.6], abs=0.003)
    assert "sphere-coarse" in codes(bl.analyze(saved(tmp_path, far_fields.pencil, "b.ffd", step_deg=20)))


@pytest.fixture(scope="module")
def foreseen(tmp_path_factory):
    """A solver's elements of the 2x2 array, as short dipoles, with the ideal matrix."""
    folder, design = tmp_path_factory.mktemp("elements"), bl.load_design("planar-2x2")
    k = 2 * np.pi * design.frequency / 299792458
    for name, place in zip(design.antennas, design.positions_m, strict=True):

        def element(*at, place=place):
            return (own * np.exp(1j * k * place @ far_fields.frame(*at)[0][:2]) for own in far_fields.short_dipole(*at))

        saved(folder, element, f"{name}.ffd", hertz=[design.frequency])
    s = np.zeros((1, 8, 8), dtype=complex)
    s[0, :4, 4:] = 0.5 * np.exp(1j * np.radians(design.ideal_deg))
    return bl.analyze(folder, network([design.frequency], s + s.swapaxes(1, 2)), design="planar-2x2")


def test_a_solvers_elements_and_a_matrix_give_the_beams(foreseen):
    beams = foreseen.spheres.query("source == 'synthesized'").set_index("port")
    for port in beams.index:
        assert beams.loc[port, "phi_deg"] == pytest.approx(beam(foreseen, port, "ideal")["peak_deg"], abs=0.1)
    assert beams["peak_db"].tolist() == pytest.approx([10 * np.log10(4 * 1.5)] * 4, abs=0.3)
    assert foreseen.coverage["percent"].is_monotonic_increasing and len(foreseen.coverage) == 4


def test_what_is_exported_reads_back(foreseen, tmp_path):
    folder = bl.export(foreseen, tmp_path / "out")
    first = foreseen.spheres.iloc[0]
    again = bl.analyze(folder / "msi" / "P1_synthesized.msi").beams.query("source == 'measured'")
    assert again["peak_deg"].iloc[0] == pytest.approx(first["phi_deg"], abs=0.5)
    assert again["peak_db"].tolist() == pytest.approx([first["peak_db"]] * 2, abs=0.05)
    table = pd.read_csv(folder / "directions.csv").query("port == 'P1'").drop(columns=["serial", "simulated"])
    assert bl.analyze(table).spheres["directivity_dbi"].tolist() == pytest.approx([first["directivity_dbi"]], abs=0.01)


def test_a_solvers_pattern_lies_over_the_measured_one(tmp_path):
    angle_deg = np.arange(0, 360, 2)
    measured = pd.DataFrame({"angle_deg": angle_deg, "gain_db": 20 * (np.cos(np.radians(angle_deg - 33)) - 1)})
    file = saved(tmp_path, lambda *at: far_fields.pencil(*at, towards=(90, 30)))
    result = bl.analyze(measured, overlay=file, frequency=2.4e9)
    assert dict(zip(result.beams["source"], result.beams["peak_deg"], strict=True)) == pytest.approx(
        {"measured": 33, "simulated": 30}, abs=0.05
    )
