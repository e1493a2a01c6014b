"""CST far-field source (.ffs): three powers and the frequency for each block, then phi, theta and r·E in volts."""

from __future__ import annotations

import re

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.storage.formats.lines import Text, complexes, volts_to_gain
from butlerlab.storage.samples import Patterns, Samples

SIGNATURE = re.compile(r"^//\s*(CST Farfield Source|Radiated/Accepted/Stimulated Power)", re.IGNORECASE | re.MULTILINE)
_USUAL_AXES = {"zaxis": [0, 0, 1], "xaxis": [1, 0, 0]}


def read(text: Text) -> Patterns:
    powers: list[float] = []
    parts: list[tuple[str, Samples]] = []
    stated = 0
    for row in [row for row, (_, line) in enumerate(text.rows) if line.startswith("//")]:
        heading = text.line(row).lower().strip("/> :")
        if heading.startswith("radiated"):
            powers = [value for own in range(text.numeric_rows(row + 1)) for value in text.numbers(row + 1 + own)]
        elif heading in _USUAL_AXES and not np.allclose(text.numbers(row + 1, 3), _USUAL_AXES[heading], atol=1e-6):
            message = f"{text.name} has axes of its own. Its angles are given in those, and not in the model's."
            text.notes.append(Finding("unit-assumed", message))
        elif heading.startswith("total"):
            stated = int(np.prod(text.numbers(row + 1, 2)))
        elif heading.startswith("phi"):
            if len(own_powers := powers[4 * len(parts) : 4 * len(parts) + 4]) < 4:
                raise text.error(row, "this block has no powers and no frequency")
            parts.append(("", _block(text, row + 1, stated or text.numeric_rows(row + 1), own_powers)))
    if len(powers) > 4 * len(parts):
        raise text.error(len(text.rows), "the file ends before its last frequency")
    return text.gathered(parts)


def _block(text: Text, first: int, count: int, powers: list[float]) -> Samples:
    """As realized gain, from the stimulated power. One that is not known is -1."""
    radiated_w, accepted_w, stimulated_w, frequency_hz = powers
    table = text.table(first, count, 6)
    fed_w = stimulated_w if stimulated_w > 0 else accepted_w
    scale = volts_to_gain(fed_w if fed_w > 0 else radiated_w if radiated_w > 0 else 1.0)
    fields = dict(zip(("theta", "phi"), complexes(table * scale, (2, 4)), strict=True))
    axis = np.full(count, frequency_hz)
    if fed_w > 0:
        return Samples(table[:, 1], table[:, 0], axis, fields, True, "gain", True)
    return Samples(table[:, 1], table[:, 0], axis, fields, True, "directivity" if radiated_w > 0 else "level", True)
