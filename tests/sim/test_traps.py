"""The simulators punish the mistakes that the real instruments do, so passing against them means something."""

import socket

import numpy as np
import pytest
import pyvisa

import butlerlab as bl
from butlerlab.sim import switches
from butlerlab.sim.bench import TURNTABLES, VNAS
from butlerlab.sim.world import World
from tests.support import simulated


def device(kind, **simulation):
    world = World(
        bl.load_design(), bl.Bench.from_dict({"simulation": {"noise": False, "switch": "none"} | simulation}).simulation
    )
    built = kind(world)

    def say(text):
        data, replies = text.encode("latin-1"), b""
        while match := built.message_pattern.match(data):
            replies += built.handle(match[0])
            data = data[match.end() :]
        return replies.decode("latin-1").strip()

    return world, say


def first_value(reply):
    return complex(*map(float, reply.split(",")[:2]))


def test_every_server_listens_on_loopback_only():
    with simulated() as sim:
        assert {server._listener.getsockname()[0] for server in sim.servers.values()} == {"127.0.0.1"}
        assert all(server._listener.family == socket.AF_INET for server in sim.servers.values())


@pytest.mark.parametrize("name", [name for name in VNAS if name not in ("librevna", "shockline", "litevna", "nanovna")])
def test_a_vna_starts_with_old_errors_and_rejects_unknown_commands(name):
    _, say = device(VNAS[name])
    assert say("SYST:ERR?\n").startswith("-113")
    assert say("*CLS;:SENS1:FREQ:BOGUS?\n") == ""
    assert say("SYST:ERR?\n").startswith("-113")
    assert float(say("sense1:frequency:start 5.1e9;stop 5.5e9;STAR?\n")) == 5.1e9
    assert say("*RST;:SENS1:CORR:STAT?\n") == "0"


def test_pna_data_is_stale_until_the_sweep_ends_and_the_average_remembers():
    world, say = device(VNAS["pna"])
    say("FORM ASC,0;:SENS1:BWID 10;:CALC1:PAR:EXT 'a','S21';SEL 'a';:SENS1:SWE:MODE SING;*OPC?\n")
    before = first_value(say("CALC1:DATA? SDATA\n"))
    world.connect({"port1": "P1", "port2": "Ant4"})
    assert first_value(say("SENS1:SWE:MODE SING;:CALC1:DATA? SDATA\n")) == before
    after = first_value(say("*OPC?\n") and say("CALC1:DATA? SDATA\n"))
    assert after == pytest.approx(-before, abs=0.1)
    say("SENS1:AVER ON;AVER:COUN 2\n")
    world.connect({"port1": "P1", "port2": "Ant1"})
    say("SENS1:SWE:MODE SING;*OPC?\n")
    assert first_value(say("CALC1:DATA? SDATA\n")) == pytest.approx((before + after) / 2)


def test_pna_never_sweeps_after_init_cont_off_and_drops_its_correction_outside_the_range():
    _, say = device(VNAS["pna"])
    assert say("INIT:CONT OFF;:SENS1:SWE:MODE SING;*OPC?;MODE?\n") == "+1;SING"
    assert say("SENS1:FREQ:STOP 6.1e9;:SENS1:CORR?\n") == "0"
    assert say("*CLS;:CALC1:PAR:DEL 'Left over';:CALC1:DATA? SDATA\n") == ""
    assert say("SYST:ERR?\n").startswith("+103")


def test_pna_blocks_start_big_endian_and_32_bits_wide():
    with (
        simulated() as sim,
        pyvisa.ResourceManager("@py").open_resource(sim.bench.vna.resource, read_termination="\n") as pna,
    ):
        axis = np.array(pna.query_binary_values("SENS1:X?", is_big_endian=True))
    assert 0 < np.abs(axis - np.linspace(5e9, 6e9, 201)).max() <= 256


@pytest.mark.parametrize("name", ["ena", "cmt"])
def test_ena_and_cmt_drop_triggers_and_keep_an_extrapolated_correction(name):
    _, say = device(VNAS[name])
    assert say("*CLS;:TRIG:SOUR BUS;:INIT1:CONT OFF;:TRIG:SING;:SYST:ERR?\n").startswith("-211")
    assert say("SENS1:BAND 1;:INIT1:CONT ON;*TRG;*OPC?;:TRIG:SING;:SYST:ERR?\n").startswith("+1;-211")
    assert say("SENS1:FREQ:STAR 4e9;:SENS1:CORR:STAT?\n") == "1"
    assert (say("FORM:DATA?\n") == "") == (name == "cmt")


def test_rohde_ignores_init_while_it_runs_freely_and_doubts_another_bandwidth():
    _, say = device(VNAS["rohde"])
    assert say("*CLS;:INIT1:IMM;:SYST:ERR?\n").startswith("-213")
    assert say("SENS1:BAND 100;CORR:SST?\n") == "'CA?'"


def test_librevna_swallows_a_second_trigger_and_answers_a_bad_query_with_nothing():
    world, say = device(VNAS["librevna"])
    before = say("VNA:ACQ:SINGLE TRUE;*OPC?;:VNA:TRAC:DATA? S21\n")
    world.connect({"port1": "P1", "port2": "Ant4"})
    assert say("VNA:ACQ:SINGLE TRUE;*OPC?;:VNA:TRAC:DATA? S21\n") == before
    assert say("*CLS;:VNA:FREQ:STAR?\n") == ""
    assert say("VNA:FREQ:START 5GHz;*ESR?;*ESR?\n") == "32\n0"


def test_grbl():
    world, say = device(TURNTABLES["grbl"][0], time_scale=1)
    assert say("G21\r\n") == "ok\r\nok"
    assert "WPos:-17.500" in say("?")
    assert say("$J=G90X1e-05F600\n") == "error:2"
    assert say("$J=G53G90X90\n") == "error:22"
    assert say("$J=G53G90X90F600\n$$\nG4P0\n") == "ok\r\nerror:8\r\nerror:9"
    assert say("\x18").startswith("ALARM:3")
    assert say("$X\n!G21\n").count("ok") == 1
    assert not world.table.moving


def test_vxm():
    world, say = device(TURNTABLES["vxm"][0])
    assert say("C,I1M400,RV") == "J"
    assert say("FC,I1M400,RV") == "^R"
    assert say("RVX") == "^R+0000800"
    assert say("C,IA1M-0,RVX") == "^R+0000000"
    say("C,I1M0,R")
    assert world.table.extremes_deg[1] > 1e5


def test_an_endless_emcenter_takes_the_shortest_way():
    world, say = device(TURNTABLES["emcenter-endless"][0])
    assert say("1ASK 350\r1ADIR?\r1A*OPC?\r1ACP?\r") == "0\r1\r350.0 DEGREES"
    assert world.table.extremes_deg == pytest.approx((-10, 0))


def test_switches():
    _, say = device(switches.MiniCircuits)
    assert say("*IDN?\n").startswith("-99")
    assert say("SP4TA:STATE:2\n") == "2"
    _, say = device(switches.RelayFrame)
    assert say("ROUT:CLOS (@102);CLOS? (@101,102)\n") == "1,1"
