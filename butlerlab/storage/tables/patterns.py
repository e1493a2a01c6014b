"""Patterns from tables: long, wide, two bare columns, and the cuts and spheres of CST and HFSS."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from butlerlab.model.data import NO_FREQUENCY, Finding
from butlerlab.model.errors import InputError
from butlerlab.model.units import Floats
from butlerlab.storage.names import polarisation_of
from butlerlab.storage.samples import Patterns, Samples, gather
from butlerlab.storage.tables.columns import Columns, Doubt
from butlerlab.storage.tables.headings import AXES, Column
from butlerlab.storage.tables.values import angles, combine, frequencies, owners

_MOST_PATTERNS = 64
_BEAM = re.compile(
    r"(?i)(p|port|in|input|b|beam|a|ant|antenna|el|element|out|output)[ _#]?[-+]?\d|.*\b(beam|meas|sim|plane)"
)


class _Directions:
    """Theta and phi of each row, from the columns or else from a value's own heading."""

    def __init__(self, columns: Columns) -> None:
        self._phi, self._theta, elevation = (angles(columns, columns.find(own)) for own in AXES[1:])
        self._count = len(columns.table)
        has_own_phi = any(column.phi_deg is not None for column in columns)
        if self._theta is None and elevation is not None:
            self._theta = 90 - elevation
        elif self._phi is None and not has_own_phi:
            message = f"{columns.table.name} is a cut over theta that names no phi, so its angle is taken as azimuth."
            columns.notes.append(Finding("theta-cut", message, "info"))
            self._phi, self._theta = self._theta, None

    def of(self, column: Column) -> tuple[Floats, Floats]:
        theta_deg = np.broadcast_to(90.0 if column.theta_deg is None else column.theta_deg, self._count)
        phi_deg = np.broadcast_to(column.phi_deg or 0.0, self._count)
        return theta_deg if self._theta is None else self._theta, phi_deg if self._phi is None else self._phi


def _strike_others(columns: Columns) -> None:
    """A match is no pattern. Nor, beside a level that says it is one, is a column with only a name."""
    owner, values = owners(columns.values), columns.values
    has_forward = any(column.term == ("2", "1") for column in values)
    for column in values:
        own = owner.get(column.index, column)
        if own.is_reflection or own.loss == "isolation" or (has_forward and own.term == ("1", "2")):
            columns.put(column.left_out("no pattern"))
    levels = [column for column in columns.values if column.slot != "phase"]
    names = {column.label for column in levels}
    has_plain = any(not column.label for column in levels)
    has_known = any(column.part or _BEAM.match(column.label) for column in levels)
    for column in (own for own in columns.values if own.index not in columns.stated):
        is_placed = (
            column.frequency_hz or column.polarisation or column.phi_deg is not None or _BEAM.match(column.label)
        )
        if has_known and not (column.part or is_placed):
            columns.put(column.left_out("neither a level nor a beam's name"))
        elif has_plain and column.label and not is_placed and (column.loss or column.part in ("field", "power")):
            columns.put(column.left_out("another quantity"))
        elif column.slot == "phase" and levels and column.label and column.label not in names:
            columns.put(column.left_out("the phase of no level"))


def _has_several_terms(values: list[Column]) -> bool:
    return len({column.term for column in values} - {None}) > 1


def _term(column: Column) -> str:
    return "S{}{}".format(*column.term) if column.term else ""


def _groups(values: list[Column]) -> list[list[Column]]:
    """The columns of one quantity."""
    several_terms = _has_several_terms(values)
    groups: dict[tuple[object, ...], list[Column]] = defaultdict(list)
    owner = owners(values)
    for column in sorted(values, key=lambda own: own.index in owner):
        own = owner.get(column.index, column)
        term = _term(own) if several_terms else ""
        groups[own.label, term, own.frequency_hz, own.polarisation, own.theta_deg, own.phi_deg].append(column)
    return [*groups.values()]


def _varies_between_scans(columns: Columns, variable: Column) -> bool:
    """It differs among the rows that are at the first row's angle and frequency."""
    table = columns.table
    again = np.all([table.texts(own.index)[1] == 0 for own in columns if own.role in (*AXES, "port")], axis=0)
    return bool(table.texts(variable.index)[1][again].any())


def _require_few(columns: Columns, patterns: int) -> None:
    if patterns > _MOST_PATTERNS:
        raise InputError(f"{columns.table.name} holds more than {_MOST_PATTERNS} patterns. Split it, or see --columns.")


def _row_sets(columns: Columns) -> Iterator[tuple[str, str, np.ndarray | slice]]:
    """Each pattern's name and polarisation, as the rows state them, with its rows."""
    by = [own for own in (columns.find("port") or columns.find("antenna"), columns.find("polarisation")) if own]
    for column in (own for own in columns if own.role == "variable" and _varies_between_scans(columns, own)):
        by.append(columns.put(replace(column, why="")))
    if not by:
        yield "", "", slice(None)
        return
    texts = [columns.table.texts(own.index) for own in by]
    codes = np.ravel_multi_index([own for _, own in texts], [len(own) for own, _ in texts])
    seen: set[str] = set()
    for code in pd.unique(codes):
        rows, words, polarisation = np.flatnonzero(codes == code), [], ""
        for column, (names, own) in zip(by, texts, strict=True):
            word = names[own[rows[0]]].lstrip("'")
            if column.role == "polarisation" and polarisation_of(word):
                polarisation = polarisation_of(word)
            else:
                words.append(f"{column.label}={word}" if column.role == "variable" else word)
        seen.add(name := " ".join(words).strip())
        _require_few(columns, len(seen))
        is_unbroken = rows[-1] - rows[0] == len(rows) - 1
        yield name, polarisation, slice(rows[0], rows[-1] + 1) if is_unbroken else rows


def read_patterns(columns: Columns, stem: str) -> tuple[Patterns, Patterns]:
    """Those with levels, and those that are phases alone."""
    table, directions, frequency = columns.table, _Directions(columns), columns.find("frequency")
    frequency_hz = frequencies(columns, frequency) if frequency else np.broadcast_to(NO_FREQUENCY, len(table))
    _strike_others(columns)
    if not columns.values:
        offered = [
            own for own in columns if own.why and table.holds_numbers(own.index) and own.index not in columns.stated
        ]
        if offered:
            raise Doubt("no column says that it is a pattern's level", {offered[0].index: "gain_db"})
        return {}, {}
    groups, row_sets = _groups(columns.values), [*_row_sets(columns)]
    several_terms = _has_several_terms([group[0] for group in groups])
    labels = [f"{group[0].label} {_term(group[0]) if several_terms else ''}".strip() for group in groups]
    parts: dict[tuple[bool, str], list[Samples]] = defaultdict(list)
    for group, label in zip(groups, labels, strict=True):
        first, found = group[0], combine(columns, group)
        axis = frequency_hz if first.frequency_hz is None else np.broadcast_to(round(first.frequency_hz, 4), len(table))
        theta_deg, phi_deg = directions.of(first)
        is_name = any(character.isdigit() for character in label)
        for name, polarisation, rows in row_sets:
            title = f"{name} {label if len({*labels}) > 1 or (is_name and not name) else ''}".strip() or stem
            place, fields = (
                (theta_deg[rows], phi_deg[rows], axis[rows]),
                {polarisation or first.polarisation: found.values[rows]},
            )
            parts[found.has_gain, title].append(
                Samples(*place, fields, found.has_phase, first.quantity, first.is_computed)
            )
    _require_few(columns, len(parts))
    levels: Patterns = {}
    phases: Patterns = {}
    table.release()
    for has_gain, title in (keys := [*parts]):
        name = table.name if len(keys) == 1 else f"{table.name} ({title})"
        (levels if has_gain else phases)[title] = gather(name, _joined(parts.pop((has_gain, title))))
    return levels, phases


def _joined(parts: list[Samples]) -> Samples:
    """Beside polarisations that are named, a level that names none is their total. A total needs no phase."""
    if any(name for part in parts for name in part.fields):
        parts = [replace(part, fields={name or "total": own for name, own in part.fields.items()}) for part in parts]
    return Samples.joined([replace(part, has_phase=part.has_phase or "total" in part.fields) for part in parts])
