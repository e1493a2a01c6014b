"""Calibration on the PC: the 12-term model of every route, from standards on each lead and a few thrus.

A lead's directivity, source match and reflection tracking come from its open, short and load. A thru gives its two
leads' load match, and its route's transmission tracking T. The other routes follow, as for a plain thru, from
T(i, o) = T(i, 1)·T(1, o) / T(1, 1). The algorithms are scikit-rf's `OnePort`, `UnknownThru` and `TwelveTerm`.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import skrf
from skrf.calibration import OnePort, TwelveTerm, UnknownThru

from butlerlab.model.data import CalibrationData, Connection, PathSet, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.kit import STANDARDS
from butlerlab.model.units import UNKNOWN, Complexes, Floats, format_frequency

Route = tuple[str, str]
"""The lead on the VNA's first port, and that on its second."""
_DIRECT: Route = ("port1", "port2")
_ONE_PORT = ("directivity", "source match", "reflection tracking")


def is_first(lead: str) -> bool:
    return lead == "port1" or lead.startswith("in")


def _forwards(connection: Connection) -> Connection:
    """With the VNA's first port first."""
    leads = connection.leads or _DIRECT[: len(connection.ports)]
    if is_first(leads[0]):
        return replace(connection, leads=leads)
    return replace(connection, ports=connection.ports[::-1], sweep=connection.sweep.part([1, 0]), leads=leads[::-1])


@contextmanager
def _quietly() -> Iterator[None]:
    """A standard that was not connected makes the equations singular. The check then says so in plain words."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _two_port(first: Complexes, second: Complexes, through: Complexes | float = 0.0) -> Complexes:
    return np.moveaxis(np.array([[first, through + 0 * first], [through + 0 * first, second]]), -1, 0)


@dataclass(frozen=True)
class Adapter:
    """What a thru turned out to be, or was taken to be."""

    s: Complexes
    phase_at_zero_deg: float
    """Its phase, carried on straight to 0 Hz: none, for a line. Unknown from too narrow a sweep."""


def _continuous(frequency_hz: Floats, through: Complexes) -> tuple[Complexes, float]:
    """A transmission is found only as its square. Take the root that has no jump, and that starts from 0° at 0 Hz."""
    phase = np.unwrap(np.angle(through**2)) / 2
    if np.ptp(frequency_hz) < 0.02 * frequency_hz[-1] or not np.isfinite(phase).all():
        return np.abs(through) * np.exp(1j * (phase - np.pi * np.round(phase[0] / np.pi))), np.nan
    start = np.polyfit(frequency_hz / frequency_hz[-1], phase, 1)[1]
    turns = np.pi * np.round(start / np.pi)
    return np.abs(through) * np.exp(1j * (phase - turns)), float(np.degrees(start - turns))


class Calibration:
    def __init__(self, data: CalibrationData) -> None:
        self.data, self.frequency_hz = data, data.connections[0].sweep.frequency_hz
        self._frequency = skrf.Frequency.from_f(self.frequency_hz, unit="Hz")
        self._raw: dict[str, dict[str, Complexes]] = {}
        thrus: dict[Route, Complexes] = {}
        for connection in map(_forwards, data.connections):
            if connection.ports[0] not in STANDARDS:
                thrus[connection.leads[0], connection.leads[1]] = connection.sweep.s
                continue
            for port, (lead, name) in enumerate(zip(connection.leads, connection.ports, strict=True)):
                if connection.sweep.known[port, port]:
                    self._raw.setdefault(lead, {})[name] = connection.sweep.s[:, port, port]
        with _quietly():
            self.one_ports = {lead: self._one_port(raw) for lead, raw in self._raw.items() if len(raw) == 3}
            self.is_two_way = all(
                second in self.one_ports and not np.isnan(s).any() for (_, second), s in thrus.items()
            )
            self.adapters: dict[Route, Adapter] = {}
            self._terms: dict[Route, dict[str, Complexes]] = {}
            self.unsolved: list[Route] = []
            for route in (route for route in thrus if route[0] in self.one_ports):
                try:
                    self._terms[route] = self._twelve_terms(route, thrus[route])
                except np.linalg.LinAlgError:
                    self.unsolved.append(route)

    def _network(self, s: Complexes) -> skrf.Network:
        return skrf.Network(frequency=self._frequency, s=s)

    def _one_port(self, raw: dict[str, Complexes]) -> OnePort:
        ideals = [self._network(self.data.standards.reflections[name]) for name in STANDARDS]
        return OnePort(measured=[self._network(raw[name]) for name in STANDARDS], ideals=ideals)

    def reflection(self, lead: str, raw: Complexes) -> Complexes:
        with _quietly():
            return np.asarray(self.one_ports[lead].apply_cal(self._network(raw)).s[:, 0, 0])

    def _twelve_terms(self, route: Route, raw: Complexes) -> dict[str, Complexes]:
        """A VNA that measures one way is given its forward data again for the reverse, as `TwoPortOnePath` does."""
        first, second = route if self.is_two_way else (route[0], route[0])
        raw = raw if self.is_two_way else _two_port(raw[:, 0, 0], raw[:, 0, 0], raw[:, 1, 0])
        known = self.data.standards.reflections
        measured = [self._network(_two_port(self._raw[first][name], self._raw[second][name])) for name in STANDARDS]
        measured.append(self._network(raw))
        ideals = [self._network(_two_port(known[name], known[name])) for name in STANDARDS]
        nothing = np.zeros(len(raw), dtype=complex)

        def solved(thru: Complexes) -> dict[str, Complexes]:
            return dict(TwelveTerm(measured=measured, ideals=[*ideals, self._network(thru)], n_thrus=1).coefs)

        stated = self.data.standards.thru
        flush = _two_port(nothing, nothing, 1.0)
        if not self.is_two_way:
            self.adapters[route] = Adapter(flush if stated is None else stated, np.nan)
        elif stated is None and not self.data.is_vna_corrected:
            self.adapters[route] = self._matched_adapter(route, raw)
        else:
            switch_terms = [nothing, nothing]
            if stated is not None:
                terms = solved(stated)
                switch_terms = [terms["forward switch term"], terms["reverse switch term"]]
            found = UnknownThru(
                measured=measured,
                ideals=[*ideals, self._network(flush)],
                switch_terms=[self._network(term) for term in switch_terms],
            )
            s = found.apply_cal(measured[-1]).s
            through, start_deg = _continuous(self.frequency_hz, s[:, 1, 0])
            self.adapters[route] = Adapter(_two_port(s[:, 0, 0], s[:, 1, 1], through), start_deg)
        return solved(self.adapters[route].s if stated is None else stated)

    def _matched_adapter(self, route: Route, raw: Complexes) -> Adapter:
        """`UnknownThru` needs a raw VNA's switch terms. Without them the adapter follows if it is taken as matched.

        With u its transmission squared, each lead reads G = u·(the other's load match). The two transmission
        trackings are tied to the other terms (Marks, 1997), which for directivity D, source match S and reflection
        tracking R gives u·S21·S12·(1 - S1·G1)·(1 - S2·G2) = (u·(R1 - D1·S1) + D1·G2)·(u·(R2 - D2·S2) + D2·G1).
        """
        seen = [self.reflection(lead, raw[:, port, port]) for port, lead in enumerate(route)]
        passed, slopes, offsets = raw[:, 1, 0] * raw[:, 0, 1], [], []
        for lead, own, other in zip(route, seen, seen[::-1], strict=True):
            directivity, match, tracking = (self.one_ports[lead].coefs[name] for name in _ONE_PORT)
            passed = passed * (1 - match * own)
            slopes.append(tracking - directivity * match)
            offsets.append(directivity * other)
        middle = (passed - slopes[0] * offsets[1] - slopes[1] * offsets[0]) / (2 * slopes[0] * slopes[1])
        larger_root = middle * (1 + np.sqrt(1 - offsets[0] * offsets[1] / (slopes[0] * slopes[1] * middle**2)))
        through, start_deg = _continuous(self.frequency_hz, np.sqrt(larger_root))
        return Adapter(_two_port(0 * through, 0 * through, through), start_deg)

    def _route_terms(self, route: Route) -> dict[str, Complexes]:
        hub = min(self._terms, default=route)
        try:
            first, second, both = (self._terms[key] for key in ((route[0], hub[1]), (hub[0], route[1]), hub))
        except KeyError:
            if self.unsolved:
                raise InputError(
                    f"the standards of the calibration {self.data.name} give no solution: two of them read alike. "
                    "One was swapped or not connected. Calibrate again."
                ) from None
            raise InputError(
                f"the calibration {self.data.name} does not cover the route {'-'.join(route)}. Finish it with "
                "`butlerlab resume`, or calibrate the bench that took this data."
            ) from None
        terms = {f"forward {name}": first[f"forward {name}"] for name in _ONE_PORT}
        terms |= {f"reverse {name}": second[f"reverse {name}"] for name in _ONE_PORT}
        terms |= {"forward load match": second["forward load match"], "reverse load match": first["reverse load match"]}
        for way in ("forward", "reverse"):
            name = f"{way} transmission tracking"
            terms |= {name: first[name] * second[name] / both[name], f"{way} isolation": 0 * both[name]}
        return terms

    def match(self, term: str) -> float:
        """The RMS of "source match" or "load match" over the leads."""
        return float(np.sqrt(np.mean([np.abs(terms[f"forward {term}"]) ** 2 for terms in self._terms.values()])))

    def as_thru(self) -> tuple[Connection, ...]:
        """For patterns, of which only S21 is measured."""
        connections = []
        for route, terms in self._terms.items():
            s = np.full((len(self.frequency_hz), 2, 2), UNKNOWN)
            s[:, 1, 0] = terms["forward transmission tracking"]
            leads = route if self.data.instruments else ()
            connections.append(Connection("_".join(route), route, Sweep.of(self.frequency_hz, s), leads))
        return tuple(connections)

    def _rows(self, connection: Connection) -> np.ndarray:
        """Error terms turn too fast to be interpolated, so each frequency must have been calibrated."""
        wanted_hz, sweep = connection.sweep.frequency_hz, connection.sweep
        rows = np.minimum(np.searchsorted(self.frequency_hz, wanted_hz * (1 - 1e-9)), len(self.frequency_hz) - 1)
        if not np.allclose(self.frequency_hz[rows], wanted_hz, rtol=1e-9):
            low, high = map(format_frequency, self.frequency_hz[[0, -1]])
            raise InputError(
                f"{connection.name} is of another sweep than the calibration {self.data.name} "
                f"({len(self.frequency_hz)} points from {low} to {high}). Calibrate with the same sweep."
            )
        if len(connection.ports) > 2 or not (sweep.has_phase & sweep.has_gain)[sweep.known].all():
            raise InputError(f"a calibration applies to two-port sweeps with gain and phase, unlike {connection.name}.")
        return rows

    def _corrected(self, connection: Connection, turned: Connection | None) -> Connection:
        rows, raw = self._rows(connection), connection.sweep.s.copy()
        if len(connection.ports) == 1:
            whole = np.zeros(len(self.frequency_hz), dtype=complex)
            whole[rows] = raw[:, 0, 0]
            s = self.reflection(connection.leads[0], whole)[rows, None, None]
            return replace(connection, sweep=replace(connection.sweep, s=s))
        terms = {
            name: term[rows] for name, term in self._route_terms((connection.leads[0], connection.leads[1])).items()
        }
        if not self.is_two_way:
            raw[:, :, 1] = UNKNOWN
        if turned is not None:
            raw[:, :, 1] = turned.sweep.s[:, ::-1, 0]
            others = self._route_terms((turned.leads[0], turned.leads[1]))
            terms |= {
                name.replace("forward", "reverse"): term[rows] for name, term in others.items() if "forward" in name
            }
        # What was not measured is taken to be 0 after its correction. With one way, that is enhanced response.
        unknown = np.isnan(raw)
        raw = np.where(unknown, _two_port(terms["forward directivity"], terms["reverse directivity"]), raw)
        frequency = skrf.Frequency.from_f(self.frequency_hz[rows], unit="Hz")
        with _quietly():
            solved = TwelveTerm.from_coefs(frequency, terms, n_thrus=1)
            s = solved.apply_cal(skrf.Network(frequency=frequency, s=raw)).s
        return replace(connection, sweep=replace(connection.sweep, s=np.where(unknown, UNKNOWN, s)))

    def correct(self, paths: PathSet) -> PathSet:
        """A sweep of one way is joined to that of the unit turned round, if there is one."""
        connections = {c.ports: c for c in map(_forwards, paths.connections)}
        corrected, joined = [], set()
        for ports, connection in connections.items():
            is_one_way = len(ports) == 2 and not (self.is_two_way and connection.sweep.known.all())
            turned = connections.get(ports[::-1]) if is_one_way else None
            if turned and not (len(turned.sweep.s) == len(connection.sweep.s) and turned.sweep.known[:, 0].all()):
                turned = None
            if ports not in joined:
                corrected.append(self._corrected(connection, turned))
            if turned:
                joined.add(turned.ports)
        return replace(paths, connections=tuple(corrected), thru=())
