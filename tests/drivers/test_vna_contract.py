"""What every VNA driver must do, against every simulated dialect."""

import contextlib
import copy
from dataclasses import replace

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.measure.instruments import opened
from butlerlab.sim.bench import VNAS
from butlerlab_drivers import InstrumentError, SweepSettings, TransientError, registry
from tests.support import simulated, wait_until

FREQUENCY_HZ = np.linspace(5.2e9, 5.9e9, 36)
SWEEP = SweepSettings(5.2e9, 5.9e9, 36)
TERMS = [(1, 1), (2, 1), (1, 2), (2, 2)]
POCKET = ("litevna", "nanovna")
scpi_only = pytest.mark.parametrize("rig", [name for name in VNAS if name not in POCKET], indirect=True)


@pytest.fixture(params=VNAS)
def rig(request):
    with simulated(vna=request.param, switch="none", turntable="none") as sim, opened(sim.bench) as instruments:
        reciprocal = sim.world.unit.s
        sim.world.unit.s = lambda f: reciprocal(f) * np.where(np.tri(8), 1, 0.1j)  # an isolator in every path
        sim.terms = TERMS[: 2 if instruments.connect("vna").one_way else 4]
        vna = instruments.drivers["vna"]
        assert type(vna) is registry.driver_class("vna", request.param.replace("zva", "rohde").removesuffix("-old"))
        sim.link = instruments._links["vna"]
        yield sim, vna, sim.servers["vna"]


def expected(sim, antenna=4):
    s, place = sim.world.unit.s(FREQUENCY_HZ), {1: 0, 2: antenna}
    return np.stack([s[:, place[to], place[origin]] for to, origin in sim.terms], axis=1)


def swept(vna):
    vna.sweep()
    return vna.read()


def test_reads_a_non_reciprocal_device_in_the_right_order(rig):
    sim, vna, _ = rig
    assert np.allclose(vna.configure(SWEEP, sim.terms).frequency_hz, FREQUENCY_HZ, rtol=1e-12)
    assert np.allclose(swept(vna), expected(sim), atol=2e-6)


@scpi_only
def test_reads_its_settings_back(rig):
    state = rig[1].configure(replace(SWEEP, if_bandwidth_hz=1e3, power_dbm=-10), TERMS)
    assert (state.if_bandwidth_hz, state.power_dbm, state.averages, state.correction) == (1e3, -10, 1, "interpolated")


@pytest.mark.parametrize("rig", POCKET, indirect=True)
def test_what_a_pocket_vna_cannot_do_is_refused(rig):
    sim, vna, _ = rig
    for settings, terms, words in (
        (SWEEP, TERMS, "only S11 and S21"),
        (replace(SWEEP, power_dbm=-10), sim.terms, "power_dbm cannot be set"),
        (replace(SWEEP, points=70_000), sim.terms, "at most"),
    ):
        with pytest.raises(InstrumentError, match=words):
            vna.configure(settings, terms)


@pytest.mark.parametrize("averages", [1, 5])
def test_nothing_of_an_earlier_path_stays_in_the_next(rig, averages):
    sim, vna, _ = rig
    vna.configure(replace(SWEEP, averages=averages), sim.terms)
    swept(vna)
    sim.world.connect({"port1": "P1", "port2": "Ant4"})
    assert np.allclose(swept(vna), expected(sim, 7), atol=2e-6)


def test_noise_falls_with_the_whole_average(rig):
    sim, vna, _ = rig
    sim.world.simulation = sim.world.simulation.model_copy(update={"noise": True})
    noise = []
    for averages in (1, 16):
        vna.configure(replace(SWEEP, averages=averages), sim.terms)
        noise.append(np.std(swept(vna) - expected(sim)))
    assert noise[0] / noise[1] == pytest.approx(4, rel=0.2)


@scpi_only
def test_a_sweep_of_a_scan_costs_three_messages(rig):
    _, vna, server = rig
    vna.configure(SWEEP, [(2, 1)])
    before = server.messages
    swept(vna)
    assert server.messages - before == 3


def test_a_sweep_is_read_once(rig):
    sim, vna, _ = rig
    vna.configure(SWEEP, sim.terms)
    swept(vna)
    with pytest.raises(InstrumentError, match="no new sweep"):
        vna.read()


def test_leaves_the_instrument_as_it_was_found(rig):
    sim, vna, server = rig

    def state():
        names = ("values", "traces", "selected", "registers", "is_remote")
        return copy.deepcopy([getattr(server.device, name, None) for name in names])

    found = state()
    levels = (None, None) if len(sim.terms) == 2 else (100, -20)
    vna.configure(SweepSettings(4e9, 5.9e9, 11, *levels, 3), sim.terms)
    swept(vna)
    vna.close()
    wait_until(lambda: state() == found, 2)
    assert not getattr(server.device, "errors", None)


@scpi_only
def test_keeps_the_calibrated_sweep_and_notices_one_beyond_it(rig):
    _, vna, _ = rig
    state = vna.configure(SweepSettings(), TERMS)
    assert (len(state.frequency_hz), state.frequency_hz[0], state.correction) == (201, 5e9, "on")
    assert vna.configure(SweepSettings(start_hz=4e9), TERMS).correction in ("off", "extrapolated")


@scpi_only
def test_a_clamped_setting_is_an_error_and_a_rounded_bandwidth_is_reported(rig):
    _, vna, _ = rig
    assert vna.configure(SweepSettings(if_bandwidth_hz=1234), TERMS).if_bandwidth_hz == 2000
    with pytest.raises(InstrumentError, match="power_dbm"):
        vna.configure(SweepSettings(power_dbm=-100), TERMS)


@scpi_only
def test_a_hand_on_the_front_panel_spoils_no_sweep(rig):
    _, vna, server = rig
    vna.configure(SWEEP, TERMS)
    server.device.change("stop", 5.8e9)
    with pytest.raises(TransientError, match="STOP"):
        swept(vna)


@pytest.mark.parametrize("fault", ["drop", "late", "cut", "garbage", "error"])
def test_a_fault_is_raised_and_no_late_reply_answers_the_next_query(rig, fault):
    sim, vna, server = rig
    vna.configure(SWEEP, sim.terms)
    link = sim.link
    link.timeout_s, server.late_s = 0.15, 0.5
    server.schedule(fault, after=1)
    heals_itself = fault == "error" and hasattr(server.device, "registers")  # it is given its sweep every time
    with contextlib.nullcontext() if heals_itself else pytest.raises(TransientError):
        swept(vna)
    link.timeout_s = 5
    sim.world.connect({"port1": "P1", "port2": "Ant4"})
    vna.connect()
    vna.configure(SWEEP, sim.terms)
    assert np.allclose(swept(vna), expected(sim, 7), atol=2e-6)


@pytest.mark.parametrize("name", ["pna", "rohde"])
def test_a_vna_left_in_cw_mode_is_refused_with_the_reason(name):
    with simulated(vna=name, switch="none", turntable="none") as sim:
        sim.servers["vna"].device.change("type", "CW")
        (check,) = bl.check(sim.bench)
    assert not check.ok and "sweep type is CW" in check.remedy


@pytest.mark.parametrize("rig", ["pna", "pna-old", "rohde", "zva"], indirect=True)
@pytest.mark.parametrize("traces", [{}, {"Mine": (1, 1)}, {"butlerlab_S21": (2, 1)}])
def test_a_vna_with_no_trace_selected_is_measured_on(rig, traces):
    """A program that is killed while it sets its traces up leaves it so."""
    sim, vna, server = rig
    server.device.traces, server.device.selected = dict(traces), ""
    assert vna.state().correction == "on"
    assert server.device.traces.keys() - {"butlerlab_S21"} == traces.keys() - {"butlerlab_S21"}
    assert len(server.device.traces) <= len(traces)
    vna.configure(SWEEP, sim.terms)
    assert np.allclose(swept(vna), expected(sim), atol=2e-6)


def test_rohde_averages_noise_away_instead_of_its_magnitude():
    with simulated(vna="rohde", switch="none", noise=True) as sim, opened(sim.bench) as instruments:
        sim.world.connect({"port1": "P1"})
        instruments.connect("vna")
        instruments.drivers["vna"].configure(SweepSettings(power_dbm=0, averages=25), [(2, 1)])
        assert np.std(swept(instruments.drivers["vna"])) == pytest.approx(10 ** (-95 / 20) / 5, rel=0.15)


def test_an_overloaded_librevna_gives_no_sweep(tmp_path):
    with simulated(vna="librevna") as sim, pytest.raises(bl.InstrumentError, match="ADCOVER"):
        sim.servers["vna"].device.overloaded = True
        bl.measure_paths(sim.bench, tmp_path / "run")
