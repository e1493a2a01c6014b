"""The exact bytes, against replies written from the vendors' documents rather than by our simulator."""

import pytest

from butlerlab_drivers import InstrumentError, LinkError, PositionLost, TransientError, registry
from butlerlab_drivers.switch.minicircuits import MiniCircuits
from butlerlab_drivers.switch.scpi import ScpiSwitch
from butlerlab_drivers.turntable.grbl import Grbl
from butlerlab_drivers.turntable.vxm import Vxm
from butlerlab_drivers.vna.libre import LibreVna
from butlerlab_drivers.vna.scpi import Scpi


class Script:
    """A link that expects these (sent, answered) pairs, and fails on anything else or left over."""

    address, timeout_s = "script", 1.0

    def __init__(self, *pairs, greeting=b""):
        self.pairs, self.incoming = list(pairs), greeting

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        assert kind or not self.pairs

    def write(self, data):
        sent, answer = self.pairs.pop(0)
        assert data == sent
        self.incoming += answer

    def read_exactly(self, count):
        data, self.incoming = self.incoming[:count], self.incoming[count:]
        return data

    def read_until(self, ends, timeout_s=None):
        for index, byte in enumerate(self.incoming):
            if byte in ends:
                return self.read_exactly(index + 1)
        raise LinkError("silence")

    def read_waiting(self):
        return self.read_exactly(len(self.incoming))

    def reopen(self):
        pass


@pytest.mark.parametrize(
    ("identity", "model"),
    [
        ("Agilent Technologies,N5225A,MY51451161,A.09.80.20", "pna"),
        ("Keysight Technologies,P5004B,MY61400324,A.19.30.21", "pna"),
        ("Agilent Technologies,E8363B,MY43030801,A.06.04.21", "pna"),
        ("Agilent Technologies,E5071C,MY46524088,B.13.01", "ena"),
        ("Rohde-Schwarz,ZNB8-4Port,1311601044103158,2.86", "rohde"),
        ("Rohde&Schwarz,ZVA8-4Port,1145101099999999,3.50", "rohde"),
        ("CMT, M5065, 23047001, 25.3.1/2", "cmt"),
        ("Copper Mountain Technologies, C4220, 12345, 1.0", "cmt"),
        ("LibreVNA,LibreVNA-GUI,206039903350,1.6.5", "librevna"),
    ],
)
def test_the_driver_is_chosen_from_real_identities(identity, model):
    with Script((b"*IDN?\n", identity.encode() + b"\n")) as link:
        assert registry.detect_vna(link) == model


def test_an_unknown_vna_is_named():
    with pytest.raises(InstrumentError, match="N9912A"):
        registry.detect_vna(Script((b"*IDN?\n", b"Keysight Technologies,N9912A,MY53101874,A.12.16\n")))


@pytest.mark.parametrize(("tail", "remedy"), [("206039903350,1.4.0", "Update"), ("Not connected,1.6.5", "Plug")])
def test_an_old_or_empty_librevna_is_refused(tail, remedy):
    with pytest.raises(InstrumentError, match=remedy):
        LibreVna(Script((b"*IDN?\n", f"LibreVNA,LibreVNA-GUI,{tail}\n".encode()), (b"*ESR?\n", b"0\n"))).connect()


def test_a_block_may_hold_terminators_and_a_string_a_semicolon():
    with Script((b"A?;:B 1;:C?;*OPC?\n", b'#15\n;#\n;;-113,"Undefined header;#x";1\n')) as link:
        assert Scpi(link).exchange(["A?", "B 1", "C?", "*OPC?"]) == [b"\n;#\n;", b'-113,"Undefined header;#x"', b"1"]


def test_grbl_with_a_blank_eeprom_and_a_reset_that_says_ok():
    idle = b"<Idle|MPos:0.000,0.000,0.000|FS:0,0|WCO:5.000,0.000,0.000>\r\n"
    with Script(
        (b"?", idle),
        (b"$I\n", b"[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\nok\r\n"),
        (b"$$\n", b"$13=0\r\n$100=250.000\r\n$110=500.000\r\n$120=10.000\r\nok\r\n"),
        (b"G21G54\n", b"ok\r\n"),
        (b"$#\n", b"[G54:5.000,0.000,0.000]\r\n[G92:0.000,0.000,0.000]\r\n[TLO:0.000]\r\nok\r\n"),
        (b"$J=G21G53G90X0F480\n", b"ok\r\n"),
        (b"?", b"<Jog|MPos:47.587,0.000,0.000|FS:1800,0>\r\n"),
        (b"\x85", b"ok\r\n\r\nGrbl 1.1h ['$' for help]\r\n"),
        (b"?", idle),
        greeting=b"error:7\r\n$0=10\r\n\r\nGrbl 1.1h ['$' for help]\r\n",
    ) as link:
        table = Grbl(link)
        info = table.connect()
        assert (info.resolution_deg, info.max_speed_deg_s, info.acceleration_deg_s2) == (0.004, 500 / 60, 10)
        table.start_move(1e-05, 8)
        status = table.status()
        assert (status.angle_deg, status.moving) == (47.587, True)
        table.stop()
        with pytest.raises(PositionLost, match="restarted"):
            table.status()


def test_vxm_never_sends_minus_zero_and_reads_past_a_caret():
    with Script((b"C,A1M2,S1M600,IA1M0,R", b""), (b"V", b"B"), (b"X", b"-00^01200\r")) as link:
        table = Vxm(link, steps_per_deg=100)
        table.start_move(-0.001, 6)
        assert table.status().angle_deg == -12


@pytest.mark.parametrize(
    ("model", "firmware", "switch", "exchange"),
    [
        ("RC-2SP6T-A12", "E9", "B", [("SP6TB:STATE:2", "1"), ("SP6TB:STATE?", "2")]),
        ("RC-2SP4T-A18", "B3", "B", [("SWPORT?", "20"), ("SETP=36", "1"), ("SWPORT?", "36")]),
        ("RC-2SPDT-A18", "E9", "B", [("SETB=1", "1"), ("SWPORT?", "2")]),
        ("USB-1SP8T-63H", "A5", "A", [(":SP8T:STATE:2", "2"), (":SP8T:STATE?", "2")]),
        ("USB-2SP4T-63H", "A5", "B", [(":SP4T:B:STATE:2", "1"), (":SP4T:B:STATE?", "2")]),
        ("RCM-210", "B1", "1", [(":SP4T:1:STATE:2", "1"), (":SP4T:1:STATE?", "2")]),
        ("ZTM-999", "A5", "3", [(":SP4T:3:STATE:2", "1"), (":SP4T:3:STATE?", "2")]),
    ],
)
def test_each_mini_circuits_family(model, firmware, switch, exchange):
    pairs = [("MN?", f"MN={model}"), ("SN?", "SN=11710240017"), ("FIRMWARE?", firmware), *exchange]
    with Script(*((f"{a}\r\n".encode(), f"{b}\n\r".encode()) for a, b in pairs), greeting=b"\n") as link:
        driver = MiniCircuits(link)
        assert model in driver.connect()
        driver.select(switch, 2)


def test_a_dow_key_switch_is_polled_and_read_back():
    pairs = [(b"ROUTE:SWITCH1 3\n", b""), (b"*OPC?\n", b"0\n"), (b"*OPC?\n", b"1\n"), (b"ROUTE:SWITCH1?\n", b"2\n")]
    templates = {"select": "ROUTE:SWITCH{switch} {way}", "query": "ROUTE:SWITCH{switch}?", "error_query": ""}
    with Script(*pairs) as link, pytest.raises(TransientError, match="stuck"):
        ScpiSwitch(link, **templates).select("1", 3)


def test_text_from_a_bench_file_cannot_smuggle_a_command():
    with pytest.raises(InstrumentError):
        MiniCircuits(Script()).select("A:STATE:0\r\nSETP", 1)
    with pytest.raises(InstrumentError):
        ScpiSwitch(Script(), select="S{switch} {way}", query="S?").select("1;*RST", 1)
    with pytest.raises(ValueError, match="one line"):
        ScpiSwitch(Script(), select="S {way}\n*RST", query="S?")
