"""Patterns from tables (long, wide, two bare columns, CST and HFSS cuts), and from one sweep for each angle."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from butlerlab.model.bench import MAX_ANGLES, MAX_POINTS
from butlerlab.model.data import NO_FREQUENCY, Finding, Pattern
from butlerlab.model.errors import InputError
from butlerlab.model.units import UNKNOWN, Complexes, Floats, azimuth_deg, db
from butlerlab.storage.tables.columns import Column, combine, find, frequencies, words_of
from butlerlab.storage.tables.table import Table


def build_pattern(
    name: str, angle_deg: Floats, frequency_hz: Floats, values: Complexes, has_phase: bool, notes: list[Finding]
) -> Pattern:
    """Gather samples, each with its angle and frequency. Of two at one place the first is kept, and compared."""
    present = ~np.isnan(values)
    values = values[present]
    azimuths, row = np.unique(azimuth_deg(angle_deg[present]), return_inverse=True)
    axis, column = np.unique(frequency_hz[present], return_inverse=True)
    if len(azimuths) > MAX_ANGLES or len(axis) > MAX_POINTS or len(azimuths) * len(axis) > 100_000_000:
        raise InputError(
            f"{name} is beyond the limits of {MAX_ANGLES} angles and {MAX_POINTS} frequencies. Thin it out."
        )
    if not len(values):
        raise InputError(f"{name} has no values. Remove the empty column or file.")
    field = np.full((len(azimuths), len(axis)), UNKNOWN)
    field[row[::-1], column[::-1]] = values[::-1]
    change_db = np.abs(db(values) - db(field[row, column]))
    if len(values) > 1.5 * np.sum(~np.isnan(field)) and change_db.max() > 0:
        raise InputError(
            f"{name} has several values for most angles. Add a column named beam or frequency, or split the file."
        )
    if change_db.max() > 0.5:
        where = azimuths[row[change_db.argmax()]]
        message = f"{name}: two readings at {where:g}° differ by {change_db.max():.1f} dB, so the set-up drifted."
        notes.append(Finding("drift", f"{message} The first was kept."))
    return Pattern(azimuths, axis, field, has_phase)


def _angles(table: Table, columns: list[Column], notes: list[Finding]) -> Floats:
    """The angle along the cut; NaN for rows of a full sphere that lie off it."""
    axes = {}
    for role in ("angle", "theta"):
        if column := find(columns, role):
            values = table.numbers(column.index, complete=True)
            axes[role] = np.degrees(values) if "rad" in words_of(table.header[column.index]) else values
    if "theta" not in axes or ("angle" in axes and np.ptp(axes["theta"]) == 0):
        return axes["angle"]
    theta, phi = axes["theta"], axes.get("angle", np.zeros(len(table.rows)))
    planes = np.unique(phi % 360)
    if len(planes) == 1 or (len(planes) == 2 and np.isclose(np.ptp(planes), 180)):
        notes.append(Finding("theta-cut", f"{table.name} is a cut over theta, which is reported as azimuth.", "info"))
        return np.where(phi % 360 == planes[0], theta, -theta)
    if not np.any(theta == 90):
        raise InputError(f"{table.name} holds several cuts, and none at theta = 90°. Export one cut.")
    notes.append(Finding("theta-cut", f"{table.name} holds several cuts. The one at theta = 90° was taken.", "info"))
    return np.where(theta == 90, phi, np.nan)


def read_patterns(table: Table, columns: list[Column], stem: str, notes: list[Finding]) -> dict[str, Pattern]:
    angle_deg = _angles(table, columns, notes)
    if np.any(np.abs(angle_deg) > 1080):
        raise table.error(int(np.nanargmax(np.abs(angle_deg))), "this is too large for an angle. Name the columns.")
    frequency = find(columns, "frequency")
    frequency_hz = frequencies(table, frequency, notes) if frequency else np.repeat(NO_FREQUENCY, len(angle_deg))
    values = [column for column in columns if column.role == "value"]
    if any(table.header[column.index].lower().startswith("abs(") for column in values):
        values = [replace(values[0], label="")]  # CST: the total comes first, and the rest are its components
    values = [column for column in values if not column.term or column.term[0] != column.term[1]]
    if any(column.term == (2, 1) for column in values):
        values = [column for column in values if column.term != (1, 2)]
    several_terms = len({column.term for column in values} - {None}) > 1
    groups: dict[tuple[str, float | None], list[Column]] = defaultdict(list)
    key: tuple[str, float | None] = ("", None)
    for column in values:
        label = " ".join(
            filter(None, [column.label, "S{}{}".format(*column.term) if column.term and several_terms else ""])
        )
        if label or column.frequency_hz or column.part not in ("deg", "rad", "im"):
            key = label, column.frequency_hz  # a bare phase column belongs to the level before it
        groups[key].append(column)
    by = find(columns, "port") or find(columns, "antenna")
    names = np.array([name.lstrip("'") for name in table.texts(by.index)] if by else [""] * len(angle_deg))
    alone = len({label for label, _ in groups}) == 1
    samples: dict[str, list[tuple[Floats, Floats, Complexes, bool]]] = defaultdict(list)
    for (label, fixed_hz), group in groups.items():
        field, has_phase, has_gain = combine(table, group)
        if not has_gain:
            raise InputError(
                f"{table.name}: {table.header[group[0].index]!r} is a phase without a level. Add the level."
            )
        axis = frequency_hz if fixed_hz is None else np.full(len(field), round(fixed_hz, 4))
        for name in dict.fromkeys(names.tolist()):
            rows = (names == name) & ~np.isnan(angle_deg)
            is_name = any(character.isdigit() for character in label) and "=" not in label
            title = " ".join(filter(None, [name, label if not alone or (is_name and not name) else ""])) or stem
            samples[title].append((angle_deg[rows], axis[rows], field[rows], has_phase))
    if not 0 < len(samples) <= 64:
        raise InputError(f"{table.name} must hold from 1 to 64 patterns. Name its columns, like angle_deg and gain_db.")
    patterns = {}
    for title, pieces in samples.items():
        angles, axes, fields, phases = zip(*pieces, strict=True)
        name = table.name if len(samples) == 1 else f"{table.name} ({title})"
        patterns[title] = build_pattern(
            name, np.concatenate(angles), np.concatenate(axes), np.concatenate(fields), all(phases), notes
        )
    return patterns
