"""The physical model against closed forms and published figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import butlerlab as bl
from butlerlab.analysis.beams.metrics import beam_metrics
from butlerlab.model.simulation import Simulation
from butlerlab.model.tolerances import Tolerances
from butlerlab.sim import array
from butlerlab.sim.bought import hybrid
from butlerlab.sim.chamber import Chamber
from butlerlab.sim.world import World
from tests.support import unit_network

CENTRE = np.array([5.86e9])


@given(st.integers(0, 10**6))
def test_a_coupler_is_passive_reciprocal_and_within_its_datasheet(seed):
    s = hybrid(np.linspace(5e9, 6e9, 11), np.random.default_rng(seed), Tolerances())
    level = 20 * np.log10(np.abs(s))
    assert np.allclose(s, s.swapaxes(1, 2))
    assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1
    assert np.abs(np.angle(s[:, 3, 0] / s[:, 2, 0], deg=True) + 90).max() <= 3.05
    assert np.abs(level[:, 2, 0] - level[:, 3, 0]).max() <= 0.6
    assert (np.abs(s[:, 2:, 0]) ** 2).sum(axis=1).min() >= 10 ** (-0.025)
    assert max(level[:, :2, :2].max(), level[:, 2:, 2:].max()) < -20.4


@given(st.integers(0, 10**6))
def test_four_hybrids_make_the_papers_matrix(seed):
    unit = unit_network(seed=seed)
    ideal = np.exp(
        1j * np.radians([[0, -90, -90, -180], [-90, -180, 0, -90], [-90, 0, -180, -90], [-180, -90, -90, 0]])
    )
    ratio = unit.s[:, 4:, :4].swapaxes(1, 2) / ideal
    assert unit.is_passive() and unit.is_reciprocal()
    assert np.abs(np.angle(ratio / ratio[:, :, :1], deg=True)).max() < 10
    assert np.abs(20 * np.log10(2 * np.abs(ratio)) + 0.4).max() < 0.5


def test_a_millimetre_of_cable_is_ten_degrees():
    plain, longer = (unit_network(points=51, cable_mm={"Ant1": mm}).s[43, 4, 0] for mm in (0, 1))
    assert np.angle(longer / plain, deg=True) == pytest.approx(-360 * 5.86e9 * 1e-3 / (0.695 * 299792458))


def test_coupled_dipoles_give_the_published_impedances_and_beam():
    design = bl.load_design()
    assert np.allclose(
        array.impedance(design.positions_m, CENTRE)[0, 0], [73.1, 16.7 - 37.5j, 16.7 - 37.5j, -12.5 - 29.9j], atol=0.1
    )
    radiated = array.scattering(design.positions_m, CENTRE, True)[1][0] @ design.weights[0]
    azimuth = np.arange(0, 360, 0.25)
    field = Chamber(Simulation(), design.positions_m, CENTRE).far_field(radiated[None], np.radians(azimuth)[None])[0]
    metrics = beam_metrics(azimuth, 20 * np.log10(np.abs(field)))
    assert (metrics["peak_deg"], metrics["beamwidth_deg"], metrics["sidelobe_db"]) == pytest.approx(
        (225, 73.0, -6.43), abs=0.05
    )


def test_each_point_of_a_sweep_sees_the_table_and_the_switch_at_its_own_time():
    world = World(bl.load_design(), Simulation(time_scale=1))
    world.connect({"in1": "P1", "out1": "probe"})
    world.switch("in", 1)
    world.switch("out", 1)
    now = world.clock.now()
    world.table.move(90, 12, 20)
    times = now + np.array([0.001, 0.3, 4.0, 9.0])
    assert world.table.true_deg(times) == pytest.approx([0, 0.9, 3.6 + 12 * 3.4, 90], abs=0.2)
    level = np.abs(world.measure(np.repeat(CENTRE, 4), times, 2)[:, 1, 0])
    assert level[0] == 0, "the contacts are open for 20 ms"
    assert len({*np.round(level, 6)}) == 4


def test_a_planted_fault_must_name_something():
    with pytest.raises(bl.InputError, match="Ant9"):
        unit_network(cable_mm={"Ant9": 1})
