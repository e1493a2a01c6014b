"""Sweeps saved as tables: the CSV exports of Keysight, Rohde & Schwarz, HFSS, CST and ADS, and their like."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from butlerlab.model.bench import MAX_POINTS
from butlerlab.model.data import MAX_PORTS, Finding, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import UNKNOWN, format_frequency
from butlerlab.storage.formats.touchstone import order_frequencies, without_placeholders
from butlerlab.storage.names import labels_in, resolve_label
from butlerlab.storage.tables.columns import Columns, Doubt
from butlerlab.storage.tables.headings import Column
from butlerlab.storage.tables.values import combine, frequencies, owners

Term = tuple[str, str]


def _term(column: Column, design: Design) -> Term:
    """A heading like "P1-Ant2 (dB)" names a path. One that names nothing is S21, or as a return loss S11."""
    if column.term:
        return column.term
    if len(ends := labels_in(column.label, design)) == 2:
        return ends[1], ends[0]
    if column.is_reflection:
        return (ends[0], ends[0]) if ends else ("1", "1")
    return "2", "1"


def _number(name: str, design: Design) -> int | None:
    """HFSS names a terminal like Port1_T1."""
    if name.isdecimal():
        return int(name)
    label = resolve_label(re.sub(r"(?i)_T\d+$", "", name), design)
    return design.labels.index(label) + 1 if label else None


def _numbered(groups: dict[Term, list[Column]], design: Design) -> dict[tuple[int, int], list[Column]]:
    names = sorted(
        {name for term in groups for name in term}, key=lambda own: re.sub(r"\d+", lambda n: n[0].zfill(4), own)
    )
    numbers = {name: _number(name, design) for name in names}
    named = [number for name, number in numbers.items() if not name.isdecimal()]
    if None in named or len({*named}) < len(named):
        order = {name: place for place, name in enumerate(names, 1)}
        remedy = {
            column.index: f"S{order[to]}_{order[origin]}_{column.part.replace('field', 'linear')}"
            for (to, origin), group in groups.items()
            for column in group
        }
        raise Doubt(f"its ports, {', '.join(names)}, are not those of design {design.name}", remedy)
    found: dict[tuple[int, int], list[Column]] = defaultdict(list)
    for (to, origin), group in groups.items():
        found[numbers[to] or 0, numbers[origin] or 0] += group
    return found


def _groups(columns: Columns, design: Design) -> dict[Term, list[Column]]:
    values = columns.values
    has_known = any(column.term or (column.part and column.loss != "isolation") for column in values)
    for column in values:
        is_placed = column.term or len(labels_in(column.label, design)) == 2
        if has_known and not is_placed and (column.loss == "isolation" or not column.part):
            columns.put(column.left_out("it names no term"))
    groups: dict[Term, list[Column]] = defaultdict(list)
    owner = owners(columns.values)
    for column in columns.values:
        term = _term(owner.get(column.index, column), design)
        groups[term].append(column)
    return groups


def _tell_expressions(columns: Columns, frequency_hz: np.ndarray) -> None:
    middle = len(frequency_hz) // 2
    for column in (own for own in columns if own.why.startswith("an expression")):
        value, at = columns.table.numbers(column.index)[middle], format_frequency(frequency_hz[middle])
        message = f"{column.heading} is {value:g} at {at}. The terms themselves are not in the file: export those."
        columns.notes.append(Finding("extra-columns", message))


def read_sweep(columns: Columns, frequency: Column, design: Design) -> Sweep:
    name, frequency_hz = columns.table.name, frequencies(columns, frequency)
    groups = _numbered(_groups(columns, design), design)
    if not groups:
        _tell_expressions(columns, frequency_hz)
    ports = max((max(term) for term in groups), default=1)
    too_large = len(frequency_hz) > MAX_POINTS or len(frequency_hz) * ports**2 > 100 * MAX_POINTS
    if too_large or ports > MAX_PORTS or any(min(term) < 1 for term in groups):
        raise InputError(f"{name} is beyond the limits of {MAX_POINTS} frequencies and ports 1 to {MAX_PORTS}.")
    s = np.full((len(frequency_hz), ports, ports), UNKNOWN)
    has_phase, has_gain = np.ones((2, ports, ports), dtype=bool)
    for (to, origin), group in groups.items():
        at, found = (to - 1, origin - 1), combine(columns, group)
        s[:, at[0], at[1]], has_phase[at], has_gain[at] = found.values, found.has_phase, found.has_gain
        for column in (own for own in columns.values if own.index in {member.index for member in group}):
            columns.put(replace(column, term=column.term or (str(to), str(origin))))
    order = order_frequencies(name, frequency_hz, columns.notes)
    return Sweep.of(frequency_hz[order], without_placeholders(s[order]), has_phase=has_phase, has_gain=has_gain)
