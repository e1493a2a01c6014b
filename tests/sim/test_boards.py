"""Units built from their circuit, against scikit-rf's own solver and closed forms."""

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st
from skrf.circuit import Circuit
from skrf.media import MLine

import butlerlab as bl
from butlerlab.model.circuit import Laminate
from butlerlab.model.simulation import Simulation
from butlerlab.model.tolerances import Tolerances
from butlerlab.sim import microstrip
from butlerlab.sim.unit import Unit
from tests.support import CASES, QUIET, codes, finding

EXACT = Tolerances(0, 0, 0, 0, 0, 0)


def built(name, centre_hz, relative, bounds=None, **settings):
    design = bl.load_design(name, centre=centre_hz)
    simulation = Simulation.from_dict({"unit": "circuit"} | settings)
    return design, Unit(design, simulation, bounds=bounds).s(centre_hz * np.asarray(relative, dtype=float))


def test_a_branch_line_is_what_scikit_rf_makes_of_four_microstrips():
    frequency, laminate = skrf.Frequency(2, 3, 5, "GHz"), Laminate(permittivity=4.4, loss_tangent=0.02, height_mm=1.6)
    lines = []
    for number, ohm in enumerate([50 / 2**0.5] * 2 + [50] * 2):
        drawn = microstrip._draw(laminate, 2.45e9, ohm)
        options = {"w": drawn.width_m, "h": 1.6e-3, "t": 17e-6, "ep_r": 4.4, "tand": 0.02, "f_epr_tand": 2.45e9}
        medium = MLine(frequency, z0_port=50, **options)
        lines.append(medium.line(drawn.wavelength_m / 4, "m", z0=medium.z0_characteristic.real, name=f"l{number}"))
    assert drawn.width_m == pytest.approx(3.06e-3, rel=0.02)  # the usual 50 ohm track on 1.6 mm of FR-4
    ports = [Circuit.Port(frequency, f"p{number}", 50) for number in range(4)]
    ends = [((0, 0), (2, 0)), ((1, 0), (2, 1)), ((0, 1), (3, 0)), ((1, 1), (3, 1))]
    nodes = [[(port, 0), *((lines[line], end) for line, end in pair)] for port, pair in zip(ports, ends, strict=True)]
    ours = microstrip.Board(laminate, 2.45e9, frequency.f, 0, 0).network(microstrip.branch_line(0, 0))
    assert np.allclose(ours, Circuit(nodes).network.s, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["planar-2x2", "linear-2", "linear-4", "linear-8", "linear-16", "linear-4-180", "hybrid-180"]
)
@pytest.mark.parametrize("centre_hz", [0.9e9, 28e9])
def test_without_tolerances_a_unit_has_its_designs_phases(name, centre_hz):
    design, s = built(name, centre_hz, [1], EXACT)
    count = len(design.ports)
    ratio = s[0, count:, :count].T / design.weights
    assert np.abs(np.angle(ratio / ratio.sum(axis=1, keepdims=True), deg=True)).max() < 2.5


@given(st.integers(0, 10**6), st.sampled_from([2.45e9, 28e9]))
def test_a_board_is_passive_reciprocal_and_narrow(seed, centre_hz):
    _, s = built("linear-4", centre_hz, [0.85, 1, 1.15], seed=seed)
    assert np.allclose(s, s.swapaxes(1, 2)) and np.linalg.norm(s, 2, axis=(1, 2)).max() < 1
    worst_back_db = 20 * np.log10(np.abs(s[:, :4, :4]).max(axis=(1, 2)))
    assert worst_back_db[1] < -14 and min(worst_back_db[[0, 2]]) > -12


def test_a_launch_has_about_22_db():
    _, s = built("linear-2", 5.8e9, [1], EXACT, board={"loss_tangent": 0})
    waves = s[0, 2:, :2]
    # Each reflection is its own launch's, plus the two far ones by way of the hybrid, which all but cancel.
    assert np.abs(np.abs(waves) ** 2 - 0.5).max() < 0.03
    assert -20 * np.log10(np.abs(np.diagonal(s[0]))) == pytest.approx([22] * 4, abs=3)


def test_permittivity_moves_the_centre_as_its_square_root():
    relative = np.linspace(0.9, 1.1, 401)
    s = microstrip.Board(Laminate(), 5.8e9, 5.8e9 * relative, 8, 0).network(microstrip.branch_line(0, 0))
    centre = relative[np.abs(s[:, 0, 1]).argmin()]  # where the inputs are best isolated
    assert centre == pytest.approx((1 + 0.08 * 0.89) ** -0.5, abs=0.004)  # 89 % of the field is in the board


def test_a_loose_pin_is_a_capacitor_in_series():
    (_, sound), (_, loose) = (built("hybrid-90", 5.8e9, [1], **kw) for kw in ({}, {"series_pf": {"P2": 1}}))
    ohm = 1 / (2j * np.pi * 5.8e9 * 1e-12)
    pin = np.array([[[ohm, 100], [100, ohm]]]) / (100 + ohm)
    assert np.allclose(loose, skrf.network.connect_s(sound, 2, pin, 0))


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"split_db": {"H1": 3}}, 'needs unit = "circuit"'),
        ({"loss_db": {"X1": 3}}, 'need unit = "circuit"'),
        ({"unit": "circuit", "split_db": {"S1": 3}}, "Choose among H1, H2"),
    ],
)
def test_a_fault_that_cannot_be_planted_is_refused(settings, told):
    with pytest.raises(bl.InputError, match=told):
        Unit(bl.load_design("linear-4"), Simulation.from_dict(settings))


def test_a_board_at_28_ghz_from_init_to_its_fault(tmp_path):
    bench = bl.init_bench(tmp_path / "b.toml", design="linear-4", centre="28GHz", spacing="5mm", switch="none")
    text = bench.read_text(encoding="utf-8").replace("# cable_mm = { Ant2 = 1.5 }", "split_db = { H3 = 3 }")
    bench.write_text(text.replace("# points = 201", "points = 41"), encoding="utf-8")
    result = bl.measure_paths(bench, tmp_path / "run", yes=True, **QUIET).analysis
    assert (result.frequency_hz, result.simulated, codes(result, "fault")) == (28e9, True, {"uneven-split"})
    assert finding(result, "uneven-split").parts == ("H3",)
    ideal = result.beams.query("source == 'ideal'")["peak_deg"].iloc[0]
    assert ideal == pytest.approx(np.degrees(np.arcsin(299.792458 / 28 / 5 / 8)), abs=0.01)


def test_the_simulated_bench_follows_a_design_file_to_28_ghz(tmp_path):
    bench = bl.init_bench(tmp_path / "b.toml", design=str(CASES / "typed" / "design-28ghz.toml"))
    assert all(check.ok for check in bl.check(bench))
