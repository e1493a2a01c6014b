"""Drivers that we did not write read correct data from our simulators."""

import numpy as np
import pytest
import skrf
from pymeasure.instruments.agilent import AgilentE5062A
from skrf.vi.vna.keysight import PNA, FieldFox
from skrf.vi.vna.nanovna import NanoVNAv2

from tests.support import posix_only, simulated

FREQUENCY_HZ = np.linspace(5.2e9, 5.9e9, 15)


def non_reciprocal(sim):
    reciprocal = sim.world.unit.s
    sim.world.unit.s = lambda f: reciprocal(f) * np.where(np.tri(8), 1, 0.1j)
    return sim.world.unit.s(FREQUENCY_HZ)


def test_scikit_rf_reads_the_pna():
    with simulated(switch="none", vna_ports=4) as sim:
        truth = non_reciprocal(sim)
        sim.world.connect({"port1": "P1", "port2": "P2", "port3": "Ant1", "port4": "Ant3"})
        pna = PNA(sim.bench.vna.resource)
        pna.timeout = 5000
        pna.clear_errors()
        pna.ch1.frequency = skrf.Frequency(5.2, 5.9, 15, "GHz")
        assert np.allclose(pna.ch1.get_sdata(3, 1).s[:, 0, 0], truth[:, 4, 0])
        assert np.allclose(pna.ch1.get_snp_network((1, 2, 3, 4)).s, truth[:, [0, 1, 4, 6]][:, :, [0, 1, 4, 6]])
        pna.check_errors()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ena", "e506x"])
def test_pymeasure_reads_the_ena(name):
    with simulated(vna=name, switch="none") as sim:
        truth = non_reciprocal(sim)
        ena = AgilentE5062A(sim.bench.vna.resource, visa_library="@py", read_termination="\n", write_termination="\n")
        ena.clear()
        channel = ena.channels[1]
        # Its range checks are those of the 3 GHz sibling, so the band is set by plain writes.
        ena.write("SENS1:FREQ:STAR 5.2e9;STOP 5.9e9")
        channel.scan_points = 15
        channel.traces[1].parameter = "S21"
        channel.traces[1].activate()
        channel.trace_format = "POL"
        ena.trigger_source = "BUS"
        channel.trigger_continuous = False
        channel.trigger_initiate()
        ena.trigger_single()
        ena.wait_for_complete()
        real, imaginary = channel.data
        assert np.allclose(channel.frequencies, FREQUENCY_HZ)
        assert np.allclose(real + 1j * imaginary, truth[:, 4, 0])
        assert ena.check_errors() == []


def test_scikit_rf_reads_the_fieldfox():
    with simulated(vna="fieldfox", switch="none") as sim:
        truth = non_reciprocal(sim)
        fieldfox = FieldFox(sim.bench.vna.resource)
        fieldfox.frequency = skrf.Frequency(5.2, 5.9, 15, "GHz")
        assert np.allclose(fieldfox.get_snp_network((1, 2)).s, truth[:, [0, 4]][:, :, [0, 4]])


@posix_only
def test_scikit_rf_reads_the_litevna():
    with simulated(vna="litevna", switch="none", turntable="none", pty=True) as sim:
        truth = non_reciprocal(sim)
        litevna = NanoVNAv2(f"ASRL{sim.bench.vna.resource}::INSTR")
        litevna.frequency = skrf.Frequency(5.2, 5.9, 15, "GHz")
        assert "Firmware Version: 2.2" in litevna.device_info
        s11, s21 = litevna.get_s11_s21()
        assert np.allclose(s11.s[:, 0, 0], truth[:, 0, 0]) and np.allclose(s21.s[:, 0, 0], truth[:, 4, 0])
