"""What the readers of text formats share."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, Floats, from_polar
from butlerlab.storage.samples import Patterns, Samples, gather

_FREE_SPACE_OHM = 376.730313
_NUMERIC = re.compile(r"(?!--)[-+.0-9]")
_BARE_EXPONENT = re.compile(r"(?<=\d)([-+]\d{3})$")
"""Fortran leaves out the E of an exponent with three digits."""


@dataclass
class Text:
    """`rows` are the lines that hold anything, each with its number."""

    name: str
    stem: str
    rows: list[tuple[int, str]]
    notes: list[Finding] = field(default_factory=list)

    def line(self, row: int) -> str:
        _, line = self.rows[row]
        return line

    def error(self, row: int, problem: str) -> InputError:
        line, _ = self.rows[min(row, len(self.rows) - 1)]
        return InputError(f"{self.name}, line {line}: {problem}. Export the file again.")

    def numbers(self, row: int, count: int | None = None) -> list[float]:
        if row >= len(self.rows):
            raise self.error(row, "the file ends too early")
        try:
            words = self.line(row).replace(",", ".").split()
            values = [float(_BARE_EXPONENT.sub(r"E\1", word)) for word in words]
        except ValueError:
            values = [math.nan]
        if not all(abs(value) < 1e30 for value in values) or count not in (None, len(values)):
            raise self.error(row, f"{count or 'only'} numbers were expected, not {self.line(row)[:40]!r}")
        return values

    def table(self, first: int, count: int, columns: int) -> Floats:
        """NumPy reads it. Only if that fails is it gone through line by line, which names the bad one."""
        if not 0 < count <= len(self.rows) - first:
            raise self.error(len(self.rows), f"{count} rows were expected, and the file ends before them")
        try:
            values = np.loadtxt([line for _, line in self.rows[first : first + count]], comments=None, ndmin=2)
            if values.shape == (count, columns) and np.all(np.abs(values) < 1e30):
                return values
        except ValueError:
            pass
        return np.array([self.numbers(row, columns) for row in range(first, first + count)])

    def numeric_rows(self, first: int) -> int:
        """How many rows from this one on start with a number."""
        last = first
        while last < len(self.rows) and _NUMERIC.match(self.line(last)):
            last += 1
        return last - first

    def gathered(self, parts: Iterable[tuple[str, Samples]]) -> Patterns:
        """Parts with one title are one pattern. If there is only one, it has the file's name."""
        groups: dict[str, list[Samples]] = defaultdict(list)
        for title, samples in parts:
            groups[title].append(samples)
        if not groups:
            raise self.error(len(self.rows), "no far field was found")
        return {
            self.stem if len(groups) == 1 else title: gather(self.name, Samples.joined(own))
            for title, own in groups.items()
        }


def complexes(table: Floats, columns: Sequence[int]) -> list[Complexes]:
    """From each of these columns and the one after it."""
    return [table[:, column] + 1j * table[:, column + 1] for column in columns]


def volts_to_gain(power_w: float) -> float:
    """What turns r·E, as a peak value, into the root of the gain."""
    return math.sqrt(2 * math.pi / (_FREE_SPACE_OHM * power_w))


def scaled_to(total_db: Floats, e_theta: Complexes, e_phi: Complexes) -> dict[str, Complexes]:
    """Fields in any unit, brought to the stated level where that is highest. Without fields, the level alone."""
    size, top = np.hypot(np.abs(e_theta), np.abs(e_phi)), int(total_db.argmax())
    if not size[top]:
        return {"total": from_polar(total_db)}
    scale = 10 ** (total_db[top] / 20) / size[top]
    return {"theta": e_theta * scale, "phi": e_phi * scale}
