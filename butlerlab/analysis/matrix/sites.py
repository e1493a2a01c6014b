"""The places in a design where something can be off, each known by the paths that pass it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from butlerlab.model.circuit import Circuit, Route, Topology
from butlerlab.model.design import Design
from butlerlab.model.units import Flags

Kind = Literal["port", "antenna", "cable", "track", "crossover", "hybrid", "ring", "coupled arms"]
CONNECTIONS: frozenset[Kind] = frozenset({"port", "antenna", "cable", "track"})


@dataclass(frozen=True, eq=False)
class Site:
    """Masks are shaped (port, antenna). No data can tell a site's `parts` apart: they lie on the same paths."""

    kind: Kind
    parts: tuple[str, ...]
    paths: Flags
    depth: float = 0.5
    """From 0 at the ports to 1 at the antennas."""
    inputs: tuple[Flags, Flags] | None = None
    """Paths that show what it sends back to the ports: for a hybrid, those from either input to its first output."""
    outputs: tuple[Flags, Flags] | None = None
    """The same towards the antennas."""
    beside: Flags | None = None
    """The other paths through the same hybrid, which gain what these lose."""
    has_layout: bool = False
    """Its delay and loss are the designer's choice, which the design does not state."""
    crossovers: tuple[str, ...] = ()


def _connection(kind: Kind, parts: tuple[str, ...], paths: Flags, depth: float, route: Route | None = None) -> Site:
    crossovers = tuple(part.name for part in route.parts if part.kind == "crossover") if route else ()
    return Site(kind, parts, paths, depth, (paths, paths), (paths, paths), None, route is not None, crossovers)


def _of_table(design: Design) -> list[Site]:
    def paths(ports: tuple[str, ...], antennas: tuple[str, ...]) -> Flags:
        return np.outer(np.isin(design.ports, ports), np.isin(design.antennas, antennas))

    sites = [_connection("port", (port,), paths((port,), design.antennas), 0) for port in design.ports]
    sites += [_connection("antenna", (name,), paths(design.ports, (name,)), 1) for name in design.antennas]
    return sites + [_connection("cable", (c.name,), paths(c.ports, c.antennas), 0.5) for c in design.cables]


def _of_route(design: Design, circuit: Circuit, route: Route, stages: int) -> Site:
    has_cable = any(part.kind == "cable" for part in route.parts)
    is_printed = circuit.board is not None and not has_cable
    own = [part.name for part in sorted(route.parts, key=lambda part: part.kind == "crossover")]
    kind: Kind = "track" if is_printed else "cable"
    if route.source in design.ports:
        kind, own = "port", [route.source, *own]
    elif route.target in design.antennas:
        kind, own = "antenna", [route.target, *own]
    names = own or [terminal.partition(".")[0] for terminal in (route.source, route.target)]
    return _connection(kind, tuple(names), route.paths, route.depth / stages, route if is_printed else None)


def _of_circuit(design: Design, circuit: Circuit, topology: Topology) -> list[Site]:
    stages = max(topology.depth, 1)
    sites = [_of_route(design, circuit, route, stages) for route in topology.routes]
    crossing: dict[str, list[Flags]] = defaultdict(list)
    for route in topology.routes:
        for part in route.parts:
            if part.kind == "crossover":
                crossing[part.name].append(route.paths)
    sites += [Site("crossover", (name,), arms[0] | arms[1]) for name, arms in crossing.items() if len(arms) == 2]
    depths = {route.target: route.depth for route in topology.routes}
    for part in (part for part in circuit.parts if part.is_hybrid):
        inputs = topology.paths_into(part, 0), topology.paths_into(part, 1)
        outputs = topology.paths_out_of(part, 0), topology.paths_out_of(part, 1)
        depth = (max(depths.get(side, 0) for side in part.outputs) + 0.5) / stages
        every = inputs[0] | inputs[1]
        across = (inputs[0] & outputs[1]) | (inputs[1] & outputs[0])
        is_ring = part.kind == "hybrid-180"
        to_first, from_first = (
            (inputs[0] & outputs[0], inputs[1] & outputs[0]),
            (inputs[0] & outputs[0], inputs[0] & outputs[1]),
        )
        sites.append(Site("ring" if is_ring else "hybrid", (part.name,), every, depth, to_first, from_first))
        # A ring's long arm delays one of its four paths.
        sites.append(Site("coupled arms", (part.name,), across, beside=every & ~across, has_layout=is_ring))
    return sites


def sites_of(design: Design) -> list[Site]:
    circuit, topology = design.known_circuit(), design.topology()
    return _of_circuit(design, circuit, topology) if circuit and topology else _of_table(design)
