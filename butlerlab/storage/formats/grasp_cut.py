"""GRASP cuts (.cut): a line of text; V_INI V_INC V_NUM C ICOMP ICUT NCOMP; then fields whose square is the gain.

ICUT is 1 for a polar cut at phi = C, and 2 for a conical one at theta = C. A C that comes again starts another set,
such as another frequency, which the file does not state.
"""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.storage.formats.lines import Text, complexes
from butlerlab.storage.samples import Patterns, Samples

_REAL = r"[-+]?\d*\.\d*(?:[eE][-+]?\d+)?"
_HEAD = re.compile(rf"\s*{_REAL}\s+{_REAL}\s+\d+\s+{_REAL}\s+-?\d\s+[12]\s+[23]\s*")
SIGNATURE = re.compile(rf"\A(?:.*\n){{1,4}}?{_HEAD.pattern}\n\s*(?:{_REAL}\s+){{4}}")
_COMPONENTS = {1: ("theta", "phi"), 2: ("rhc", "lhc"), 3: ("co", "cross")}


def read(text: Text) -> Patterns:
    row, parts = 0, []
    seen: Counter[tuple[float, float]] = Counter()
    while row < len(text.rows):
        if not _HEAD.fullmatch(text.line(row)):
            row += 1  # the line of text, which may be empty
        first_deg, step_deg, count, fixed_deg, components, kind, columns = text.numbers(row, 7)
        if abs(components) not in _COMPONENTS:
            raise InputError(f"{text.name} has ICOMP {components:g}. Export theta and phi, circular, or co and cross.")
        table = text.table(row + 1, int(count), 2 * int(columns))
        fields = dict(zip(_COMPONENTS[abs(int(components))], complexes(table, (0, 2)), strict=True))
        along_deg, at_deg = first_deg + step_deg * np.arange(len(table)), np.full(len(table), fixed_deg)
        theta_deg, phi_deg = (along_deg, at_deg) if kind == 1 else (at_deg, along_deg)
        seen[kind, fixed_deg] += 1
        samples = Samples(theta_deg, phi_deg, np.full(len(table), np.nan), fields, True, "gain", True)
        parts.append((f"{text.stem} set {seen[kind, fixed_deg]}", samples))
        row += 1 + len(table)
    return text.gathered(parts)
