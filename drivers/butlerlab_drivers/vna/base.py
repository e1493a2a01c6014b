"""What every SCPI VNA shares: remember, set, read back, sweep, check, restore. It never presets."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import ClassVar, get_args

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError, LinkError, TransientError
from butlerlab_drivers.interfaces import Correction, Link, SweepSettings, SweepState, Term, VnaInfo
from butlerlab_drivers.replies import decode_ascii, flag, garbled, number, text
from butlerlab_drivers.vna.effects import Effect
from butlerlab_drivers.vna.scpi import Block, Scpi

_TOLERANCE = {"start_hz": 1.0, "stop_hz": 1.0, "points": 0.0, "power_dbm": 0.051, "averages": 0.0}


def parameter(term: Term) -> str:
    return f"S{term[0]}{term[1]}"


class ScpiVna(ABC):
    """A dialect gives its commands in the class attributes and in the abstract methods."""

    identity_pattern: ClassVar[str]
    settings: Mapping[str, str] = {
        "start_hz": "SENS1:FREQ:STAR",
        "stop_hz": "SENS1:FREQ:STOP",
        "points": "SENS1:SWE:POIN",
        "if_bandwidth_hz": "SENS1:BWID",
        "power_dbm": "SOUR1:POW",
        "averages": "SENS1:AVER:COUN",
    }
    averaging_switch: ClassVar[str | None] = "SENS1:AVER"
    sweep_type: ClassVar[str | None] = "SENS1:SWE:TYPE"
    modes: ClassVar[Mapping[str, str]]
    """Settings that every measurement needs, as header: value."""
    also_restore: ClassVar[Sequence[str]] = ()
    """Headers that a measurement changes as a side effect."""
    binary_format: ClassVar[Mapping[str, str]] = {"FORM": "REAL,64", "FORM:BORD": "SWAP"}
    """Width and byte order, both always set, because the defaults differ between families. Empty for text."""
    text_format: ClassVar[str] = "FORM ASC,0"
    axis_query: ClassVar[str | None]
    sweep_time_query: ClassVar[str | None] = "SENS1:SWE:TIME?"
    correction_query: ClassVar[str]
    error_query: ClassVar[str] = "SYST:ERR?"
    after_sweep: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """Queries; the answers that they must give for a sweep to count; and what another answer means."""
    joins_queries: ClassVar[bool] = True
    """Several queries may share a message."""
    effects: ClassVar[Sequence[Effect]] = ()
    trace_effects: ClassVar[Sequence[Effect]] = ()
    """For families whose traces are the user's own."""

    def __init__(self, link: Link) -> None:
        self._scpi = Scpi(link, self.error_query)
        self._info = VnaInfo("", 2)
        self._restore: list[str] | None = None
        self._restore_traces: list[str] = []
        self._found: SweepState | None = None
        self._state: SweepState | None = None
        self._terms: list[Term] = []
        self._watched: dict[str, tuple[str, str]] = {}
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
    def _triggers(self, averages: int) -> list[list[str]]:
        """Messages that clear the average and start all its sweeps, such that *OPC? waits for each."""

    @abstractmethod
    def _select(self, term: Term) -> list[str]:
        """Commands that make this term's trace the one that queries are about."""

    @abstractmethod
    def _data_query(self, term: Term) -> str: ...

    def _format(self) -> Mapping[str, str]:
        return self.binary_format

    def _modes(self) -> dict[str, str]:
        return {**self._format(), **self.modes}

    def _vet(self) -> None:  # noqa: B027 - most families accept every identity
        """Refuse a version or a mode that cannot measure safely."""

    def _other_powers(self, sweep_type: str) -> Iterator[tuple[str, str | None]]:
        """Sources that the power setting does not govern, each with its level, or None if that cannot be asked."""
        return iter(())

    def _correction(self, term: Term | None, now: SweepState) -> Correction:
        """Of the selected trace, or of the channel, while its correction is on.

        Where a family does not say more, it is judged by how far the sweep is from the one that we found.
        """
        found = (self._found or now).frequency_hz
        if now.frequency_hz[0] < found[0] - 1 or now.frequency_hz[-1] > found[-1] + 1:
            return "extrapolated"
        return "on" if now.frequency_hz == found else "interpolated"

    def _covers(self, term: Term) -> bool | None:
        """Whether the calibration corrects the selected trace; None if that cannot be asked."""
        return True

    def _is_correcting(self) -> bool:
        return flag(self._scpi.query(self.correction_query))

    def _decode(self, reply: bytes, count: int | None = None) -> NDArray[np.float64]:
        if not self._format():
            return decode_ascii(reply)
        if not isinstance(reply, Block) or len(reply) % 8 or count not in (None, len(reply) // 8):
            raise garbled(reply, f"a binary block of {count or 'some'} 64-bit numbers")
        return np.frombuffer(reply, "<f8")

    def connect(self) -> VnaInfo:
        self._info = replace(self._info, identity=self._scpi.identify())
        self._scpi.errors()
        self._vet()
        self._info = VnaInfo(self._info.identity, *self._limits())
        return self._info

    def state(self) -> SweepState:
        sweep_type = self._sweep_type()
        put_back = self._settings_now(list(self._format()))
        self._scpi.send(*(f"{header} {value}" for header, value in self._format().items()))
        state = self._read_state(sweep_type)
        self._scpi.send(*put_back)
        return state

    def snapshot(self) -> list[str]:
        """Everything that `configure` may change, as the commands that would set it."""
        return self._settings_now(self._headers()) + self._define_traces([]) + self._trace_restore()

    def configure(self, settings: SweepSettings, terms: Sequence[Term]) -> SweepState:
        if self._restore is None:
            self._found = self.state()
            self._restore, self._restore_traces = self._settings_now(self._headers()), self._trace_restore()
        assert self._found is not None
        settings = replace(settings, averages=settings.averages or self._found.averages)
        wanted = {name: value for name, value in asdict(settings).items() if value is not None}
        if unknown := wanted.keys() - self.settings.keys():
            raise InstrumentError(f"this VNA's {min(unknown)} cannot be set from the PC. Leave it out of [sweep].")
        is_new_grid = self.sweep_type and wanted.keys() & {"start_hz", "stop_hz", "points"}
        commands = [f"{self.sweep_type} LIN"] if is_new_grid else []
        commands += [f"{self.settings[name]} {value:.12g}" for name, value in wanted.items()]
        if self.averaging_switch:
            commands.append(f"{self.averaging_switch} {'ON' if wanted['averages'] > 1 else 'OFF'}")
        self._scpi.send(*commands)
        actual = self._read_settings()
        for name, tolerance in _TOLERANCE.items():
            if name in wanted and abs(actual[name] - wanted[name]) > tolerance:
                raise InstrumentError(
                    f"the VNA set {name} to {actual[name]:.10g} instead of {wanted[name]:.10g}. "
                    "Choose a value that this model supports."
                )
        # Only now, with the power known to be down, do the modes turn the source on.
        self._scpi.send(*(f"{header} {value}" for header, value in self._modes().items()), *self._define_traces(terms))
        self._terms, self._unread = list(terms), False
        self._state = self._read_state(self._sweep_type())
        watched = [f"{header}?" for header in self.settings.values()] + [self.correction_query]
        self._watched = {query: (self._scpi.query(query), "it was changed during the run") for query in watched}
        self._watched |= self.after_sweep
        return self._state

    def sweep(self) -> None:
        assert self._state is not None, "configure comes first"
        ports = max(max(term) for term in self._terms)
        patience_s = self._scpi.link.timeout_s + 2 * self._state.sweep_time_s * self._state.averages * ports
        self._unread = False
        for commands in self._triggers(self._state.averages):
            reply = text(self._scpi.explained([*commands, "*OPC?"], patience_s)[0])
            if not flag(reply):
                raise garbled(reply, "1 from *OPC?")
        self._unread = True

    def read(self) -> NDArray[np.complex128]:
        if not self._unread or self._state is None:
            raise InstrumentError("there is no new sweep to read; call sweep() first")
        self._unread = False
        replies = self._fetch()
        self._check_sweep()
        return self._traces([self._decode(reply, 2 * len(self._state.frequency_hz)) for reply in replies])

    def read_as_text(self) -> NDArray[np.complex128] | None:
        """The last sweep once more, in ASCII. None if that is how it is always read."""
        if not self._format():
            return None
        self._scpi.send(self.text_format)
        try:
            return self._traces([decode_ascii(reply) for reply in self._fetch()])
        finally:
            self._scpi.send(*(f"{header} {value}" for header, value in self._format().items()))

    def close(self) -> None:
        try:
            if self._restore is not None:
                self._put_back(self._restore)
                self._restore, self._terms = None, []
        finally:
            self._scpi.link.close()

    def _put_back(self, settings: Sequence[str]) -> None:
        """Only what differs is set: a segmented sweep, for one, refuses its own number of points."""
        self._scpi.errors()
        now = self._settings_now([command.split(" ")[0] for command in settings])
        refusals = []
        for command in self._define_traces([]) + [c for c in settings if c not in now] + self._restore_traces:
            try:
                self._scpi.send(command)
            except LinkError:
                raise
            except TransientError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]

    def _headers(self) -> list[str]:
        # A start above the present stop drags the stop along, so the start is set again after it.
        headers = [self.sweep_type, *self.settings.values(), self.averaging_switch, *self._modes()]
        return [header for header in [*headers, self.settings["start_hz"], *self.also_restore] if header]

    def _settings_now(self, headers: Sequence[str]) -> list[str]:
        return [f"{header} {self._scpi.query(f'{header}?')}" for header in headers]

    def _fetch(self) -> list[bytes]:
        """A message for each trace, since an output queue that overfills is thrown away."""
        return [self._scpi.explained([*self._select(term), self._data_query(term)])[0] for term in self._terms]

    def _traces(self, values: Sequence[NDArray[np.float64]]) -> NDArray[np.complex128]:
        assert self._state is not None
        for trace in values:
            if len(trace) != 2 * len(self._state.frequency_hz) or not np.all(np.abs(trace) < 1e6) or not trace.any():
                raise TransientError(
                    f"the answer to {self._data_query(self._terms[0])} is empty, of the wrong length or not numbers"
                )
        return np.stack([trace[0::2] + 1j * trace[1::2] for trace in values], axis=1)

    def _check_sweep(self) -> None:
        """Where each query takes a message of its own, a scan of one trace asks for errors alone."""
        watched = self._watched if self.joins_queries or len(self._terms) > 1 else {}
        queries = [*watched, self.error_query]
        if self.joins_queries:
            *replies, error = map(text, self._scpi.explained(queries))
        else:
            *replies, error = map(self._scpi.query, queries)
        if self._scpi.is_error(error):
            raise TransientError(f"the VNA answered {error} to {self.error_query} after a sweep")
        for (query, (expected, meaning)), reply in zip(watched.items(), replies, strict=True):
            if reply != expected:
                raise TransientError(f"the VNA answers {reply} to {query}, and not {expected}: {meaning}")

    def _sweep_type(self) -> str:
        """Asked first, because in CW mode some families do not answer a query of the start frequency."""
        kind = self._scpi.query(f"{self.sweep_type}?").upper() if self.sweep_type else "LIN"
        if not kind.startswith(("LIN", "LOG", "SEGM", "FSEGM")):
            raise InstrumentError(f"the VNA's sweep type is {kind}. Set up a frequency sweep on it, and calibrate.")
        return kind

    def _read_settings(self) -> dict[str, float]:
        values = {name: number(self._scpi.query(f"{header}?")) for name, header in self.settings.items()}
        if self.averaging_switch and not flag(self._scpi.query(f"{self.averaging_switch}?")):
            values["averages"] = 1
        return values

    def _read_axis(self, values: Mapping[str, float], sweep_type: str) -> NDArray[np.float64]:
        ends_hz, points = (values["start_hz"], values["stop_hz"]), int(values["points"])
        if not self.axis_query:
            return np.linspace(*ends_hz, points)
        has_segments = "SEGM" in sweep_type
        axis = self._decode(self._scpi.explained([self.axis_query])[0], None if has_segments else points)
        if has_segments or points == 1:
            is_sane = len(axis) > 0 and bool(np.all((axis >= 1) & (axis < 1e13)))
        else:
            is_sane = len(axis) == points and np.allclose(axis[[0, -1]], ends_hz, rtol=1e-6)
        if not is_sane:
            raise TransientError(f"the answer to {self.axis_query} is not the sweep's frequencies")
        return axis

    def _read_state(self, sweep_type: str) -> SweepState:
        values = self._read_settings()
        axis = self._read_axis(values, sweep_type)
        if self.sweep_time_query:
            sweep_time_s = number(self._scpi.query(self.sweep_time_query))
        else:
            sweep_time_s = 1.25 * len(axis) / max(values["if_bandwidth_hz"], 1.0)
        bandwidth_hz, averages = values["if_bandwidth_hz"], int(values["averages"])
        state = SweepState(tuple(axis.tolist()), bandwidth_hz, values.get("power_dbm"), averages, sweep_time_s, "off")
        powers = dict(self._other_powers(sweep_type))
        state = replace(
            state,
            other_powers_dbm={name: number(level) for name, level in powers.items() if level is not None},
            unasked=tuple(f"the power of {name}" for name, level in powers.items() if level is None),
        )
        return self._with_terms(state)

    def _with_terms(self, state: SweepState) -> SweepState:
        """A calibration may cover some terms only, and each trace may have settings of its own."""
        is_correcting = self._is_correcting()
        corrections: dict[str, Correction] = {}
        answers = dict(self._ask_effects(self.effects, ""))
        for term in self._terms:
            self._scpi.send(*self._select(term))
            is_covered = is_correcting and self._covers(term)
            corrections[parameter(term)] = "off" if is_covered is False else self._correction(term, state)
            if is_covered is None:
                answers["which terms the calibration covers"] = None
            answers |= self._ask_effects(self.trace_effects, f" on the trace of {parameter(term)}")
        of_channel: Correction = self._correction(None, state) if is_correcting and not self._terms else "off"
        return replace(
            state,
            correction=max(corrections.values(), key=get_args(Correction).index, default=of_channel),
            term_corrections=corrections,
            processing=tuple(name for name, is_on in answers.items() if is_on),
            unasked=state.unasked + tuple(name for name, is_on in answers.items() if is_on is None),
        )

    def _ask_effects(self, effects: Sequence[Effect], where: str) -> Iterator[tuple[str, bool | None]]:
        ports = sorted({port for term in self._terms for port in term}) or [1, 2]
        for effect in effects:
            for port in ports if "{port}" in effect.name else ports[:1]:
                reply = effect.query and self._scpi.optional(effect.query.format(port=port))
                yield effect.name.format(port=port) + where, effect.is_on(reply) if reply else None
