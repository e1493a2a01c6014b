"""The small tables that go with measurements: an antenna's gain, and which file is which path."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.model.units import Floats
from butlerlab.storage.tables.columns import Columns
from butlerlab.storage.tables.grid import read_grids, rows_of
from butlerlab.storage.tables.table import find_table
from butlerlab.storage.tables.values import frequencies


def read_gain_table(path: Path) -> tuple[Floats, Floats]:
    """Rising frequencies, and the gain in dBi at each."""
    table = find_table(read_grids(path)[0])
    columns = Columns(table, {}) if table else None
    used = [column for column in columns or () if not column.why]
    if table is None or columns is None or len(used) != 2:
        raise InputError(f"{path} must have two columns, like frequency_hz,gain_dbi.")
    axis, gain = used[::-1] if used[1].role == "frequency" else used
    frequency_hz, gain_dbi = frequencies(columns, axis), table.numbers(gain.index, complete=True)
    if np.abs(gain_dbi).max() > 100:
        raise InputError(f"{path}: the gain must be in dBi.")
    return np.sort(frequency_hz), gain_dbi[np.argsort(frequency_hz)]


def read_assignment(path: Path) -> dict[str, str]:
    """Each file's two ends as 'P1:Ant1', or the one word in its port column."""
    grid, names = read_grids(path)[0], ("file", "port", "antenna")
    later = rows_of(grid.rest.text[grid.rest.start :], grid.rest.line, grid.rest.separator) if grid.rest else []
    rows = [cells for _, cells in grid.rows + later]
    for start, cells in enumerate(rows):
        heading = [cell.lower() for cell in cells]
        if set(names) <= set(heading):
            picked = [[(row + [""] * len(cells))[heading.index(name)] for name in names] for row in rows[start + 1 :]]
            return {
                file: ":".join(filter(None, ends)) for file, *ends in picked if any(ends) and file.lower() != "file"
            }
    raise InputError(f"{path} needs a heading with the columns {', '.join(names)}. Add it.")
