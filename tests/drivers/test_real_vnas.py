"""What real VNAs do that would give wrong data silently, or no data on the first day."""

import contextlib
import socket
import struct
import threading

import numpy as np
import pytest
import pyvisa

import butlerlab as bl
from butlerlab.storage.run.manifest import read_manifest
from butlerlab_drivers import registry
from butlerlab_drivers.links import open_link
from butlerlab_drivers.vna.scpi import Scpi
from tests.support import QUIET, changed, codes, interrupt_after, message, simulated


@contextlib.contextmanager
def vna(name, **how):
    with simulated(vna=name, turntable="none", points=11, **how) as sim:
        yield sim, sim.servers["vna"].device


def paths(sim, tmp_path, **tables):
    return bl.measure_paths(changed(sim.bench, **tables), tmp_path / "run", **QUIET)


def heard(device):
    """The list of messages that the device gets from now on."""
    messages, handle = [], device.handle
    device.handle = lambda text: messages.append(text.decode("latin-1").strip()) or handle(text)
    return messages


@pytest.mark.parametrize("name", ["pna", "pna-old", "ena", "e506x", "cmt", "rohde", "zva", "librevna", "fieldfox"])
def test_a_one_port_calibration_does_not_correct_a_path(tmp_path, name):
    with vna(name, calibration="one-port") as (sim, _):
        with pytest.raises(bl.InstrumentError, match=r"correction is off for .*S21"):
            paths(sim, tmp_path)
        paths(sim, tmp_path, vna={"allow_uncorrected": True})
    recorded = read_manifest(tmp_path / "run").sweep.term_corrections
    assert (recorded["S11"], recorded["S21"], recorded["S12"]) == ("interpolated", "off", "off")


@pytest.mark.parametrize("calibration", ["OSL_1", "OSL_12", "SOLT_1"])
def test_a_librevnas_calibration_is_known_by_its_name(calibration):
    with vna("librevna") as (sim, device):
        device.calibration = calibration
        assert "correction off" in bl.check(sim.bench)[0].details


@pytest.mark.parametrize(
    ("name", "setting", "value", "words"),
    [
        ("pna", "extension", True, "port extension"),
        ("pna", "fixture", True, "fixture"),
        ("pna", "impedance", 75.0, "impedance"),
        ("ena", "extension", True, "port extension"),
        ("e506x", "impedance", 75.0, "impedance"),
        ("cmt", "fixture", True, "fixture"),
        ("rohde", "extension", True, "offset at port 1"),
        ("zva", "fixture", True, "de-embedding"),
        ("fieldfox", "extension", True, "port extension"),
        ("librevna", "extension", True, "de-embedding"),
        ("nanovna", "edelay", 40, "electrical delay"),
    ],
)
def test_what_changes_the_numbers_is_refused_unless_it_is_meant(tmp_path, name, setting, value, words):
    with vna(name) as (sim, device):
        device.values[setting] = value
        with pytest.raises(bl.InstrumentError, match=words):
            paths(sim, tmp_path)
        assert not bl.check(sim.bench)[0].ok
        run = paths(sim, tmp_path, vna={"allow_processing": True, "allow_uncorrected": True})
    assert words in message(run.analysis, "vna-processing")


def test_an_extension_that_is_switched_on_between_two_sittings_is_refused(tmp_path):
    with vna("pna") as (sim, device):
        with pytest.raises(KeyboardInterrupt):
            bl.measure_paths(sim.bench, tmp_path / "run", progress=interrupt_after(3))
        device.values["extension"] = True
        with pytest.raises(bl.InputError, match="port extension"):
            bl.resume(tmp_path / "run")


@pytest.mark.parametrize("name", ["cmt", "fieldfox"])
def test_a_delay_on_a_borrowed_trace_is_refused(tmp_path, name):
    with vna(name) as (sim, device), pytest.raises(bl.InstrumentError, match="electrical delay on the trace of S12"):
        device.delays_s["2"] = 1e-10
        paths(sim, tmp_path)


def test_what_cannot_be_asked_is_said(tmp_path):
    with vna("ena", timeout_s=0.5) as (sim, device):
        device.remove("CALCulate#:FSIMulator:STATe")
        assert "fixture simulation" in message(paths(sim, tmp_path).analysis, "vna-unasked")


@pytest.mark.parametrize(
    ("name", "where", "powers", "words"),
    [
        *((name, "port_powers", {2: 8.0}, "port 2") for name in ("pna", "ena", "cmt", "shockline")),
        *((name, "channel_powers", {2: 8.0}, "channel 2") for name in ("pna", "ena", "cmt", "rohde", "shockline")),
        *((name, "segment_powers", [-10.0, 8.0, -10.0], "segment 2") for name in ("pna", "ena", "cmt", "rohde")),
    ],
)
def test_the_ceiling_holds_for_every_source_before_any_is_started(tmp_path, name, where, powers, words):
    with vna(name) as (sim, device):
        setattr(device, where, powers)
        device.values.update(output=False, type="SEGM" if where == "segment_powers" else "LIN")
        with pytest.raises(bl.InstrumentError, match=f"{words}.* is set to 8 dBm"):
            paths(sim, tmp_path)
        assert not device.values["output"] and not sim.world.sweeps


def test_a_low_ceiling_is_not_promised_on_a_vna_that_does_not_tell_its_power(tmp_path):
    with vna("litevna") as (sim, _), pytest.raises(bl.InstrumentError, match="attenuator"):
        paths(sim, tmp_path, vna={"max_power_dbm": -30})


def test_text_whose_length_divides_by_eight_is_not_taken_for_binary():
    with vna("pna") as (sim, device):
        device.encode = lambda values: ",".join(f"{value:.0f}" for value in values).encode().ljust(2216)
        check = bl.check(sim.bench)[0]
    assert not check.ok and "binary block" in check.remedy


def test_a_pna_of_2008_measures(tmp_path):
    with vna("pna-old", vna_ports=4, switch="none", timeout_s=0.5) as (sim, device):
        assert "4 ports" in bl.check(sim.bench)[0].details[0]
        run = bl.measure_paths(sim.bench, tmp_path / "run", yes=True, **QUIET)
        assert not device.errors
    assert run.complete and not codes(run.analysis) & {"retry", "vna-unasked"}


def test_an_unanswered_query_is_named_with_its_error_and_the_network_is_not_blamed():
    with vna("ena", timeout_s=0.3) as (sim, device):
        device.remove("SERVice:PORT:COUNt")
        remedy = bl.check(sim.bench)[0].remedy
    assert "SERV:PORT:COUN?" in remedy and "Undefined header" in remedy and "Check that the VNA is on" not in remedy


def test_a_refused_setting_is_named(tmp_path):
    with vna("ena") as (sim, device), pytest.raises(bl.InstrumentError, match=r"refused TRIG:AVER ON: -113") as caught:
        device.remove("TRIGger[:SEQuence]:AVERage")
        device.add({"TRIGger:AVERage?": lambda _: "0"})
        paths(sim, tmp_path)
    assert "Check that the VNA is on" not in str(caught.value)


def test_a_vna_that_is_off_still_gets_the_advice_for_that():
    with vna("pna", timeout_s=0.3) as (sim, device):
        device.handle = lambda text: b""
        remedy = bl.check(changed(sim.bench, guards={"retries": 0}))[0].remedy
    assert "*IDN?" in remedy and "Check that the VNA is on" in remedy


@pytest.mark.parametrize("name", ["pna", "ena", "rohde", "librevna"])
def test_no_reply_holds_two_traces(tmp_path, name):
    with vna(name) as (sim, device):
        messages = heard(device)
        paths(sim, tmp_path)
    assert max(text.count(":DATA") for text in messages) == 1


def test_a_zva_is_read_without_the_query_that_only_the_znb_has(tmp_path):
    for name, knows_it in (("rohde", True), ("zva", False)):
        with vna(name, timeout_s=0.5) as (sim, device):
            assert paths(sim, tmp_path / name).complete
            device.handle(b"CALC1:PAR:SDEF 'a','S21'\n")
            assert bool(device.handle(b"CALC1:DATA:TRAC? 'a',SDAT\n")) == knows_it


@pytest.mark.parametrize("gui", ["1.6.0", "1.6.2"])
def test_an_early_librevna_gui_is_refused(gui):
    with vna("librevna") as (sim, device):
        device.identity = f"LibreVNA,LibreVNA-GUI,dummy_serial,{gui}"
        assert "1.6.3" in bl.check(sim.bench)[0].remedy


def test_a_librevna_sweeps_again_afterwards_and_an_unlevelled_one_gets_advice(tmp_path):
    with vna("librevna") as (sim, device):
        device.levelled_dbm = -2
        with pytest.raises(bl.InstrumentError, match="power_dbm to -5"):
            paths(sim, tmp_path)
        assert device.free_running()


def test_a_fieldfox_with_its_factory_calibration_alone_is_uncorrected(tmp_path):
    with vna("fieldfox", calibration="off") as (sim, _), pytest.raises(bl.InstrumentError, match="correction is off"):
        paths(sim, tmp_path)


def test_a_fieldfox_is_never_taken_out_of_its_mode_and_says_if_it_measures_one_way():
    with vna("fieldfox") as (sim, device):
        device.options = "010,210"
        assert "S11 and S21 only" in bl.check(sim.bench)[0].details[0]
        device.values["instrument"] = "SA"
        assert "in its SA mode" in bl.check(sim.bench)[0].remedy


def test_a_shockline_with_no_level_in_dbm_measures_and_gets_its_screen_back(tmp_path):
    with vna("shockline") as (sim, device):
        device.add({"SOURce#:POWer:PORT#?": lambda _: "HIGH"})
        with pytest.raises(bl.InstrumentError, match="power_dbm cannot be set"):
            paths(sim, tmp_path)
        run = paths(sim, tmp_path, sweep={"power_dbm": None})
        assert device.is_local
    assert run.complete and "dBm" not in run.analysis.sources[0]["sweep"]


def read_one(head, connection):
    data = connection.recv(head.size, socket.MSG_WAITALL)
    if len(data) < head.size:
        return None, 0
    _, kind, _, parameter, length = head.unpack(data)
    if length:
        connection.recv(length, socket.MSG_WAITALL)
    return kind, parameter


@contextlib.contextmanager
def hislip_server(reply):
    """As much of IVI-6.1 as a client needs. Every message gets this reply, with END on its last byte."""
    head = struct.Struct("!2sBBIQ")
    # By the kind of message: Initialize, AsyncInitialize, AsyncMaximumMessageSize, the two of a clear, and DataEnd.
    answers = {
        0: (1, b""),
        17: (18, b""),
        15: (16, struct.pack("!Q", 1 << 20)),
        19: (23, b""),
        8: (9, b""),
        7: (7, reply),
    }

    def serve(connection):
        with connection, contextlib.suppress(OSError):
            while (received := read_one(head, connection))[0] is not None:
                kind, payload = answers[received[0]]
                connection.sendall(head.pack(b"HS", kind, 0, received[1], len(payload)) + payload)

    def accept():
        with contextlib.suppress(OSError):
            for _ in range(2):
                threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"TCPIP0::127.0.0.1::hislip0,{listener.getsockname()[1]}::INSTR"


@pytest.mark.parametrize("end", [b"", b"\n"])
@pytest.mark.parametrize("last", [b"\n", b"x"])
def test_a_block_may_end_with_end_alone(end, last):
    block = np.random.default_rng(1).bytes(59_999) + last
    with hislip_server(b"#560000" + block + end) as address, contextlib.closing(open_link(address, 1.0)) as link:
        scpi = Scpi(link)
        assert [scpi.exchange(["DATA?"]) for _ in range(2)] == [[block], [block]]


@pytest.mark.parametrize("address", ["USB0::0x0957::0x0118::MY1::INSTR", "GPIB0::16::INSTR"])
def test_a_missing_package_for_usb_or_gpib_is_named(monkeypatch, address):
    def refuse(*_, **__):
        raise ValueError("Please install PyUSB or linux-gpib to use this resource type.")

    monkeypatch.setattr(pyvisa.ResourceManager, "open_resource", refuse)
    (check,) = bl.check(bl.Bench.from_dict({"vna": {"resource": address}}))
    assert f"butlerlab[{address.split('0')[0].lower()}]" in check.remedy


@pytest.mark.parametrize(
    ("identity", "model"),
    [
        ("Keysight Technologies,E5063A,MY54806798,A.07.06", "e506x"),
        ("Agilent Technologies,E5063A,MY54100795,A.02.09", "e506x"),
        ("Agilent Technologies,N9918A,MY53103462,A.07.50,2014-05-14.13:27", "fieldfox"),
        ("ANRITSU,MS46122B,2543302,V2025.4.3,V2.3.20", "shockline"),
        ("ANRITSU,MS4647B,1416530,V2023.9.1", None),
        ("Rohde&Schwarz,ZNH8,100001,1.30", None),
        ("Rohde&Schwarz,ZVH8,100001,V1.90", None),
        ("CMT, R60, 00000001, 21.1.1/1", None),
        ("Planar, TR1300/1, 00000001, 19.1/1", None),
    ],
)
def test_only_what_is_supported_is_claimed(identity, model):
    with vna("pna") as (sim, device), contextlib.closing(open_link(sim.bench.vna.resource)) as link:
        device.identity = identity
        with contextlib.nullcontext() if model else pytest.raises(bl.InstrumentError, match="no driver knows"):
            assert registry.detect_vna(link) == model
