"""Tell what kind of data one file holds, and read it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from butlerlab.model.data import Connection, Finding, Pattern, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Sphere
from butlerlab.storage.formats.signatures import read_far_field
from butlerlab.storage.formats.touchstone import is_touchstone, read_touchstone
from butlerlab.storage.names import labels_in, resolve_label
from butlerlab.storage.tables.columns import Column, classify, find
from butlerlab.storage.tables.grid import Grid, is_numeric, is_workbook, read_grids
from butlerlab.storage.tables.paths import read_long, read_matrix
from butlerlab.storage.tables.patterns import read_patterns
from butlerlab.storage.tables.sweeps import read_sweep
from butlerlab.storage.tables.table import Table, find_table
from butlerlab.storage.text import plain, read_text

_OPTION_LINE = re.compile(r"(?i)[kmg]?hz\s+[syz]\s+(ri|ma|db)\b")


class Unrecognised(InputError):
    """The file is readable, but holds nothing that looks like a measurement."""


@dataclass
class Content:
    """Exactly one of `sweep`, `paths` and `patterns` is filled."""

    sweep: Sweep | None = None
    paths: list[Connection] = field(default_factory=list)
    patterns: dict[str, Pattern | Sphere] = field(default_factory=dict)
    notes: list[Finding] = field(default_factory=list)
    simulated: bool = False


def _of_sweep(sweep: Sweep) -> Content:
    return Content(sweep, notes=list(sweep.notes), simulated=sweep.simulated)


def read_file(path: Path, design: Design) -> Content:
    if is_touchstone(path):
        return _of_sweep(read_touchstone(path))
    notes: list[Finding] = []
    if not is_workbook(path) and (patterns := read_far_field(path, plain(read_text(path)), notes)):
        return Content(patterns=patterns, notes=notes)
    grids = read_grids(path)
    if any(_OPTION_LINE.match(comment) for grid in grids for comment in grid.comments):
        return _of_sweep(read_touchstone(path))
    return read_cells(grids, path.stem, design)


def read_cells(grids: list[Grid], stem: str, design: Design) -> Content:
    content = Content()
    failure: InputError | None = None
    for grid in grids:
        try:
            table = find_table(grid)
        except InputError as error:  # a matrix is no regular table, so that reader still gets its turn
            failure = failure or error
            continue
        if table and not _is_matrix(table, design) and _read_table(table, stem, design, content):
            if "simulated" in table.header:
                content.simulated = "true" in map(str.lower, table.texts(table.header.index("simulated")))
            if others := [g.name for g in grids if g is not grid and len(g.rows) > 3]:
                content.notes.append(Finding("file-skipped", f"Only {grid.name} was read, not {others[0]}."))
            return content
    content.paths = read_matrix(grids, design, content.notes) or []
    if content.paths:
        return content
    raise failure or Unrecognised(
        f"{grids[0].name if grids else stem} holds no sweep, path table or pattern that can be recognised. Name its "
        "columns, like frequency_hz,S21_db,S21_deg or port,antenna,frequency_hz,gain_db,phase_deg or angle_deg,gain_db."
    )


def _is_matrix(table: Table, design: Design) -> bool:
    """Both its rows and its columns are headed by the design's labels."""
    across = sum(bool(labels_in(heading, design)) for heading in table.header)
    return across > 1 and any(resolve_label(cell, design) for _, cells in table.rows[:4] for cell in cells)


def _read_table(table: Table, stem: str, design: Design, content: Content) -> bool:
    columns = classify(table)
    roles = {column.role for column in columns}
    if not roles & {"frequency", "angle", "theta", "elevation", "port", "antenna"}:
        columns = _guess_columns(table, columns, content.notes)
        roles = {column.role for column in columns}
    if {"port", "antenna"} <= roles:
        content.paths = read_long(table, columns, design, content.notes)
        return bool(content.paths)
    if roles & {"angle", "theta", "elevation"}:
        content.patterns = read_patterns(table, columns, stem, content.notes)
    elif (frequency := find(columns, "frequency")) and not roles & {"port", "antenna"}:
        content.sweep = read_sweep(table, columns, frequency)
        content.notes += content.sweep.notes
    return bool(content.patterns or content.sweep)


def _guess_columns(table: Table, columns: list[Column], notes: list[Finding]) -> list[Column]:
    """Without a heading that tells, the first column is an angle, or a frequency if it is in the millions."""
    if (
        len(columns) < 2
        or len(table.rows) < 3
        or not all(is_numeric(text) for text in table.texts(columns[0].index)[-1:])
    ):
        return []
    first, *rest = columns
    values = table.numbers(first.index, complete=True)
    if values.min() < 1e5 and (np.ptp(values) < 20 or np.abs(values).max() > 1080):
        return []
    if not any(table.header):
        if len(rest) > 2 or not all(table.holds_numbers(column.index) for column in rest):
            return []
        if len(rest) == 2:
            if np.nanmax(np.abs(table.numbers(rest[0].index)), initial=0) <= 1:
                return []  # real and imaginary parts, or magnitude and phase: nothing tells
            notes.append(
                Finding("unit-assumed", f"{table.name} has no heading. Its values were taken as dB and degrees.")
            )
        rest = [replace(column, role="value", part=part) for column, part in zip(rest, ("", "deg"), strict=False)]
    return [replace(first, role="frequency" if values.min() >= 1e5 else "angle"), *rest]
