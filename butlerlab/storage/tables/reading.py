"""Read a table as what its columns say it is; or refuse it, with a --columns that settles the doubt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.storage.content import Content
from butlerlab.storage.names import resolve_label
from butlerlab.storage.tables.columns import Columns, Doubt, Stated, by_index, is_regular, option
from butlerlab.storage.tables.headings import AXES
from butlerlab.storage.tables.paths import read_long
from butlerlab.storage.tables.patterns import read_patterns
from butlerlab.storage.tables.sweeps import read_sweep
from butlerlab.storage.tables.table import Table

_MOST_SHOWN = 24
_VOCABULARY = "frequency_ghz, angle_deg, gain_db, loss_db, S21_db, phase_deg, db, linear, deg, rad or skip"


def read_table(table: Table, stem: str, design: Design, stated: Stated) -> Content | None:
    """None if it holds no measurement."""
    said = by_index(table, stated)
    columns = Columns(table, said, stem)
    try:
        return _read(columns, stem, design)
    except Doubt as doubt:
        problem, remedy = str(doubt), said | dict(doubt.remedy)
    for _ in table.header:  # the remedy must also settle the doubts that the first one hid
        try:
            _read(Columns(table, remedy, stem), stem, design)
            break
        except Doubt as doubt:
            remedy |= doubt.remedy
    rows = [f"  {place}  {heading!r}: {meaning}" for place, heading, _, meaning in columns.understood()[:_MOST_SHOWN]]
    raise InputError(
        "\n".join([f"{table.name}: {problem}. Its columns were understood so:", *rows])
        + f"\nSay what a column is, like {_VOCABULARY}. The likeliest reading is:\n  {option(remedy)}"
    )


def _read(columns: Columns, stem: str, design: Design) -> Content | None:
    if not any(map(columns.find, AXES)) and not (columns.find("port") and columns.find("antenna")):
        _guess_axis(columns, design)
    content = Content()
    if columns.find("port") and columns.find("antenna"):
        content.paths = read_long(columns, design)
    elif any(map(columns.find, AXES[1:])):
        content.patterns, content.phases = read_patterns(columns, stem)
    elif frequency := columns.find("frequency"):
        content.sweep = read_sweep(columns, frequency, design)
    if not (content.paths or content.patterns or content.phases or content.sweep):
        return None
    content.notes, content.columns = columns.remarks(), columns.understood()
    if content.sweep:
        content.sweep = replace(content.sweep, notes=tuple(content.notes))
    if "simulated" in columns.table.header:
        content.simulated = columns.table.first_cell(columns.table.header.index("simulated")).lower() == "true"
    return content


def _guess_axis(columns: Columns, design: Design) -> None:
    """Without a heading that tells, a first column that runs like one is an angle, or in the millions a frequency."""
    table, numeric = columns.table, [own for own in columns if own.role == "value"]
    if len(numeric) < 2 or len(table) < 3 or not table.holds_numbers(numeric[0].index):
        return
    first, *rest = numeric
    if all(resolve_label(column.heading, design) for column in numeric):
        raise InputError(
            f"{table.name} has {first.heading} and others across, and nothing down. Begin each row with its label, "
            f"like {design.antennas[0]}; or, for patterns, add a column angle_deg."
        )
    values = table.numbers(first.index, complete=True)
    is_angle = np.ptp(values) >= 20 and np.abs(values).max() <= 1080 and is_regular(values)
    if first.part not in ("", "deg") or not (is_angle or values.min() >= 1e5):
        return
    if not any(table.header) and not columns.stated:
        if len(rest) > 2:
            return
        if len(rest) == 2 and np.nanmax(np.abs(table.numbers(rest[0].index)), initial=0) <= 1:
            is_real = np.nanmax(np.abs(table.numbers(rest[1].index)), initial=0) <= 1
            remedy = dict(zip((own.index for own in rest), ("re", "im") if is_real else ("linear", "deg"), strict=True))
            raise Doubt("it has no heading, and may hold real and imaginary parts or magnitude and phase", remedy)
        if len(rest) == 2:
            message = f"{table.name} has no heading. Its values were taken as dB and degrees; --columns says otherwise."
            columns.notes.append(Finding("unit-assumed", message))
            columns.put(replace(rest[1], part="deg"))
    columns.put(replace(first, role="angle" if is_angle else "frequency", part=""))
