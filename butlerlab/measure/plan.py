"""What to sweep, in which order, with which cable where."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from butlerlab.measure.choosing import is_chosen
from butlerlab.measure.rings import TURNED, laps
from butlerlab.model.bench import MAX_ANGLES, AxisSettings, Bench, TurntableSettings
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.kinds import ANTENNA, Kind, kind_of
from butlerlab.model.sphere import Ring
from butlerlab.model.units import azimuth_deg
from butlerlab.storage.run.reader import CHECK

T = TypeVar("T")
Wiring = tuple[tuple[str, str], ...]
"""Where each lead ends. A lead is a VNA port (port1), or a way of the input or the output switch (in3, out2)."""
Route = tuple[tuple[str, str], tuple[str, str]]
"""The lead that feeds, with its port; and the one that receives, with its polarisation."""
TURNED_PROBE = "probe_h"
STOPS_BACK = 12
"""At most, on a way back that is stepped."""


@dataclass(frozen=True)
class Step:
    """One sweep: `ports[i]` is reached through `leads[i]`."""

    key: str
    wiring: Wiring
    leads: tuple[str, ...]
    ports: tuple[str, ...]
    table_deg: float | None = None
    azimuth_deg: float | None = None
    tilt_deg: float | None = None
    """The angle of the elevation axis."""
    ring: str = ""
    """In a scan of more than the horizon in one polarisation: the name of its `Ring`."""
    lap: int = 0
    is_backwards: bool = False
    """The table comes to it against the bench's direction."""

    @property
    def label(self) -> str:
        """Of the pattern that it belongs to."""
        return self.ring or self.ports[0]

    @property
    def place(self) -> tuple[float | None, float | None]:
        return self.table_deg, self.tilt_deg


def split_lead(lead: str) -> tuple[str, int]:
    side = lead.rstrip("0123456789")
    return side, int(lead[len(side) :])


def vna_port(lead: str) -> int:
    side, number = split_lead(lead)
    return {"in": 1, "out": 2}.get(side, number)


def first_point(setup: Sequence[Step]) -> list[Step]:
    """What a wiring starts with: its first sweep or, in a scan, all those at its first angle."""
    if setup[0].table_deg is None:
        return [setup[0]]
    return [step for step in setup if step.place == setup[0].place]


def revolutions(setup: Sequence[Step]) -> list[list[Step]]:
    return [list(group) for _, group in itertools.groupby(setup, key=lambda step: step.tilt_deg)]


def _snake(rows: Sequence[T], columns: Sequence[T]) -> Iterator[tuple[T, T]]:
    """Every pair, such that only one member changes from each to the next."""
    for index, row in enumerate(rows):
        yield from ((row, column) for column in columns[:: -1 if index % 2 else 1])


def _all_pairs(items: Sequence[T]) -> Iterator[tuple[T, T]]:
    """Every unordered pair, such that each shares a member with the one before."""
    for index, item in enumerate(items):
        yield from ((item, other) for other in items[index + 1 :][:: -1 if index % 2 else 1])


def _keep_in_place(pairs: Iterator[tuple[T, T]]) -> Iterator[tuple[T, T]]:
    """Turn each pair so that the member it shares with the one before stays on its cable."""
    before: tuple[T, T] | None = None
    for first, second in pairs:
        before = (second, first) if before and (first == before[1] or second == before[0]) else (first, second)
        yield before


def _blocks(labels: Sequence[str], size: int) -> list[tuple[str, ...]]:
    return [tuple(labels[start : start + size]) for start in range(0, len(labels), size)]


@dataclass(frozen=True)
class Plan:
    """The grid of a scan is in the order of travel."""

    kind: str
    design: Design
    bench: Bench
    vna_ports: int = 2
    isolation: bool = False
    continuous: bool = False
    step_deg: float = 0.0
    table_deg: tuple[float, ...] = ()
    azimuth_deg: tuple[float, ...] = ()
    calibrated: bool = False
    """It is corrected by a calibration on the PC."""
    one_way: bool = False
    turn_round: bool = False
    auto_step: bool = False
    elevation_deg: tuple[float, ...] = ()
    """Empty if the run has no second axis."""
    polarisations: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    """The ports, antennas or paths to measure, if not all."""

    @property
    def traits(self) -> Kind:
        return kind_of(self.kind)

    @property
    def turns(self) -> bool:
        return self.traits.turns

    @property
    def axes(self) -> list[AxisSettings]:
        """Those that it moves."""
        used = [self.bench.turntable, self.bench.elevation if self.elevation_deg else None]
        return [axis for axis in used if axis and self.turns]

    @cached_property
    def rings(self) -> dict[str, Ring]:
        """Empty for the horizon in one polarisation, whose patterns go by their ports."""
        if not (self.polarisations or any(self.elevation_deg)):
            return {}
        every = itertools.product(self.scanned, self.elevation_deg or [0.0], self.polarisations or [""])
        return {ring.name: ring for ring in itertools.starmap(Ring, every)}

    @property
    def labels(self) -> tuple[str, ...]:
        """What a scan can feed."""
        return {"pattern": self.design.ports, "elements": self.design.antennas, ANTENNA: (ANTENNA,)}.get(self.kind, ())

    @property
    def scanned(self) -> list[str]:
        return [label for label in self.labels if label in self.only or not self.only]

    @property
    def terms(self) -> list[tuple[int, int]]:
        ports = range(1, self.vna_ports + 1)
        if self.kind not in ("paths", "thru", "cal"):
            return [(2, 1)]
        return list(itertools.product(ports, [1] if self.one_way else ports))

    @cached_property
    def leads(self) -> tuple[list[str], list[str]]:
        """Those that feed and those that receive."""
        if switch := self.bench.switch:
            ways = range(1, switch.ways + 1)
            return [f"in{way}" for way in ways], [f"out{way}" for way in ways] if switch.outputs else ["port2"]
        ports = [f"port{port}" for port in range(1, self.vna_ports + 1)]
        return ports[: len(ports) // 2], ports[len(ports) // 2 :]

    @cached_property
    def steps(self) -> list[Step]:
        kinds = {"paths": self._paths, "thru": self._thru, "cal": self._calibration, "reference": self._reference}
        steps = list(kinds.get(self.kind, self._scan)())
        steps = [step for step in steps if self.turns or is_chosen(step.ports, self.only, self.design)]
        return steps + [self._turned(step) for step in steps] if self.turn_round else steps

    @cached_property
    def setups(self) -> list[list[Step]]:
        """The steps, grouped by how the cables stand, and over a sphere by lap."""
        return [list(group) for _, group in itertools.groupby(self.steps, key=lambda step: (step.wiring, step.lap))]

    @cached_property
    def wirings(self) -> list[Wiring]:
        return [wiring for wiring, _ in itertools.groupby(setup[0].wiring for setup in self.setups)]

    def connection_number(self, setup: Sequence[Step]) -> int:
        """Its place among the `wirings`, from 1. The same wiring may come twice."""
        place = next(place for place, own in enumerate(self.setups) if own[0].key == setup[0].key)
        return len(list(itertools.groupby(own[0].wiring for own in self.setups[: place + 1])))

    def laps(self, wiring: Wiring) -> list[list[Step]]:
        return [setup for setup in self.setups if setup[0].wiring == wiring]

    def closes(self, setup: Sequence[Step]) -> bool:
        """Whether its first point is measured again at its end, which is free where no hands are needed."""
        return self.turns or (len(setup) > 1 and setup is self.setups[0])

    def _step(self, wiring: Wiring, used: Sequence[tuple[str, str]]) -> Step:
        order = (self.design.ports + self.design.antennas).index
        leads, ports = zip(*sorted(used, key=lambda pair: order(pair[1])), strict=True)
        return Step("_".join(ports), wiring, leads, ports)

    def _paths(self) -> Iterator[Step]:
        inputs, outputs = self.leads
        rows, columns = _blocks(self.design.ports, len(inputs)), _blocks(self.design.antennas, len(outputs))
        by_hand = self.bench.switch is None
        pairs = _keep_in_place(_all_pairs(rows + columns)) if self.isolation and by_hand else _snake(rows, columns)
        for first, second in pairs:
            fed, received = list(zip(inputs, first, strict=False)), list(zip(outputs, second, strict=False))
            wiring = (*fed, *received)
            for used in [wiring] if by_hand else _snake(fed, received):
                yield self._step(wiring, used)
        if self.isolation and self.calibrated and not by_hand and len(rows) == len(columns) == 1:
            yield from self._exchanged(
                list(zip(inputs, rows[0], strict=False)), list(zip(outputs, columns[0], strict=False))
            )
        elif self.isolation and not by_hand:  # no switch routes these, so the first lead of each side is moved by hand
            for side in (self.design.ports, self.design.antennas):
                for one, other in _keep_in_place(_all_pairs(side)):
                    wiring = (inputs[0], one), (outputs[0], other)
                    yield self._step(wiring, wiring)

    def _exchanged(self, fed: list[tuple[str, str]], received: list[tuple[str, str]]) -> Iterator[Step]:
        """The pairs on one side. A cable of that side changes places with the first of the other, so every port stays
        on a way of a switch, and the same terminations stand in all sweeps."""
        for side, (spare, far) in ((fed, received[0]), (received, fed[0])):
            for place, (lead, label) in list(enumerate(side))[1:]:
                wiring = tuple((dict(fed + received) | {lead: far, spare: label}).items())
                for other in side[:place]:
                    yield self._step(wiring, [other, (spare, label)])

    def _turned(self, step: Step) -> Step:
        """With each feeding lead where the receiving one was, and the other way round."""
        inputs, outputs = self.leads
        other = dict(zip(inputs + outputs, outputs + inputs, strict=True))
        wiring = tuple((other[lead], end) for lead, end in step.wiring)
        return Step(f"{step.key}_turned", wiring, tuple(other[lead] for lead in step.leads), step.ports)

    @property
    def _used_leads(self) -> tuple[list[str], list[str]]:
        count = max(len(self.design.ports), len(self.design.antennas))
        return self.leads[0][:count], self.leads[1][: count if self.kind == "cal" else len(self.design.antennas)]

    def _thru(self) -> Iterator[Step]:
        inputs, outputs = self._used_leads
        for route in [(inputs[0], lead) for lead in outputs[::-1]] + [(lead, outputs[0]) for lead in inputs[1:]]:
            yield Step("_".join(route), (route,), route, route)

    def _standards(self, pairs: Sequence[tuple[str, str]], prefix: str = "") -> Iterator[Step]:
        """Two different standards at a time, so that one kit serves a lead of each side. One way, only one does."""
        inputs, outputs = self._used_leads
        for place in range(len(inputs) if self.one_way else max(len(inputs), len(outputs))):
            leads = inputs[min(place, len(inputs) - 1)], outputs[0 if self.one_way else min(place, len(outputs) - 1)]
            for pair in pairs:
                wiring = tuple(zip(leads, pair, strict=True))[: 1 if self.one_way else 2]
                yield Step(prefix + "_".join(name for end in wiring for name in end), wiring, leads, pair)

    def _calibration(self) -> Iterator[Step]:
        """It ends with the short and the load once more. An open that is loose still reads as an open.

        So does the bare end of another lead, behind a switch that did not move. That is why no lead starts with it.
        """
        yield from self._standards([("short", "load"), ("load", "open"), ("open", "short")])
        yield from self._thru()
        yield from self._standards([("short", "load"), ("load", "short")], CHECK)

    def _reference(self) -> Iterator[Step]:
        leads, ends = (self.leads[0][0], self.leads[1][0]), ("reference", "probe")
        yield Step("reference", tuple(zip(leads, ends, strict=True)), leads, ends)

    def _probes(self) -> list[list[tuple[str, str]]]:
        """For each way that the probe stands: the leads that receive, each with its polarisation."""
        outputs, names = self.leads[1], self.polarisations or ("",)
        if self.bench.chamber.dual_probe:
            return [[(outputs[name in TURNED], name) for name in names]]
        return [[(outputs[0], name)] for name in names]

    def _scan(self) -> Iterator[Step]:
        inputs = self.leads[0]
        for probes, block in itertools.product(self._probes(), _blocks(self.labels, len(inputs))):
            fed = list(zip(inputs, block, strict=False))
            wiring = (*fed, *((lead, TURNED_PROBE if name in TURNED else "probe") for lead, name in probes))
            routes = list(_snake([(lead, label) for lead, label in fed if label in self.scanned], probes))
            for lap, elevations in enumerate(laps(self.bench.elevation, self.elevation_deg, len(self.table_deg))):
                for place, elevation_deg in enumerate(elevations):
                    yield from self._revolution(wiring, routes, elevation_deg, lap, is_backwards=place % 2 == 1)

    def _revolution(
        self, wiring: Wiring, routes: Sequence[Route], elevation_deg: float | None, lap: int, *, is_backwards: bool
    ) -> Iterator[Step]:
        axis, angles = self.bench.elevation, list(zip(self.table_deg, self.azimuth_deg, strict=True))
        tilt_deg = axis.tilt_deg(elevation_deg) if axis and elevation_deg is not None else None
        for index, (table, azimuth) in enumerate(angles[::-1] if is_backwards else angles):
            # Back and forth, which spares the switch.
            for (lead, label), (receiver, polarisation) in routes[:: -1 if index % 2 else 1]:
                ring = Ring(label, elevation_deg or 0.0, polarisation).name if self.rings else ""
                key, ends = f"{ring or label}_az{azimuth:07.3f}", (label, "probe")
                yield Step(key, wiring, (lead, receiver), ends, table, azimuth, tilt_deg, ring, lap, is_backwards)


def angle_grid(
    table: TurntableSettings, step_deg: float, start_deg: float | None, stop_deg: float | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Table angles in the order of travel, and their azimuths. Each is computed from the start, so nothing adds up."""
    if not 360 / MAX_ANGLES < step_deg <= 180:
        raise InputError(f"the step must be from 0.01° to 180°, not {step_deg:g}°.")
    if (start_deg is None) != (stop_deg is None) or not all(abs(end or 0) <= 720 for end in (start_deg, stop_deg)):
        raise InputError("give both --start and --stop, as azimuths in degrees, or neither for the full circle.")
    first, span = (0.0, 360.0) if start_deg is None or stop_deg is None else (start_deg, stop_deg - start_deg)
    span = min(span, 360) if span >= 0 else span % 360
    offsets = step_deg * np.arange(math.floor(span / step_deg + 1e-9) + 1)
    azimuths = first + offsets[offsets < 360 - 1e-6]
    angles = np.round((azimuths - table.offset_deg) * table.azimuth_per_deg, 6)
    angles -= 360 * round(angles.mean() / 360)
    fitting = [
        a for turns in (0, 1, -1) if (a := angles + 360 * turns).min() >= table.min_deg and a.max() <= table.max_deg
    ]
    if span < 360 and fitting:
        angles = fitting[0]
    else:
        # One turn, from zero if the limits allow, with room to run up at both ends.
        room = min(20, (table.max_deg - table.min_deg - 360) / 2)
        low = min(max(0, table.min_deg + room), table.max_deg - 360 - room) if room > 0 else table.min_deg
        angles = np.round(low + np.round(angles - low, 6) % 360, 6)
    if angles.max() > table.max_deg:
        raise InputError(
            f"this scan needs the table at {angles.max():g}°, beyond the cable limits of {table.min_deg:g}° to "
            f"{table.max_deg:g}°. Scan less with --start and --stop, or widen turntable.min_deg and max_deg."
        )
    order = np.argsort(angles * table.sign)
    return tuple((angles[order] + 0.0).tolist()), tuple(azimuth_deg(azimuths[order]).tolist())
