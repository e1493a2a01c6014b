"""Sweeps saved as tables: the CSV exports of Keysight, Rohde & Schwarz and HFSS, and their like."""

from __future__ import annotations

import numpy as np

from butlerlab.model.bench import MAX_POINTS
from butlerlab.model.data import MAX_PORTS, Finding, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.units import UNKNOWN
from butlerlab.storage.formats.touchstone import order_frequencies, without_placeholders
from butlerlab.storage.tables.columns import Column, combine, frequencies
from butlerlab.storage.tables.table import Table


def read_sweep(table: Table, columns: list[Column], frequency: Column) -> Sweep:
    """A column that names no S-parameter belongs to the one before it, or else to S21."""
    notes: list[Finding] = []
    frequency_hz = frequencies(table, frequency, notes)
    groups: dict[tuple[int, int], list[Column]] = {}
    term = (2, 1)
    for column in columns:
        if column.role == "value":
            term = column.term or term
            groups.setdefault(term, []).append(column)
    if not groups:
        raise InputError(f"{table.name} has frequencies but no values. Name its columns, like S21_db and S21_deg.")
    ports = max(max(term) for term in groups)
    too_large = len(frequency_hz) > MAX_POINTS or len(frequency_hz) * ports**2 > 100 * MAX_POINTS
    if too_large or ports > MAX_PORTS or min(min(term) for term in groups) < 1:
        raise InputError(f"{table.name} is beyond the limits of {MAX_POINTS} frequencies and ports 1 to {MAX_PORTS}.")
    s = np.full((len(frequency_hz), ports, ports), UNKNOWN)
    has_phase, has_gain = np.ones((2, ports, ports), dtype=bool)
    for (to, origin), group in groups.items():
        at = to - 1, origin - 1
        s[:, at[0], at[1]], has_phase[at], has_gain[at] = combine(table, group)
    order = order_frequencies(table.name, frequency_hz, notes)
    s = without_placeholders(s[order])
    return Sweep.of(frequency_hz[order], s, has_phase=has_phase, has_gain=has_gain, notes=tuple(notes))
