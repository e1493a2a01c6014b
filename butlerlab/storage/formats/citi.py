"""CITIfile: VAR and DATA lines, the values of each VAR as a list or in segments, and a block for each DATA.

The last VAR runs fastest. scikit-rf's reader knows no segments and needs every term, and VNAs write both.
"""

from __future__ import annotations

import itertools
import math
import re

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, Floats
from butlerlab.storage.content import Content
from butlerlab.storage.formats.families import Member, content_of
from butlerlab.storage.formats.lines import Text
from butlerlab.storage.formats.touchstone import from_pairs
from butlerlab.storage.tables.headings import parse

SIGNATURE = re.compile(r"^\s*CITIFILE\s+A\.", re.IGNORECASE | re.MULTILINE)
_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}
_MOST_POINTS = 10_000_000


def read(text: Text) -> Content:
    text.rows = [(number, line.replace(",", " ") if line[0] in "+-.0123456789" else line) for number, line in text.rows]
    variables: dict[str, int] = {}
    axes: list[Floats] = []
    waiting: list[list[str]] = []
    terms: dict[tuple[int, int], Complexes] = {}
    for row, (_, line) in enumerate(text.rows):
        keyword, *words = line.upper().split() or [""]
        if keyword == "VAR" and len(words) == 3 and words[2].isdecimal():
            variables[line.split()[1]] = int(words[2])
        elif keyword == "DATA" and len(words) > 1:
            waiting.append(words)
        elif keyword == "VAR_LIST_BEGIN":
            axes.append(text.table(row + 1, text.numeric_rows(row + 1), 1)[:, 0])
        elif keyword == "SEG_LIST_BEGIN":
            axes.append(np.empty(0))
        elif keyword == "SEG" and axes:
            text.rows[row] = text.rows[row][0], " ".join(words)
            start, stop, count = text.numbers(row, 3)
            axes[-1] = np.append(axes[-1], np.linspace(start, stop, int(np.clip(count, 0, _MOST_POINTS))))
        elif keyword == "BEGIN" and waiting:
            *name, form = waiting.pop(0)
            if (term := _term("".join(name))) and form in _FORMS:
                table = text.table(row + 1, math.prod(variables.values()), 2)
                terms.setdefault(term, from_pairs(table[:, 0], table[:, 1], _FORMS[form]))
    if waiting:
        raise text.error(len(text.rows), f"the file ends before the values of {waiting[0][0]}")
    names = [*variables]
    over_frequency = next((place for place, name in enumerate(names) if parse(0, name).role == "frequency"), None)
    if over_frequency is None or [len(axis) for axis in axes[: len(names)]] != [*variables.values()]:
        raise InputError(f"{text.name} does not list its frequencies. Export it again, with them.")
    grids = {term: np.moveaxis(own.reshape(*variables.values()), over_frequency, -1) for term, own in terms.items()}
    frequency_hz, _ = axes.pop(over_frequency), names.pop(over_frequency)
    members = [
        Member(
            {name: f"{axis[index]:g}" for name, axis, index in zip(names, axes, place, strict=False)},
            frequency_hz,
            {term: own[place] for term, own in grids.items()},
        )
        for place in itertools.product(*(range(variables[name]) for name in names))
    ]
    return content_of(text, members)


def _term(name: str) -> tuple[int, int] | None:
    """A lone trace is called just S."""
    term = ("1", "1") if name == "S" else parse(0, name).term
    return (int(term[0]), int(term[1])) if term and "".join(term).isdecimal() else None
