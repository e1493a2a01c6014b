"""From columns to numbers: the axes in their units, and the columns of one quantity as complex values."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.errors import InputError
from butlerlab.model.units import FREQUENCY_UNITS, Complexes, Floats, from_polar
from butlerlab.storage.tables.columns import Columns, Doubt
from butlerlab.storage.tables.headings import Column, part_of, unit_of, words_of

_MOST_DB = 300.0
_MOST_RAD = 2 * math.pi + 0.01


@dataclass(frozen=True)
class Values:
    values: Complexes
    has_phase: bool
    has_gain: bool


def _comment(columns: Columns, key: str) -> list[str]:
    """A FieldFox states its units in comments."""
    return words_of(" ".join(comment for comment in columns.table.comments if key in comment.upper()))


def frequencies(columns: Columns, column: Column) -> Floats:
    table, unit = columns.table, column.unit or unit_of(_comment(columns, "FREQ UNIT"))
    if not unit.endswith("hz"):
        highest = table.numbers(column.index, complete=True).max()
        unit = "hz" if highest >= 1e6 else "mhz" if highest >= 200 else "ghz"
        if unit != "hz":
            message = f"{table.name} gives no frequency unit; {unit.upper()[0]}Hz was assumed. "
            remedy = f"State it in the heading, or with {columns.hint(column, f'frequency_{unit}')}"
            columns.notes.append(Finding("unit-assumed", message + remedy))
    columns.put(replace(column, unit=unit))
    values = table.numbers(column.index, complete=True, scale=FREQUENCY_UNITS[unit])
    if values.min() < 0:
        raise table.error(int(values.argmin()), "the frequency is negative. Correct it.")
    return np.round(values, 4, out=values)


def angles(columns: Columns, column: Column | None) -> Floats | None:
    if column is None:
        return None
    values = columns.table.numbers(column.index, complete=True)
    if column.unit == "rad":
        return np.asarray(np.round(np.degrees(values), 2), dtype=float)
    if not column.unit and np.abs(values).max() <= _MOST_RAD and np.ptp(values) > 1.5 and np.any(values % 0.25):
        raise Doubt(f"{column.heading!r} has no unit, and may be in radians", {column.index: "rad"})
    if np.abs(values).max() > 1080:
        raise Doubt(f"{column.heading!r} is too large for an angle", {column.index: "skip"})
    return values


def owners(values: Sequence[Column]) -> dict[int, Column]:
    """For each phase or imaginary part that names no owner, the level that it belongs to.

    That is the one before it. But a lone phase passes over a match or a named extra, which may stand anywhere.
    """

    def is_bare(column: Column) -> bool:
        return not (column.term or column.label or column.frequency_hz or column.polarisation or column.loss)

    bare = [column for column in values if column.slot in ("phase", "im") and is_bare(column)]
    levels = [column for column in values if column.slot in ("level", "re")]
    if len(bare) == 1:
        wanted = [own for own in levels if own.term or own.loss in ("", "loss")]
        levels = [own for own in wanted if own.term or not own.label] or wanted or levels
    found = {}
    for column in bare if levels else ():
        found[column.index] = next((own for own in levels[::-1] if own.index < column.index), levels[0])
    return found


def _one_of(columns: Columns, rivals: list[Column]) -> Column:
    """Of several columns for one part of one quantity. That which says what it is wins over one that is only named."""

    def rank(column: Column) -> tuple[bool, ...]:
        is_extra = bool(column.label) and not column.term
        is_rough = column.part not in ("db", "deg")
        return column.index not in columns.stated, is_extra, bool(column.label), not column.part, is_rough

    best, *others = sorted(rivals, key=rank)
    for other in others:
        if rank(other) != rank(best):
            columns.put(other.left_out(f"column {best.index + 1} gives that"))
        elif np.array_equal(columns.table.numbers(best.index), columns.table.numbers(other.index), equal_nan=True):
            columns.put(other.left_out(f"the same as column {best.index + 1}"))
        else:
            problem = f"{best.heading!r} and {other.heading!r} could both be the {best.slot} of one path or pattern"
            raise Doubt(problem, {own.index: "skip" for own in others if rank(own) == rank(best)})
    return best


def combine(columns: Columns, group: Sequence[Column]) -> Values:
    """The columns of one quantity."""
    table, slots = columns.table, defaultdict(list)
    for column in group:
        slots[column.slot].append(column)
    parts = {slot: _one_of(columns, rivals) for slot, rivals in slots.items()}
    if "re" in parts and "im" in parts:
        return Values(table.numbers(parts["re"].index) + 1j * table.numbers(parts["im"].index), True, True)
    level, phase = parts.get("level"), parts.get("phase")
    if level and level.part == "complex":
        return Values(table.complexes(level.index), True, True)
    if not (level or phase):
        raise InputError(f"{table.name}: a real part needs its imaginary part. Export both.")
    level_db = _level_db(columns, level) if level else 0.0
    return Values(from_polar(level_db, _phase_deg(columns, phase) if phase else 0.0), bool(phase), bool(level))


def _phase_deg(columns: Columns, column: Column) -> Floats:
    values = columns.table.numbers(column.index)
    if column.part == "phase":
        if 0 < np.nanmax(np.abs(values), initial=0) <= _MOST_RAD:
            raise Doubt(f"{column.heading!r} has no unit, and may be in radians", {column.index: "rad"})
        columns.put(replace(column, part="deg"))
    return np.degrees(values) if column.part == "rad" else values


def _unit_of_level(columns: Columns, column: Column, values: Floats) -> str:
    """Where the heading states none."""
    table = columns.table
    if stated := part_of(_comment(columns, "DATA UNIT")):
        if stated not in ("db", "field", "magnitude", "deg"):
            raise InputError(f"{table.name}: its DATA UNIT is not a level. Save the trace as log magnitude.")
        return "db" if stated == "db" else "field"
    is_small = not np.any(values > 1)
    if np.any(values < 0) or (not is_small and column.part != "magnitude"):
        return "db"
    if column.part != "magnitude":
        name, likely = column.heading or f"column {column.index + 1}", "db" if column.loss else "linear"
        raise Doubt(f"the levels of {name!r} lie between 0 and 1 and have no unit", {column.index: likely})
    if not is_small:
        message = f"{table.name}: {column.heading!r} has no unit, and was taken as linear. "
        columns.notes.append(Finding("unit-assumed", f"{message}If it is in dB: {columns.hint(column, 'db')}"))
    return "field"


def _level_db(columns: Columns, column: Column) -> Floats:
    values, part = columns.table.numbers(column.index), column.part
    if part not in ("db", "field", "power"):
        part = _unit_of_level(columns, column, values)
    elif np.any(values < 0) and column.index not in columns.stated:
        part = "db"
    columns.put(replace(column, part=part))
    if part != "db":
        return np.asarray((20 if part == "field" else 10) * np.log10(np.maximum(values, 1e-30)))
    if np.any(np.abs(values) > _MOST_DB) if column.loss else np.any(values > _MOST_DB):
        raise Doubt(f"{column.heading!r} is too large to be in dB", {column.index: "linear"})
    # A loss is often written with the sign of the level.
    return -values if column.loss and np.sum(values > 0) > np.sum(values < 0) else values
