"""MDIF, as ADS, AWR, scikit-rf and PyChamber write it: VAR lines, then BEGIN, a % line of names, rows, and END.

Names are n21x and n21y, or S[2,1](complex). An option line is as in Touchstone, or inside AC( ).
"""

from __future__ import annotations

import re

import numpy as np

from butlerlab.model.units import FREQUENCY_UNITS
from butlerlab.storage.content import Content
from butlerlab.storage.formats.families import Member, content_of
from butlerlab.storage.formats.lines import Text
from butlerlab.storage.formats.touchstone import from_pairs
from butlerlab.storage.tables.headings import parse

SIGNATURE = re.compile(r"^\s*BEGIN[ \t]+\S+[ \t]*\n(?:\s*[!#].*\n)*\s*%[ \t]*f", re.IGNORECASE | re.MULTILINE)
_VARIABLE = re.compile(r'(?i)VAR\s+([^=(]+?)\s*(?:\(\w+\))?\s*=\s*"?(.*?)"?$')


def read(text: Text) -> Content:
    text.rows = [row for row in text.rows if not re.match(r"(?i)!|REM\b", row[1])]
    members, variables, start = [], dict[str, str](), None
    for row, (_, line) in enumerate(text.rows):
        if line[0] not in "VvBbEe":
            continue
        if match := _VARIABLE.match(line):
            variables[match[1]] = match[2]
        elif line.upper().startswith("BEGIN"):
            start = row
        elif line.upper().startswith("END") and start is not None:
            if (member := _block(text, start, row, dict(variables))).terms:
                members.append(member)
            start = None
    if start is not None:
        raise text.error(len(text.rows), "the file ends inside a block")
    return content_of(text, members)


def _block(text: Text, start: int, end: int, variables: dict[str, str]) -> Member:
    options, names, numbers = list[str](), list[str](), list[float]()
    for row in range(start + 1, end):
        line = text.line(row)
        if line.startswith("#"):
            options += re.findall(r"[\w.]+", line.lower())
        elif line[0] in "+-.0123456789":
            numbers += text.numbers(row)
        else:
            names += line.lstrip("%").split()
    starts = np.cumsum([0, *(2 if re.search(r"(?i)\((complex|3)\)$", name) else 1 for name in names)])
    if not numbers or not names or len(numbers) % starts[-1]:
        raise text.error(end, f"the block above needs {starts[-1]} numbers for each frequency")
    table = np.array(numbers).reshape(-1, starts[-1])
    form = next((word for word in options if word in ("ri", "ma", "db")), "ri")
    terms = {}
    is_last_a_pair = np.diff(starts)[-1] == 2
    for name, column in zip(names if is_last_a_pair else names[:-1], starts, strict=False):
        numbered = re.fullmatch(r"(?i)n(?:(\d)(\d)|(\d+)_(\d+))x", name)
        term = [own for own in numbered.groups() if own] if numbered else parse(0, name).term
        if term and "".join(term).isdecimal() and not {"y", "z", "h", "g"} & {*options}:
            terms[int(term[0]), int(term[1])] = from_pairs(table[:, column], table[:, column + 1], form)
    scale = next((FREQUENCY_UNITS[word] for word in options if word in FREQUENCY_UNITS), 1.0)
    ohms = re.search(r"\br (\d+\.?\d*)", " ".join(options))
    return Member(variables, table[:, 0] * scale, terms, float(ohms[1]) if ohms else 50.0)
