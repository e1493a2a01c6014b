"""MSI/Planet: keywords, then a HORIZONTAL and a VERTICAL cut, in decibels below the GAIN.

The gain is in dBd unless it says dBi. A vertical angle is 0 at the horizon in front, and 90 straight down. Horizontal
angles are kept as they are written, since makers disagree on their sense.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from butlerlab.model.sphere import AZIMUTH, Plane, View
from butlerlab.model.units import Floats, from_polar
from butlerlab.storage.formats.lines import Text
from butlerlab.storage.samples import Patterns, build_pattern

SIGNATURE = re.compile(r"^\s*HORIZONTAL[ \t]+\d+\s*$", re.IGNORECASE | re.MULTILINE)
_DIPOLE_DBI = 2.15
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"


def read(text: Text) -> Patterns:
    lines = [line.upper() for _, line in text.rows]
    gain = next((match for line in lines if (match := re.match(rf"GAIN\s+({_NUMBER})\s*(DBI)?", line))), None)
    gain_db = float(gain[1].replace(",", ".")) + (0 if gain[2] else _DIPOLE_DBI) if gain else 0.0
    stated = next((match for line in lines if (match := re.match(rf"FREQUENCY\s+({_NUMBER})\s*(GHZ)?", line))), None)
    frequency_hz = float(stated[1].replace(",", ".")) * (1e9 if stated[2] else 1e6) if stated else math.nan
    patterns: Patterns = {}
    for row, line in enumerate(lines):
        if match := re.fullmatch(r"(HORIZONTAL|VERTICAL)\s+([1-9]\d*)", line):
            count, is_vertical = int(match[2]), match[1] == "VERTICAL"
            table = text.table(row + 1, count, 1 if len(text.numbers(row + 1)) == 1 else 2)
            angle_deg = table[:, 0] if table.shape[1] == 2 else np.arange(count) * 360 / count
            field = from_polar(gain_db - np.abs(table[:, -1]))  # some write the attenuation with a minus sign
            if is_vertical:
                angle_deg = angle_deg + 90
            cut = build_pattern(text.name, angle_deg, np.full(count, frequency_hz), field, False)
            view = View(Plane("phi", 0.0) if is_vertical else AZIMUTH, "", "gain" if gain else "relative")
            patterns[f"{text.stem} ({view.plane})" if is_vertical else text.stem] = replace(cut, view=view)
    if not patterns:
        raise text.error(0, "no cut was found")
    return patterns


def msi_text(keywords: Mapping[str, str], horizontal_db: Floats, vertical_db: Floats) -> str:
    """The levels are 360 each, by phi and by theta, relative to the peak."""
    lines = [f"{key} {' '.join(value.split())}" for key, value in keywords.items()]
    for title, level_db in (("HORIZONTAL", horizontal_db), ("VERTICAL", np.roll(vertical_db, -90))):
        lines += [f"{title} 360", *(f"{angle} {min(max(-own, 0), 99.99):z.2f}" for angle, own in enumerate(level_db))]
    return "\r\n".join(lines) + "\r\n"
