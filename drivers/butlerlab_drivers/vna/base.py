"""What every SCPI VNA shares: remember, set, read back, sweep, check, restore. It never presets."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError, LinkError, TransientError
from butlerlab_drivers.interfaces import Correction, Link, SweepSettings, SweepState, Term, VnaInfo
from butlerlab_drivers.replies import flag, garbled, number, text
from butlerlab_drivers.vna.scpi import Scpi

_TOLERANCE = {"start_hz": 1.0, "stop_hz": 1.0, "points": 0.0, "power_dbm": 0.051, "averages": 0.0}


def parameter(term: Term) -> str:
    return f"S{term[0]}{term[1]}"


class ScpiVna(ABC):
    """A dialect gives its commands in the class attributes and in the abstract methods."""

    identity_pattern: ClassVar[str]
    settings: ClassVar[Mapping[str, str]] = {
        "start_hz": "SENS1:FREQ:STAR",
        "stop_hz": "SENS1:FREQ:STOP",
        "points": "SENS1:SWE:POIN",
        "if_bandwidth_hz": "SENS1:BWID",
        "power_dbm": "SOUR1:POW",
        "averages": "SENS1:AVER:COUN",
    }
    averaging_switch: ClassVar[str | None] = "SENS1:AVER"
    linear_sweep: ClassVar[tuple[str, str]] = ("SENS1:SWE:TYPE", "LIN")
    modes: ClassVar[Mapping[str, str]]
    """Settings that every measurement needs, as header: value."""
    also_restore: ClassVar[Sequence[str]] = ()
    """Headers that a measurement changes as a side effect."""
    axis_query: ClassVar[str | None]
    sweep_time_query: ClassVar[str | None] = "SENS1:SWE:TIME?"
    correction_query: ClassVar[str]
    error_query: ClassVar[str] = "SYST:ERR?"
    after_sweep: ClassVar[Mapping[str, str]] = {}
    """Queries, and the answers they must give, for a sweep to count."""

    def __init__(self, link: Link) -> None:
        self._scpi = Scpi(link)
        self._identity = ""
        self._restore: list[str] | None = None
        self._restore_traces: list[str] = []
        self._found: SweepState | None = None
        self._state: SweepState | None = None
        self._terms: list[Term] = []
        self._watched: dict[str, str] = {}
        self._unread = False

    @abstractmethod
    def _limits(self) -> tuple[int, float | None, float | None]:
        """Port count, lowest and highest frequency."""

    @abstractmethod
    def _trace_restore(self) -> list[str]:
        """Commands that bring back the traces as they are now, once ours are removed."""

    @abstractmethod
    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        """Commands that replace our traces by these."""

    @abstractmethod
    def _trigger(self, averages: int) -> list[str]:
        """Commands that clear the average and start all its sweeps, such that *OPC? waits for them."""

    @abstractmethod
    def _fetch(self, index: int, term: Term) -> list[str]:
        """Commands, ending in one query, that read a trace."""

    def _format(self) -> Mapping[str, str]:
        """Width and byte order, both always set, because the defaults differ between families."""
        return {"FORM": "REAL,64", "FORM:BORD": "SWAP"}

    def _modes(self) -> dict[str, str]:
        return {**self._format(), **self.modes}

    def _vet(self, identity: str) -> None:  # noqa: B027 - most families accept every identity
        """Refuse a version that cannot measure safely."""

    def _decode(self, reply: bytes) -> NDArray[np.float64]:
        if len(reply) % 8:
            raise garbled(reply, "64-bit numbers")
        return np.frombuffer(reply, "<f8")

    def _correction(self, now: SweepState) -> Correction:
        """For families that only say on or off: judge by how far the sweep is from the one we found."""
        found = (self._found or now).frequency_hz
        if self._ask(self.correction_query)[0].upper() in ("0", "+0", "OFF", "NONE"):
            return "off"
        if now.frequency_hz[0] < found[0] - 1 or now.frequency_hz[-1] > found[-1] + 1:
            return "extrapolated"
        return "on" if now.frequency_hz == found else "interpolated"

    def connect(self) -> VnaInfo:
        self._identity = self._scpi.identify()
        self._vet(self._identity)
        self._send([], tolerant=True)
        return VnaInfo(self._identity, *self._limits())

    def state(self) -> SweepState:
        # Asked first and alone, because in CW mode some families do not answer a query of the start frequency.
        if not (kind := self._ask(f"{self.linear_sweep[0]}?")[0]).upper().startswith(("LIN", "LOG", "SEGM")):
            raise InstrumentError(f"the VNA's sweep type is {kind}. Set up a frequency sweep on it, and calibrate.")
        put_back = self._snapshot(list(self._format()))
        self._send([f"{header} {value}" for header, value in self._format().items()])
        state = self._read_state()
        self._send(put_back)
        return state

    def configure(self, settings: SweepSettings, terms: Sequence[Term]) -> SweepState:
        modes = self._modes()
        if self._restore is None:
            self._found = self.state()
            headers = [self.linear_sweep[0], *self.settings.values(), self.averaging_switch, *modes]
            # A start above the present stop drags the stop along, so the start is set again after it.
            headers += [self.settings["start_hz"], *self.also_restore]
            self._restore, self._restore_traces = self._snapshot([h for h in headers if h]), self._trace_restore()
        assert self._found is not None
        settings = replace(settings, averages=settings.averages or self._found.averages)
        wanted = {name: value for name, value in asdict(settings).items() if value is not None}
        commands = [" ".join(self.linear_sweep)] if wanted.keys() & {"start_hz", "stop_hz", "points"} else []
        commands += [f"{self.settings[name]} {value:.12g}" for name, value in wanted.items()]
        if self.averaging_switch:
            commands.append(f"{self.averaging_switch} {'ON' if wanted['averages'] > 1 else 'OFF'}")
        # The power goes down before `modes` turns the source on.
        self._send(commands + [f"{header} {value}" for header, value in modes.items()] + self._define_traces(terms))
        self._terms, self._unread = list(terms), False
        self._state = self._read_state()
        actual = self._read_settings()
        for name, tolerance in _TOLERANCE.items():
            if name in wanted and abs(actual[name] - wanted[name]) > tolerance:
                raise InstrumentError(
                    f"the VNA set {name} to {actual[name]:.10g} instead of {wanted[name]:.10g}. "
                    "Choose a value that this model supports."
                )
        watched = [f"{header}?" for header in self.settings.values()] + [self.correction_query]
        self._watched = {**dict(zip(watched, self._ask(*watched), strict=True)), **self.after_sweep}
        return self._state

    def sweep(self) -> None:
        assert self._state is not None, "configure comes first"
        ports = max(max(term) for term in self._terms)
        patience_s = self._scpi.link.timeout_s + 2 * self._state.sweep_time_s * self._state.averages * ports
        self._unread = False
        (reply,) = self._scpi.ask(*self._trigger(self._state.averages), "*OPC?", timeout_s=patience_s)
        if not flag(reply):
            raise garbled(reply, "1 from *OPC?")
        self._unread = True

    def read(self) -> NDArray[np.complex128]:
        if not self._unread or self._state is None:
            raise InstrumentError("there is no new sweep to read; call sweep() first")
        self._unread = False
        fetch = [command for index, term in enumerate(self._terms) for command in self._fetch(index, term)]
        *replies, error = self._scpi.exchange([*fetch, *self._watched, self.error_query])
        if self._is_error(text(error)):
            raise TransientError(f"the VNA reported {text(error)} during a sweep")
        for (query, expected), reply in zip(self._watched.items(), replies[len(self._terms) :], strict=True):
            if text(reply) != expected:
                raise TransientError(f"the VNA answers {text(reply)} to {query}, where it should answer {expected}")
        traces = [self._decode(reply) for reply in replies[: len(self._terms)]]
        for trace in traces:
            if len(trace) != 2 * len(self._state.frequency_hz) or not np.all(np.abs(trace) < 1e6) or not trace.any():
                raise LinkError("the VNA sent a trace that is empty, of the wrong length or not numbers")
        return np.stack([trace[0::2] + 1j * trace[1::2] for trace in traces], axis=1)

    def close(self) -> None:
        try:
            if self._restore is not None:
                self._send([], tolerant=True)
                # Only what differs is set: a segmented sweep, for one, refuses its own number of points.
                now = self._snapshot([command.split(" ")[0] for command in self._restore])
                changed = [command for command in self._restore if command not in now]
                self._send(self._define_traces([]) + changed + self._restore_traces)
                self._restore = None
        finally:
            self._scpi.link.close()

    def _ask(self, *commands: str) -> list[str]:
        return self._scpi.ask(*commands)

    def _snapshot(self, headers: Sequence[str]) -> list[str]:
        values = self._ask(*(f"{header}?" for header in headers)) if headers else []
        return [f"{header} {value}" for header, value in zip(headers, values, strict=True)]

    def _is_error(self, reply: str) -> bool:
        return number(reply.split(",")[0]) != 0

    def _send(self, commands: Sequence[str], *, tolerant: bool = False) -> None:
        """Send settings and empty the error queue, which may be long."""
        if commands:
            self._scpi.exchange(commands)
        errors: list[str] = []
        while len(errors) < 200 and self._is_error(reply := self._ask(self.error_query)[0]):
            errors.append(reply)
        if errors and not tolerant:
            raise TransientError(f"the VNA refused a setting: {errors[0]}. Check the sweep against its limits")

    def _read_settings(self) -> dict[str, float]:
        replies = self._ask(*(f"{header}?" for header in self.settings.values()))
        values = dict(zip(self.settings, map(number, replies), strict=True))
        if self.averaging_switch and not flag(self._ask(f"{self.averaging_switch}?")[0]):
            values["averages"] = 1
        return values

    def _read_state(self) -> SweepState:
        values = self._read_settings()
        if self.axis_query:
            axis = self._decode(self._scpi.exchange([self.axis_query])[0])
        else:
            axis = np.linspace(values["start_hz"], values["stop_hz"], int(values["points"]))
        if not (len(axis) and np.all((axis >= 0) & (axis < 1e13))):
            raise LinkError("the VNA sent a frequency axis that makes no sense")
        if self.sweep_time_query:
            sweep_time_s = number(self._ask(self.sweep_time_query)[0])
        else:
            sweep_time_s = 1.25 * len(axis) / max(values["if_bandwidth_hz"], 1.0)
        state = SweepState(
            tuple(axis.tolist()),
            values["if_bandwidth_hz"],
            values["power_dbm"],
            int(values["averages"]),
            sweep_time_s,
            "off",
        )
        return replace(state, correction=self._correction(state))


def decode_ascii(reply: bytes) -> NDArray[np.float64]:
    try:
        return np.array(reply.translate(None, b"[]").split(b","), dtype=np.float64)
    except ValueError:
        raise garbled(reply, "a list of numbers") from None


class NamedTraceVna(ScpiVna):
    """A family whose traces have names, so that ours stand beside the user's and go away afterwards."""

    catalogue_query: ClassVar[str]
    define_command: ClassVar[str]
    _PREFIX = "butlerlab_"

    def _name(self, term: Term) -> str:
        return self._PREFIX + parameter(term)

    def _trace_names(self) -> list[str]:
        fields = self._ask(self.catalogue_query)[0].strip("'\"").split(",")
        return fields[0::2] if len(fields) > 1 else []

    def _trace_restore(self) -> list[str]:
        name = self._ask("CALC1:PAR:SEL?")[0].strip("'\"") if self._trace_names() else ""
        quoted = name.replace("'", "''")
        return [f"CALC1:PAR:SEL '{quoted}'"] if name and not name.startswith(self._PREFIX) else []

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        ours = [name for name in self._trace_names() if name.startswith(self._PREFIX) and name.isidentifier()]
        return [f"CALC1:PAR:DEL '{name}'" for name in ours] + [
            command
            for term in terms
            for command in (
                f"{self.define_command} '{self._name(term)}','{parameter(term)}'",
                f"CALC1:PAR:SEL '{self._name(term)}'",
            )
        ]
