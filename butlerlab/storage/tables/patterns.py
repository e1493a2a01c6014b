"""Patterns from tables: long, wide, two bare columns, and the cuts and spheres of CST and HFSS."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from butlerlab.model.data import NO_FREQUENCY, Finding, Pattern
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Sphere
from butlerlab.model.units import Floats
from butlerlab.storage.names import polarisation_of
from butlerlab.storage.samples import Samples, gather
from butlerlab.storage.tables.columns import Column, combine, find, frequencies, words_of
from butlerlab.storage.tables.table import Table

_MOST_PATTERNS = 64


def _angle(table: Table, column: Column | None) -> Floats | None:
    if column is None:
        return None
    values = table.numbers(column.index, complete=True)
    if {"rad", "radians"} & {*words_of(table.header[column.index])}:
        values = np.asarray(np.round(np.degrees(values), 2), dtype=float)
    if np.any(np.abs(values) > 1080):
        raise table.error(int(np.abs(values).argmax()), "this is too large for an angle. Name the columns.")
    return values


class _Directions:
    """Theta and phi of each row, from the columns or else from a value's own heading."""

    def __init__(self, table: Table, columns: list[Column], notes: list[Finding]) -> None:
        self._phi, self._theta, elevation = (
            _angle(table, find(columns, own)) for own in ("angle", "theta", "elevation")
        )
        self._count = len(table.rows)
        has_own_phi = any(column.phi_deg is not None for column in columns)
        if self._theta is None and elevation is not None:
            self._theta = 90 - elevation
        elif self._phi is None and not has_own_phi:
            message = f"{table.name} is a cut over theta that names no phi, so its angle is taken as azimuth."
            notes.append(Finding("theta-cut", message, "info"))
            self._phi, self._theta = self._theta, None

    def of(self, column: Column) -> tuple[Floats, Floats]:
        theta_deg = np.full(self._count, 90.0 if column.theta_deg is None else column.theta_deg)
        phi_deg = np.full(self._count, column.phi_deg or 0.0)
        return theta_deg if self._theta is None else self._theta, phi_deg if self._phi is None else self._phi


def _levels(table: Table, columns: list[Column], notes: list[Finding]) -> list[Column]:
    """The columns that are a pattern's. A reflection is none, and nor is a design variable."""
    values = [column for column in columns if column.role == "value"]
    kept = [
        column for column in values if not column.is_aside and (not column.term or column.term[0] != column.term[1])
    ]
    if any(column.term == (2, 1) for column in kept):
        kept = [column for column in kept if column.term != (1, 2)]
    if aside := [repr(table.header[column.index]) for column in values if column.is_aside]:
        notes.append(
            Finding("extra-columns", f"{table.name}: {', '.join(aside[:4])} is no pattern, and was left out.", "info")
        )
    return kept


def _groups(values: list[Column]) -> list[list[Column]]:
    """The columns of one quantity. A bare phase belongs to the level before it."""
    several_terms = len({column.term for column in values} - {None}) > 1
    groups: dict[Column, list[Column]] = defaultdict(list)
    key = Column(0, "value")
    for column in values:
        term = "S{}{}".format(*column.term) if column.term and several_terms else ""
        column = replace(column, label=f"{column.label} {term}".strip())
        if column.label or column.frequency_hz or column.polarisation or column.part not in ("deg", "rad", "im"):
            key = replace(column, index=0, part="", term=None, quantity="level", is_computed=False)
        groups[key].append(column)
    return [*groups.values()]


def _row_sets(table: Table, columns: list[Column]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each pattern's name and polarisation, as the rows state them, with its rows."""
    by, by_polarisation = find(columns, "port") or find(columns, "antenna"), find(columns, "polarisation")
    stated = (table.texts(own.index) if own else [""] * len(table.rows) for own in (by, by_polarisation))
    sets: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, (name, polarisation) in enumerate(zip(*stated, strict=True)):
        sets[name, polarisation].append(row)
    for (name, word), rows in sets.items():
        polarisation = polarisation_of(word)
        yield f"{name.lstrip(chr(39))} {'' if polarisation else word}".strip(), polarisation, np.array(rows)


def read_patterns(table: Table, columns: list[Column], stem: str, notes: list[Finding]) -> dict[str, Pattern | Sphere]:
    directions, frequency = _Directions(table, columns, notes), find(columns, "frequency")
    frequency_hz = frequencies(table, frequency, notes) if frequency else np.repeat(NO_FREQUENCY, len(table.rows))
    groups, row_sets = _groups(_levels(table, columns, notes)), [*_row_sets(table, columns)]
    is_alone = len({group[0].label for group in groups}) == 1
    parts: dict[str, list[Samples]] = defaultdict(list)
    for group in groups:
        first, (field, has_phase, has_gain) = group[0], combine(table, group)
        if not has_gain:
            raise InputError(f"{table.name}: {table.header[first.index]!r} is a phase without a level. Add the level.")
        axis = frequency_hz if first.frequency_hz is None else np.full(len(field), round(first.frequency_hz, 4))
        theta_deg, phi_deg = directions.of(first)
        is_name = any(character.isdigit() for character in first.label)
        for name, polarisation, rows in row_sets:
            title = f"{name} {first.label if not is_alone or (is_name and not name) else ''}".strip() or stem
            polarisation = polarisation or first.polarisation
            place = theta_deg[rows], phi_deg[rows], axis[rows]
            parts[title].append(
                Samples(*place, {polarisation: field[rows]}, has_phase, first.quantity, first.is_computed)
            )
    if not 0 < len(parts) <= _MOST_PATTERNS:
        raise InputError(f"{table.name} must hold from 1 to 64 patterns. Name its columns, like angle_deg and gain_db.")
    return {
        title: gather(table.name if len(parts) == 1 else f"{table.name} ({title})", _joined(own))
        for title, own in parts.items()
    }


def _joined(parts: list[Samples]) -> Samples:
    """Beside polarisations that are named, a level that names none is their total. A total needs no phase."""
    if any(name for part in parts for name in part.fields):
        parts = [replace(part, fields={name or "total": own for name, own in part.fields.items()}) for part in parts]
    return Samples.joined([replace(part, has_phase=part.has_phase or "total" in part.fields) for part in parts])
