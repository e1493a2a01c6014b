"""Traces one below the other, each under its own heading, as ADS and CST export them. They become one table."""

from __future__ import annotations

import re
from collections import defaultdict

from butlerlab.model.errors import InputError
from butlerlab.storage.tables.grid import Grid, Row, is_numeric, rows_of, separator_of

_HEADING = re.compile(r'^[ \t]*(#?)[ \t]*"?freq.*$', re.IGNORECASE | re.MULTILINE)
_PARAMETERS = re.compile(r"^#Parameters = \{(.*)\}", re.MULTILINE)
_LARGEST = 32 << 20


def read_blocks(name: str, content: str) -> Grid | None:
    """None unless it has several different headings over frequency, or CST's, which stand behind a #."""
    if len(content) > _LARGEST or not _HEADING.search(content, 0, 4096):
        return None
    headings = [*_HEADING.finditer(content)]
    if len({own[0] for own in headings}) < 2 and not re.match(r'\s*#"', headings[0][0]):
        return None
    parameters = _PARAMETERS.findall(content)
    header: list[str] = []
    rows: dict[str, dict[int, str]] = defaultdict(dict)
    lines: dict[str, int] = {}
    for place, heading in enumerate(headings):
        end = headings[place + 1].start() if place + 1 < len(headings) else len(content)
        text = heading[0].strip().lstrip("#") + content[heading.end() : end]
        first_line = content.count("\n", 0, heading.start()) + 1
        (_, names), *body = rows_of(text, first_line, separator_of(text.split("\n", 40)[:40]))
        names, body = _trimmed(names), [Row(line, _trimmed(cells)) for line, cells in body if len(_trimmed(cells)) > 1]
        body = [row for row in body if not row.cells[0].upper().startswith("BEGIN")]
        if not body:
            return None
        if header and names[0].lower() != header[0].lower():
            raise InputError(f"{name}, line {first_line}: this trace is over {names[0]}. Export all over {header[0]}.")
        variation = f" - {_varied(parameters, place)}" if len({*parameters}) > 1 else ""
        start, header = max(len(header), 1), (header or names[:1]) + [own + variation for own in names[1:]]
        for line, cells in body:
            if len(cells) != len(names) or not is_numeric(cells[0]):
                raise InputError(f"{name}, line {line}: this is no row of {len(names)} numbers. Export the file again.")
            rows[cells[0]] = dict(enumerate(cells[1:], start)) | rows[cells[0]]
            lines.setdefault(cells[0], line)
    wide = [
        Row(lines[key], [key, *(own.get(index, "") for index in range(1, len(header)))]) for key, own in rows.items()
    ]
    return Grid(name, [Row(1, header), *wide])


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place for place, cell in enumerate(cells, 1) if cell), default=0)]


def _varied(parameters: list[str], place: int) -> str:
    """Those of this trace that not all traces share, as HFSS would write them."""
    sets = [{own.strip() for own in text.split(";")} for text in parameters]
    own = sets[min(place, len(sets) - 1)] - set.intersection(*sets)
    return " ".join("{}='{}'".format(*pair.partition("=")[::2]) for pair in sorted(own))
