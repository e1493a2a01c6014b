"""The output of NEC-2, nec2c and 4nec2: under RADIATION PATTERNS, the angles, the gains, and E(theta) and E(phi)."""

from __future__ import annotations

import math
import re
from collections import Counter

import numpy as np

from butlerlab.model.sphere import Quantity
from butlerlab.model.units import Floats, from_polar
from butlerlab.storage.formats.lines import Text, scaled_to
from butlerlab.storage.samples import Patterns, Samples

SIGNATURE = re.compile(r"NUMERICAL ELECTROMAGNETICS CODE|- ?RADIATION PATTERNS ?-")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\d+\.?\d*(?:E[-+]?\d+)?)\s*MHZ", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:E[-+]?\d+)?")
"""Fortran lets a minus sign touch the number before it."""
_COLUMNS = 11


def read(text: Text) -> Patterns:
    """Each excitation at one frequency is a pattern of its own."""
    frequency_hz, parts = math.nan, []
    excitations: Counter[float] = Counter()
    for row, (_, line) in enumerate(text.rows):
        if line[0].isdigit():
            continue
        if match := _FREQUENCY.search(line):
            frequency_hz = round(float(match[1]) * 1e6, 3)
        elif "ANTENNA INPUT PARAMETERS" in line:
            excitations[frequency_hz] += 1
        elif "RADIATION PATTERNS" in line:
            parts.append((f"{text.stem} {excitations[frequency_hz] or 1}", _block(text, row, frequency_hz)))
    return text.gathered(parts)


def _block(text: Text, row: int, frequency_hz: float) -> Samples:
    heading = [line for _, line in text.rows[row : row + 8]]
    units = next((place for place, line in enumerate(heading) if line.startswith("DEGREES")), None)
    if units is None:
        raise text.error(row, "the heading of the pattern is incomplete")
    first, rows = row + units + 1, []
    for own in range(first, len(text.rows)):
        if not _NUMBER.match(line := text.line(own)):
            break
        rows.append(_NUMBER.findall(line))
        if len(rows[-1]) != _COLUMNS:
            raise text.error(own, f"{_COLUMNS} numbers were expected")
    if not rows:
        raise text.error(first, "the pattern has no rows")
    table: Floats = np.array(rows, dtype=float)
    e_theta, e_phi = (table[:, column] * from_polar(0, table[:, column + 1]) for column in (7, 9))
    quantity: Quantity = "directivity" if "DIRECTIVE" in " ".join(heading[:units]) else "gain"
    fields = scaled_to(table[:, 4], e_theta, e_phi)
    return Samples(table[:, 0], table[:, 1], np.full(len(table), frequency_hz), fields, True, quantity, True)
