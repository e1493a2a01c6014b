"""HFSS far-field data (.ffd): start, stop and count of theta, then of phi; then r·E in volts, with phi the faster."""

from __future__ import annotations

import math
import re

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.storage.formats.lines import Text, complexes, volts_to_gain
from butlerlab.storage.samples import Patterns, Samples

_AXIS = r"[-+\d.eE]+[ \t]+[-+\d.eE]+[ \t]+\d+\s*\n\s*"
SIGNATURE = re.compile(rf"\A\s*{_AXIS}{_AXIS}(Frequencies\b|([-+\d.eE]+[ \t]+){{3}}[-+\d.eE]+\s*\n)", re.IGNORECASE)


def read(text: Text) -> Patterns:
    (*theta_ends, thetas), (*phi_ends, phis) = text.numbers(0, 3), text.numbers(1, 3)
    count, row, parts = int(thetas * phis), 2, []
    if text.line(row).lower().startswith("frequencies"):
        row += 1
    while row < len(text.rows):
        frequency_hz = math.nan
        if match := re.fullmatch(r"frequency\s+(\d+\.?\d*(e[-+]?\d+)?)", text.line(row), re.IGNORECASE):
            frequency_hz, row = float(match[1]), row + 1
        e_theta, e_phi = complexes(text.table(row, count, 4) * volts_to_gain(1.0), (0, 2))
        theta_deg = np.repeat(np.linspace(theta_ends[0], theta_ends[1], int(thetas)), int(phis))
        phi_deg = np.tile(np.linspace(phi_ends[0], phi_ends[1], int(phis)), int(thetas))
        fields = {"theta": e_theta, "phi": e_phi}
        parts.append(("", Samples(theta_deg, phi_deg, np.full(count, frequency_hz), fields, True, "gain", True)))
        row += count
    message = f"{text.name} states no power. Its gain is for 1 W, as HFSS drives a port unless it is told otherwise."
    text.notes.append(Finding("unit-assumed", message, "info"))
    return text.gathered(parts)
