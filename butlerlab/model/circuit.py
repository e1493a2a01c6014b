"""A design's circuit: hybrids, lines, crossovers and cables, joined by name, and what they are made of."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from butlerlab.model.settings import Positive, Settings
from butlerlab.model.units import Flags, Floats

PTFE_VELOCITY_FACTOR = 0.695
"""Of a cable filled with solid PTFE, such as RG401."""
LOAD = "load"
"""What an input is joined to if it is terminated."""
_HYBRID_DEG = {"hybrid-90": ((0, -90), (-90, 0)), "hybrid-180": ((0, 0), (180, 0))}
"""By input, then output. The first input of a 180° hybrid is its sum."""
_NO_BUTLER = "circuit: {}, so it is no Butler matrix. Leave the circuit out, and give a [phase_deg] table"


class Laminate(Settings):
    """The board under microstrip parts. The defaults are those of Rogers RO4350B."""

    permittivity: Annotated[float, Field(ge=1.05, le=20)] = 3.66
    loss_tangent: Annotated[float, Field(ge=0, le=0.2)] = 0.0037
    height_mm: Positive | None = None


class Part(Settings):
    """Each input names a port, a line or cable, or an output of a hybrid or crossover such as "H1.2".

    A crossover takes its first input to its second output. The phase of a line or cable counts from that of a
    plain connection beside it, whatever crossovers that one passes.
    """

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9-]{0,32}$")]
    kind: Literal["hybrid-90", "hybrid-180", "crossover", "line", "cable"]
    inputs: tuple[str, ...]
    phase_deg: Annotated[float, Field(ge=-3600, le=3600)] = 0.0

    @property
    def is_hybrid(self) -> bool:
        return self.kind in _HYBRID_DEG

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.name,) if self.kind in ("line", "cable") else (f"{self.name}.1", f"{self.name}.2")


class Circuit(Settings):
    """`outputs` says what feeds each antenna. With a `board` the hybrids are printed on it; else they are bought."""

    parts: Annotated[tuple[Part, ...], Field(min_length=1, max_length=2000)]
    outputs: tuple[str, ...]
    board: Laminate | None = None
    velocity_factor: Annotated[float, Field(gt=0, le=1)] = PTFE_VELOCITY_FACTOR

    def with_ports(self, names: Mapping[str, str]) -> Circuit:
        """The same circuit with its ports renamed."""
        parts = tuple(
            part.model_copy(update={"inputs": tuple(names.get(source, source) for source in part.inputs)})
            for part in self.parts
        )
        return self.model_copy(update={"parts": parts})


def part_of(terminal: str) -> str:
    """H1 for "H1.2"; a port or an antenna is itself."""
    return terminal.partition(".")[0]


@dataclass(frozen=True)
class Route:
    """A connection from a port or a hybrid to the next hybrid or an antenna."""

    source: str
    """A port, or a hybrid's output such as "H1.2"."""
    target: str
    """An antenna, or a hybrid's input such as "H3.1"."""
    parts: tuple[Part, ...]
    """The lines, cables and crossovers on the way."""
    depth: int
    """How many hybrids lie before it."""
    paths: Flags
    """Those that use it, shaped (port, antenna)."""


@dataclass(frozen=True)
class Topology:
    """What follows from a circuit. Arrays are shaped (port, antenna)."""

    routes: tuple[Route, ...]
    phase_deg: Floats
    depth: int
    """How many hybrids each path passes."""

    def paths_into(self, hybrid: Part, side: int) -> Flags:
        return self._paths([route for route in self.routes if route.target == hybrid.outputs[side]])

    def paths_out_of(self, hybrid: Part, side: int) -> Flags:
        return self._paths([route for route in self.routes if route.source == hybrid.outputs[side]])

    def _paths(self, routes: Sequence[Route]) -> Flags:
        return routes[0].paths if routes else np.zeros(self.phase_deg.shape, dtype=bool)


@dataclass(frozen=True)
class _Wave:
    """What arrives at one output: from where it last set out, and with which phase from each port (else NaN)."""

    source: str
    parts: tuple[Part, ...]
    depth: int
    phase_deg: Floats


@lru_cache(maxsize=32)
def trace(circuit: Circuit, ports: tuple[str, ...], antennas: tuple[str, ...]) -> Topology:
    """Follow every port through the circuit. A `ValueError` says what is joined wrongly."""
    _check_parts(circuit, ports, antennas)
    silent = np.full(len(ports), np.nan)
    free = {port: _Wave(port, (), 0, np.where(np.array(ports) == port, 0.0, silent)) for port in ports}
    arrivals: dict[str, _Wave] = {}

    def take(source: str, user: str) -> _Wave:
        if source == LOAD:
            return _Wave(LOAD, (), 0, silent)
        if source not in free:
            raise ValueError(
                f"circuit: {user} is joined to {source!r}, which is taken already, or is no port or output of a "
                f"part above it. Choose among {', '.join(list(free)[:8]) or LOAD}"
            )
        return free.pop(source)

    for part in circuit.parts:
        waves = [take(source, part.name) for source in part.inputs]
        if part.is_hybrid:
            arrivals.update(zip(part.outputs, waves, strict=True))
            free.update(zip(part.outputs, _through_hybrid(part, waves), strict=True))
        else:
            for output, wave in zip(part.outputs, reversed(waves), strict=True):
                free[output] = replace(wave, parts=(*wave.parts, part), phase_deg=wave.phase_deg + part.phase_deg)
    arrivals.update((antenna, take(source, antenna)) for antenna, source in zip(antennas, circuit.outputs, strict=True))
    phase_deg = np.array([arrivals[antenna].phase_deg for antenna in antennas]).T
    for port, antenna in np.argwhere(np.isnan(phase_deg)):
        raise ValueError(f"circuit: no path leads from {ports[port]} to {antennas[antenna]}. Check the inputs")
    if len({arrivals[antenna].depth for antenna in antennas}) > 1:
        raise ValueError(_NO_BUTLER.format("some paths pass more hybrids than others"))
    return Topology(_routes(arrivals, antennas), phase_deg, arrivals[antennas[0]].depth)


def _check_parts(circuit: Circuit, ports: Sequence[str], antennas: Sequence[str]) -> None:
    taken = {LOAD, *(label.lower() for label in (*ports, *antennas))}
    for part in circuit.parts:
        if part.name.lower() in taken:
            raise ValueError(f"circuit: the name {part.name!r} is in use. Give each part its own")
        taken.add(part.name.lower())
        if len(part.inputs) != len(part.outputs):
            raise ValueError(f"circuit: {part.name} is a {part.kind}. Give it {len(part.outputs)} inputs")
        if part.phase_deg and len(part.outputs) > 1:
            raise ValueError(f"circuit: {part.name} is a {part.kind}, and takes no phase_deg. Add a line beside it")
        if part.kind == "line" and circuit.board is None:
            raise ValueError(f"circuit: {part.name} is a printed line. Add [circuit.board], or make it a cable")
    if len(circuit.outputs) != len(antennas):
        raise ValueError(f"circuit: outputs must say what feeds each of the {len(antennas)} antennas")


def _through_hybrid(hybrid: Part, waves: Sequence[_Wave]) -> list[_Wave]:
    first, second = waves
    if (~np.isnan(first.phase_deg + second.phase_deg)).any():
        raise ValueError(_NO_BUTLER.format(f"one port reaches both inputs of {hybrid.name}"))
    depths = {wave.depth for wave in waves if wave.source != LOAD}
    if len(depths) > 1:
        raise ValueError(_NO_BUTLER.format(f"one input of {hybrid.name} lies behind more hybrids than the other"))
    from_first, from_second = _HYBRID_DEG[hybrid.kind]
    return [
        _Wave(
            output,
            (),
            max(depths, default=0) + 1,
            np.fmax(first.phase_deg + from_first[side], second.phase_deg + from_second[side]),
        )
        for side, output in enumerate(hybrid.outputs)
    ]


def _routes(arrivals: Mapping[str, _Wave], antennas: Sequence[str]) -> tuple[Route, ...]:
    """Walk back from the antennas, to learn which of them each connection feeds."""
    fed_by_hybrid: dict[str, Flags] = {}
    nothing = np.zeros(len(antennas), dtype=bool)
    routes = []
    for target, wave in reversed([*arrivals.items()]):
        fed = np.array(antennas) == target if target in antennas else fed_by_hybrid.get(part_of(target), nothing)
        if wave.depth:
            hybrid = part_of(wave.source)
            fed_by_hybrid[hybrid] = fed_by_hybrid.get(hybrid, nothing) | fed
        if wave.source != LOAD:
            routes.append(Route(wave.source, target, wave.parts, wave.depth, np.outer(~np.isnan(wave.phase_deg), fed)))
    return tuple(reversed(routes))
