"""The tables that three kinds of antenna range write. No description was found, so each says what it assumes."""

from __future__ import annotations

import re

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.units import Floats, from_polar
from butlerlab.storage.formats.lines import Text
from butlerlab.storage.samples import Patterns, Samples

_NUMBERS = r"((?:\s+\d+[.,]?\d*)+)"
BY_FREQUENCY = re.compile(rf"\A\s*M\s+A\s+B\s+Amplitude{_NUMBERS}\s+Phase{_NUMBERS}?", re.IGNORECASE)
BY_AXES = re.compile(r"Pol\. Axis\s+Step Axis\s+Scan Axis\s+Magnitude(\s+Phase)?", re.IGNORECASE)
_LABELLED = r"(co|cross|x)-?pol\.?"
BY_POLARISATION = re.compile(rf"\A\s*({_LABELLED}\s+\d+\s+[-+\d.,]+\s+[-+\d.,]+\s*\n\s*){{2}}", re.IGNORECASE)


def _level(text: Text, first: int, level_db: Floats, phase_deg: Floats | float = 0.0) -> np.ndarray:
    if level_db.max() > 300:
        raise text.error(first + int(level_db.argmax()), "this level is too large to be in dB")
    return from_polar(level_db, phase_deg)


def read_by_frequency(text: Text) -> Patterns:
    """An index, the axes A and B, and a level and a phase for each frequency, in GHz or MHz."""
    heading = BY_FREQUENCY.match(text.line(0))
    if heading is None:
        raise text.error(0, "the heading is not on one line")
    stated = np.array(heading[1].replace(",", ".").split(), dtype=float)
    table = text.table(1, len(text.rows) - 1, 3 + 2 * len(stated))
    first, second = (1, 2) if np.ptp(table[:, 1]) else (2, 1)
    if np.ptp(table[:, second]) or table[0, second]:
        message = f"In {text.name}, axis {'-AB'[first]} was taken as azimuth and {'-AB'[second]} as elevation."
        text.notes.append(Finding("unit-assumed", message))
    parts = []
    for column, frequency in enumerate(stated, 3):
        axis = np.full(len(table), round(frequency * (1e6 if stated.max() >= 200 else 1e9), 3))
        field = _level(text, 1, table[:, column], table[:, column + len(stated)])
        parts.append(("", Samples(90 - table[:, second], table[:, first], axis, {"": field})))
    return text.gathered(parts)


def read_by_axes(text: Text) -> Patterns:
    """The probe at 0° is E(theta) and at 90° E(phi). The step axis is theta, and the scan axis phi."""
    row, heading = next((row, match) for row, (_, line) in enumerate(text.rows) if (match := BY_AXES.search(line)))
    table = text.table(row + 1, len(text.rows) - row - 1, 5 if heading[1] else 4)
    field = _level(text, row + 1, table[:, 3], table[:, 4] if heading[1] else 0.0)
    probes_deg, parts = np.unique(table[:, 0]), []
    is_pair = {*probes_deg} <= {0, 90}
    for probe_deg in probes_deg:
        own = table[:, 0] == probe_deg
        fields = {("phi" if probe_deg else "theta") if is_pair else "": field[own]}
        samples = Samples(table[own, 1], table[own, 2], np.full(own.sum(), np.nan), fields, bool(heading[1]))
        parts.append(("" if is_pair else f"{text.stem} at {probe_deg:g}°", samples))
    return text.gathered(parts)


def read_by_polarisation(text: Text) -> Patterns:
    """A label, an index, the angle and the level. Rows with no angle only pad the table."""
    rows: dict[str, list[list[float]]] = {"co": [], "cross": []}
    for row, (number, line) in enumerate(text.rows):
        label = re.match(_LABELLED, line, re.IGNORECASE)
        if label is None:
            raise text.error(row, "the row names no polarisation")
        text.rows[row] = number, line[label.end() :]
        if len(text.numbers(row)) > 1:
            rows["co" if label[1].lower() == "co" else "cross"].append(text.numbers(row, 3)[1:])
    parts = []
    for name, table in ((name, np.array(own)) for name, own in rows.items() if own):
        level, unknown = _level(text, 0, table[:, 1]), np.full(len(table), np.nan)
        parts.append(("", Samples(np.full(len(table), 90.0), table[:, 0], unknown, {name: level}, False)))
    return text.gathered(parts)
