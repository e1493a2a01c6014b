"""A design's circuit as a drawing, with the suspect parts marked. Each column holds the parts that are ready."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import mean

from butlerlab.model.circuit import LOAD, Circuit, Part, part_of
from butlerlab.model.design import Design

_LANE, _COLUMN, _BOX, _MARGIN = 40, 116, 62, 70


@dataclass
class Wire:
    """From a port or a hybrid to the next hybrid or an antenna."""

    origin: str
    points: list[tuple[float, float]]
    is_suspect: bool = False


@dataclass(frozen=True)
class Box:
    name: str
    caption: str
    x: float
    y: float
    width: float
    height: float
    kind: str
    is_suspect: bool


@dataclass
class Drawing:
    width: float = 0
    height: float = 0
    wires: list[Wire] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)

    @property
    def has_suspects(self) -> bool:
        return any(wire.is_suspect for wire in self.wires) or any(box.is_suspect for box in self.boxes)


def _y(lane: float) -> float:
    return _LANE * (lane + 0.7)


def _caption(part: Part) -> str:
    if part.is_hybrid:
        return f"{part.kind.removeprefix('hybrid-')}°"
    return f"{part.phase_deg:g}°" if part.phase_deg else ""


class _Layout:
    def __init__(self, design: Design, circuit: Circuit, suspects: Collection[str]) -> None:
        self.drawing, self._suspects = Drawing(), {part_of(name) for name in suspects}
        loads = iter(range(2 * len(circuit.parts)))
        self._waiting = [
            (part, [f"{LOAD} {next(loads)}" if own == LOAD else own for own in part.inputs]) for part in circuit.parts
        ]
        sources = [own for _, inputs in self._waiting for own in inputs if own in design.ports or " " in own]
        self._ends = {name: Wire(name, [(_MARGIN, _y(lane))]) for lane, name in enumerate(sources)}
        self.drawing.wires += self._ends.values()
        for lane, name in enumerate(sources):
            self._label(name.split()[0], _MARGIN - _BOX, lane)
        x = _MARGIN + _COLUMN - _BOX
        while self._waiting:
            self._column(x)
            x += _COLUMN
        spare = [name for name in self._ends if name not in circuit.outputs]
        for lane, (name, label) in enumerate(
            [*zip(circuit.outputs, design.antennas, strict=True), *((own, LOAD) for own in spare)]
        ):
            self._ends[name].points.append((x, _y(lane)))
            self._label(label, x, lane)
        self.drawing.width, self.drawing.height = x + _MARGIN, _y(len(sources) - 0.3)

    def _label(self, name: str, x: float, lane: int) -> None:
        self.drawing.boxes.append(Box(name, "", x, _y(lane) - 13, _BOX, 26, "end", name in self._suspects))

    def _column(self, x: float) -> None:
        ready = [(part, inputs) for part, inputs in self._waiting if {*inputs} <= self._ends.keys()]
        self._waiting = [own for own in self._waiting if own not in ready]
        taken = {name for _, inputs in ready for name in inputs}
        items: list[tuple[Part | None, list[str]]] = [
            *ready,
            *((None, [own]) for own in self._ends if own not in taken),
        ]
        items.sort(key=lambda item: mean(self._ends[name].points[-1][1] for name in item[1]))
        lane = 0
        for part, inputs in items:
            wires = [self._ends.pop(name) for name in inputs]
            for place, wire in enumerate(wires):
                wire.points.append((x, _y(lane + place)))
            leaving = self._through(part, wires, x, lane) if part else wires
            for place, (name, wire) in enumerate(zip(part.outputs if part else inputs, leaving, strict=True)):
                wire.points.append((x + _BOX, _y(lane + place)))
                self._ends[name] = wire
            lane += len(inputs)

    def _through(self, part: Part, wires: list[Wire], x: float, lane: int) -> list[Wire]:
        height, kind = _LANE * (len(wires) - 1) + 26, "hybrid" if part.is_hybrid else part.kind
        box = Box(part.name, _caption(part), x, _y(lane) - 13, _BOX, height, kind, part.name in self._suspects)
        self.drawing.boxes.append(box)
        if not part.is_hybrid:
            return wires[::-1]
        for wire in wires:
            wire.is_suspect = f"{wire.origin}-{part.name}" in self._suspects
        leaving = [Wire(part.name, []) for _ in wires]
        self.drawing.wires += leaving
        return leaving


def drawing_of(design: Design, suspects: Collection[str]) -> Drawing | None:
    circuit = design.known_circuit()
    return _Layout(design, circuit, suspects).drawing if circuit else None
