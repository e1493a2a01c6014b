"""Path tables: one row for each path, or typed as a matrix of ports against antennas."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from butlerlab.model.data import NO_FREQUENCY, Connection, Finding, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError, OtherLabels
from butlerlab.model.units import FREQUENCY_UNITS, UNKNOWN, Complexes, Floats, from_polar
from butlerlab.storage.names import resolve_label
from butlerlab.storage.tables.columns import Columns, Doubt
from butlerlab.storage.tables.grid import BLANKS, Grid
from butlerlab.storage.tables.headings import Column, part_of, words_of
from butlerlab.storage.tables.values import combine, frequencies, owners

_NUMBER = r"[-+]?\d+(?:MARK\d+)?(?:e[-+]?\d+)?"


def _connection(
    name: str, path: tuple[str, str], frequency_hz: Floats, values: Complexes, has_phase: bool, has_gain: bool
) -> Connection:
    s = np.full((len(values), 2, 2), UNKNOWN)
    s[:, 1, 0] = values
    masks = {"has_phase": np.full((2, 2), has_phase), "has_gain": np.full((2, 2), has_gain)}
    return Connection(f"{name} ({'-'.join(path)})", path, Sweep.of(frequency_hz, s, **masks))


def _labels(columns: Columns, role: str, side: tuple[str, ...], design: Design) -> np.ndarray:
    """For each row, its place along this side of the design."""
    column = columns.find(role)
    assert column is not None
    texts, codes = columns.table.texts(column.index)
    labels = [resolve_label(text, design, side) for text in texts]
    for place in (place for place, label in enumerate(labels) if label not in side):
        problem = f"{texts[place][:40]!r} is none of {', '.join(side)}. Correct it, or choose another design."
        raise OtherLabels(str(columns.table.error(int(np.argmax(codes == place)), problem)))
    return np.asarray(np.array([side.index(str(label)) for label in labels])[codes])


def _of_paths(columns: Columns) -> list[Column]:
    owner = owners(columns.values)
    for column in columns.values:
        own = owner.get(column.index, column)
        if own.is_reflection or own.loss == "isolation" or not column.part:
            columns.put(column.left_out("no figure of a path"))
    return columns.values


def read_long(columns: Columns, design: Design) -> list[Connection]:
    table, frequency, offered = columns.table, columns.find("frequency"), columns.values
    if not (quantities := _of_paths(columns)):
        if not offered:
            raise InputError(f"{table.name} needs the columns gain_db and phase_deg. Name them so.")
        remedy = dict(zip((own.index for own in offered), ("gain_db", "phase_deg"), strict=False))
        raise Doubt("no column says that it is the gain or the phase", remedy)
    frequency_hz = frequencies(columns, frequency) if frequency else np.zeros(len(table))
    found = combine(columns, quantities)
    ports, antennas = (
        _labels(columns, "port", design.ports, design),
        _labels(columns, "antenna", design.antennas, design),
    )
    connections = []
    for rows in pd.Series(ports).groupby([ports, antennas], sort=False).indices.values():
        path = design.ports[ports[rows[0]]], design.antennas[antennas[rows[0]]]
        axis, firsts, places = np.unique(frequency_hz[rows], return_index=True, return_inverse=True)
        values = found.values[rows[firsts]]
        for again in np.flatnonzero(
            ~np.isclose(found.values[rows], values[places], rtol=1e-12, atol=0, equal_nan=True)
        )[:1]:
            line = table.line(rows[firsts[places[again]]])
            raise table.error(rows[again], f"{'-'.join(path)} already stands in line {line}. Keep one of them.")
        if (known := ~np.isnan(values)).any():
            axis = axis[known] if frequency else NO_FREQUENCY
            connections.append(_connection(table.name, path, axis, values[known], found.has_phase, found.has_gain))
    return connections


def _quantities(text: str) -> list[str]:
    """'deg' and 'db', in the order in which the text mentions them."""
    same = {"level": "db", "magnitude": "db", "phase": "deg"}
    parts = (same.get(part_of([word]), part_of([word])) for word in words_of(re.sub(r"\d", " ", text)))
    return list(dict.fromkeys(part for part in parts if part in ("deg", "db")))


def _label_in(cell: str, design: Design) -> str | None:
    without = re.sub(r"(?i)phase|gain|level|(insertion )?loss|db|deg(rees)?|°|\([^)]*\)|\[[^]]*\]", "", cell[:80])
    return resolve_label(without, design)


def read_matrix(grids: list[Grid], design: Design, notes: list[Finding]) -> list[Connection] | None:
    """Ports across and antennas down, or the other way round. None if the file is no such matrix.

    A cell holds a phase, a gain or both. Which is which is told by the cell's units, or by the nearest heading.
    """
    found: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    texts = [comment for grid in grids for comment in grid.comments]
    for grid in grids:
        across: list[tuple[str | None, str]] = []
        title, down = " ".join(grid.comments), None
        for number, cells in grid.rows[:2000]:
            labels = [_label_in(cell, design) for cell in cells[:200]]
            numbers = [] if not across else _numbers(cells, labels, across)
            named = {*labels} - {None}
            if len(named) >= 2 and len({name in design.ports for name in named}) == 1 and not numbers:
                filled = [*labels]
                for index in range(1, len(filled)):  # a merged heading covers the empty cells after it
                    filled[index] = filled[index] if cells[index] else filled[index - 1]
                across, down = list(zip(filled, cells, strict=False)), None
                title = cells[0] if _quantities(cells[0]) and not labels[0] else title
            elif not numbers:
                texts.append(" ".join(cells))
                if across and sum(bool(_quantities(cell)) for cell in cells) > 1:
                    across = [(label, f"{text} {cell}") for (label, text), cell in zip(across, cells, strict=False)]
                elif _quantities(" ".join(cells)):
                    title = " ".join(cells)
            elif not {"return", "isolation", "vswr"} & {*words_of(" ".join([title, *cells[: numbers[0][0]]]))}:
                lead = " ".join(cells[: numbers[0][0]])
                down = next(filter(None, labels), down if _quantities(lead) else None)
                for index, values in numbers:
                    label, heading = across[index]
                    if down is None or (down in design.ports) == (label in design.ports):
                        raise OtherLabels(
                            f"{grid.name}, line {number}: {lead[:40]!r} is not a row of design {design.name}. "
                            "Correct it, or choose another design."
                        )
                    hints = (_quantities(text) for text in (cells[index], heading, lead, title))
                    kinds = next((h for h in hints if len(h) == len(values)), ["first", "second"][: len(values)])
                    path = (down, str(label)) if down in design.ports else (str(label), down)
                    if not values or len(values) != len(kinds) or found[path].keys() & {*kinds}:
                        raise InputError(
                            f"{grid.name}, line {number}: cannot tell what {cells[index][:40]!r} is. "
                            "Write plain numbers, and head each block, row or column 'phase' or 'gain'."
                        )
                    found[path].update(zip(kinds, values, strict=True))
                    said = words_of(" ".join([heading, lead, title]))
                    if "loss" in said and "return" not in said and "db" in kinds:
                        found[path]["db"] = -abs(found[path]["db"])
    if not found:
        return None
    _name_by_spread(grids[0].name, found, notes)
    stated = {
        float(value.replace(",", ".")) * FREQUENCY_UNITS[unit.lower()]
        for value, unit in re.findall(r"(?i)(\d{1,12}(?:[.,]\d+)?) ?([kmg]hz)", " ".join(texts))
    }
    axis = np.round([*stated], 4) if len(stated) == 1 else NO_FREQUENCY
    return [
        _connection(grids[0].name, path, axis, from_polar([v.get("db", 0)], [v.get("deg", 0)]), "deg" in v, "db" in v)
        for path, v in found.items()
    ]


def _numbers(
    cells: list[str], labels: list[str | None], across: list[tuple[str | None, str]]
) -> list[tuple[int, list[float]]]:
    """The numbers in each cell under a label; none for a cell that cannot be read. Brackets hold a printed error."""
    numbers = []
    for index, (cell, own, (label, _)) in enumerate(zip(cells, labels, across, strict=False)):
        text = re.sub(r"\([^)]*\)", " ", cell[:80].lower())
        pattern = _NUMBER.replace("MARK", r"\." if "." in text else ",")
        if label and not own and cell.lower() not in BLANKS:
            readable = not re.sub(pattern + r"|db|deg|[°º\s,;/∠@']", "", text)
            numbers.append((index, [float(value.replace(",", ".")) for value in re.findall(pattern, text)] * readable))
    return numbers if any(values for _, values in numbers) else []


def _name_by_spread(name: str, found: dict[tuple[str, str], dict[str, float]], notes: list[Finding]) -> None:
    """Where nothing is headed, the phases are the numbers that spread over 60 or more."""
    spreads = {
        key: np.ptp(values) for key in ("first", "second") if (values := [v[key] for v in found.values() if key in v])
    }
    kinds = {key: "deg" if spread >= 60 else "db" for key, spread in spreads.items()}
    if len({*kinds.values()}) < len(kinds):
        raise InputError(f"{name}: cannot tell phase from gain. Write their units, or head the table 'phase, gain'.")
    for key, kind in kinds.items():
        meaning = "phase in degrees" if kind == "deg" else "gain in dB"
        notes.append(Finding("unit-assumed", f"{name}: the {key} number of a cell was taken as {meaning}.", "info"))
        for cell in found.values():
            if key in cell:
                cell[kind] = cell.pop(key)
    if not all(v.get("db", 0) < 300 and abs(v.get("deg", 0)) < 1e9 for v in found.values()):
        raise InputError(f"{name} holds a number that is too large for a gain or a phase. Correct it.")
