"""Tell what kind of data one file holds, and read it."""

from __future__ import annotations

import re
from pathlib import Path

from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.storage.content import Content
from butlerlab.storage.formats.blocks import read_blocks
from butlerlab.storage.formats.signatures import read_signed
from butlerlab.storage.formats.touchstone import is_touchstone, read_touchstone
from butlerlab.storage.names import labels_in, resolve_label
from butlerlab.storage.tables.columns import Stated
from butlerlab.storage.tables.grid import Grid, grid_of, is_workbook, read_grids
from butlerlab.storage.tables.paths import read_matrix
from butlerlab.storage.tables.reading import read_table
from butlerlab.storage.tables.table import Table, find_table
from butlerlab.storage.text import plain, read_text

_OPTION_LINE = re.compile(r"(?i)[kmg]?hz\s+[syz]\s+(ri|ma|db)\b")


class Unrecognised(InputError):
    """The file is readable, but holds nothing that looks like a measurement."""


def read_file(path: Path, design: Design, columns: Stated | None = None) -> Content:
    if is_touchstone(path):
        return Content.of_sweep(read_touchstone(path))
    if is_workbook(path):
        return read_cells(read_grids(path), path.stem, design, columns)
    text = plain(read_text(path))
    if content := read_signed(path, text):
        return content
    grid = read_blocks(str(path), text) or grid_of(str(path), text)
    if any(_OPTION_LINE.match(comment) for comment in grid.comments):
        return Content.of_sweep(read_touchstone(path))
    return read_cells([grid], path.stem, design, columns)


def read_cells(grids: list[Grid], stem: str, design: Design, columns: Stated | None = None) -> Content:
    failure: InputError | None = None
    for grid in grids:
        try:
            table = find_table(grid)
        except InputError as error:  # a matrix is no regular table, so that reader still gets its turn
            failure = failure or error
            continue
        if table and not _is_matrix(table, design) and (content := read_table(table, stem, design, columns or {})):
            if others := [g.name for g in grids if g is not grid and len(g.rows) > 3]:
                content.notes.append(Finding("file-skipped", f"Only {grid.name} was read, not {others[0]}."))
            return content
    content = Content()
    content.paths = read_matrix(grids, design, content.notes) or []
    if content.paths:
        return content
    raise failure or Unrecognised(
        f"{grids[0].name if grids else stem} holds no sweep, path table or pattern that can be recognised. Say what "
        "its columns are, like --columns angle_deg,gain_db or frequency_hz,S21_db,S21_deg."
    )


def _is_matrix(table: Table, design: Design) -> bool:
    """Both its rows and its columns are headed by the design's labels."""
    across = sum(bool(labels_in(heading, design)) for heading in table.header)
    return across > 1 and any(resolve_label(cell, design) for _, cells in table.head[:4] for cell in cells)
