"""The designs that come with butlerlab, as the keys of a design file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from butlerlab.model.circuit import Circuit, Laminate, Part, part_of

CENTRE_HZ = 5.86e9
"""That of the paper's matrix. The other designs share it until they are moved."""
Values = dict[str, Any]


def _labels(count: int) -> Values:
    numbers = range(1, count + 1)
    return {"ports": tuple(f"P{n}" for n in numbers), "antennas": tuple(f"Ant{n}" for n in numbers)}


def _line_array(count: int) -> Values:
    """Along y, half a wavelength apart. Broadside is azimuth 0, and the array repeats each beam behind itself."""
    positions = tuple((0.0, (n - (count - 1) / 2) / 2) for n in range(count))
    return _labels(count) | {"positions_wavelengths": positions, "sector_deg": (-90.0, 90.0)}


def _planar() -> Values:
    """From B.-H. Park, "Design of 5.8GHz Band 4x4 Butler Matrix using Commercial 90° Hybrid Coupler", 2014."""
    half_side = 0.176776695  # the side of the square is sqrt(2)/4 of a wavelength
    feeds = {"H1-H3": "H1.1", "H1-H4": "H1.2", "H2-H3": "H2.1", "H2-H4": "H2.2"}
    parts = (
        Part(name="H1", kind="hybrid-90", inputs=("P1", "P2")),
        Part(name="H2", kind="hybrid-90", inputs=("P3", "P4")),
        *(Part(name=name, kind="cable", inputs=(source,)) for name, source in feeds.items()),
        Part(name="H3", kind="hybrid-90", inputs=("H1-H3", "H2-H3")),
        Part(name="H4", kind="hybrid-90", inputs=("H1-H4", "H2-H4")),
    )
    ends = {"H1": ("P1", "P2"), "H2": ("P3", "P4"), "H3": ("Ant1", "Ant2"), "H4": ("Ant3", "Ant4")}
    return (
        _labels(4)
        | {
            "element_gain_dbi": 8.0,
            "expected_loss_db": 0.5,  # two couplers in each path
            "positions_wavelengths": tuple((x * half_side, y * half_side) for x in (1, -1) for y in (1, -1)),
            "cables": tuple({"name": name, "ports": ends[name[:2]], "antennas": ends[name[3:]]} for name in feeds),
            "circuit": Circuit(parts=parts, outputs=("H3.1", "H3.2", "H4.1", "H4.2")),
        }
    )


def _hybrid(kind: Any, board: Laminate | None) -> Values:
    return {
        "ports": ("P1", "P4"),
        "antennas": ("P2", "P3"),
        "file_ports": ("P1", "P2", "P3", "P4"),
        "expected_loss_db": 0.25,
        "phase_tolerance_deg": 3.5,
        "circuit": Circuit(
            parts=(Part(name="H1", kind=kind, inputs=("P1", "P4")),), outputs=("H1.1", "H1.2"), board=board
        ),
    }


def _linear_180() -> Values:
    parts = (
        Part(name="H1", kind="hybrid-180", inputs=("P1", "P2")),
        Part(name="H2", kind="hybrid-180", inputs=("P3", "P4")),
        Part(name="H1-H3", kind="line", inputs=("H1.2",)),
        Part(name="S1", kind="line", inputs=("H2.1",), phase_deg=-90),
        Part(name="X1", kind="crossover", inputs=("H1.1", "H2.2")),
        Part(name="H3", kind="hybrid-180", inputs=("H1-H3", "X1.1")),
        Part(name="H4", kind="hybrid-180", inputs=("X1.2", "S1")),
        Part(name="X2", kind="crossover", inputs=("H3.1", "H4.2")),
    )
    circuit = Circuit(parts=parts, outputs=("H3.2", "X2.1", "X2.2", "H4.1"), board=Laminate())
    return _line_array(4) | {"expected_loss_db": 1.0, "circuit": circuit}


class _Board:
    """Lays out a matrix column by column. `tracks` are the open outputs, from one edge of the board to the other."""

    def __init__(self, ports: Sequence[str]) -> None:
        self.tracks = list(ports)
        self.parts: list[Part] = []
        self._counts: Counter[str] = Counter()

    def add(self, letter: str, kind: Any, place: int, phase_deg: float = 0.0) -> None:
        self._counts[letter] += 1
        places = slice(place, place + (1 if kind == "line" else 2))
        name = f"{letter}{self._counts[letter]}"
        self.parts.append(Part(name=name, kind=kind, inputs=tuple(self.tracks[places]), phase_deg=phase_deg))
        self.tracks[places] = self.parts[-1].outputs

    def add_hybrids(self) -> None:
        """A track that comes straight from another hybrid becomes a line, so that it has a name."""
        first = self._counts["H"] + 1
        for place, track in enumerate(self.tracks):
            if track.startswith("H"):
                name = f"{part_of(track)}-H{first + place // 2}"
                self.parts.append(Part(name=name, kind="line", inputs=(track,)))
                self.tracks[place] = name
        for place in range(0, len(self.tracks), 2):
            self.add("H", "hybrid-90", place)

    def cross(self, destinations: list[int]) -> None:
        """Take each track to its destination with the fewest crossovers."""
        while destinations != sorted(destinations):
            for place in range(len(destinations) - 1):
                if destinations[place] > destinations[place + 1]:
                    self.add("X", "crossover", place)
                    destinations[place : place + 2] = destinations[place + 1], destinations[place]


def _shifts_deg(count: int, size: int) -> list[float]:
    """For each block of `size` tracks, by how much the second half of its outputs must lead the first half.

    The two blocks that feed a block of shift b must turn their phase by b - 90° and b + 90° over their width. A
    block that must turn it by a has the shift a/2 + 90°, less 180° where that is shorter.
    """
    shifts = [0.0]
    for _ in range(int(math.log2(count // size))):
        shifts = [((shift + turn) / 2 + 180) % 180 - 90 for shift in shifts for turn in (-90, 90)]
    return shifts


def _linear(count: int) -> Values:
    """The textbook matrix. Hybrid k of a block gives that block's outputs k and k + size/2."""
    values = _line_array(count)
    board, stages = _Board(values["ports"]), int(math.log2(count))
    for size in (2**stage for stage in range(1, stages + 1)):
        board.add_hybrids()
        shifts, destinations = _shifts_deg(count, size), []
        for place in range(count):
            block, is_second = place // size, place % 2 == 1
            if shifts[block] and (shifts[block] < 0) == is_second:
                board.add("S", "line", place, -abs(shifts[block]))
            output = place % size // 2 + is_second * size // 2
            destinations.append(output if size == count else block // 2 * 2 * size + 2 * output + block % 2)
        board.cross(destinations)
    circuit = Circuit(parts=tuple(board.parts), outputs=tuple(board.tracks), board=Laminate())
    return values | {"expected_loss_db": 0.5 * stages, "circuit": circuit}


_SHIPPED: dict[str, tuple[int, Callable[[], Values], str]] = {
    "planar-2x2": (4, _planar, "Four 90° hybrids and four equal cables, on a square array"),
    "hybrid-90": (2, partial(_hybrid, "hybrid-90", None), "One coupler: 1 in, 2 through, 3 coupled, 4 isolated"),
    "hybrid-180": (2, partial(_hybrid, "hybrid-180", Laminate()), "One rat-race: 1 sum, 2 and 3 out, 4 difference"),
    **{
        f"linear-{count}": (count, partial(_linear, count), f"The textbook {count}x{count} board, on a line array")
        for count in (2, 4, 8, 16, 32)
    },
    "linear-4-180": (4, _linear_180, "Four rat-races and a 90° line: steps of 0°, 180° and ±90°, on a line array"),
}
DESCRIPTIONS = {name: description for name, (_, _, description) in _SHIPPED.items()}


def names_of_size(ports: int, antennas: int) -> list[str]:
    return [name for name, (count, _, _) in _SHIPPED.items() if count == ports == antennas]


@cache
def values(name: str) -> Values:
    return {"name": name, "frequency": CENTRE_HZ} | _SHIPPED[name][1]()
