"""At which frequency the data is analysed."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from butlerlab.analysis import recognition
from butlerlab.analysis.matrix.assemble import assemble
from butlerlab.analysis.options import Options
from butlerlab.model.data import Dataset, PathSet, Recording, Scan
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import Floats, format_frequency

R = TypeVar("R", bound=Recording)


def _axes(data: Dataset) -> list[Floats]:
    axes = [connection.sweep.frequency_hz for paths in data.paths for connection in paths.connections]
    for scan in filter(None, (data.beams, data.elements)):
        axes += [pattern.frequency_hz for pattern in scan.patterns.values()] + [t.frequency_hz for t in scan.tracks]
        axes += [sphere.frequency_hz for sphere in scan.spheres.values()]
    return [axis for axis in axes if not np.isnan(axis[0])]


def span_of(data: Dataset) -> tuple[float, float] | None:
    """The frequencies that all the data covers. None if it states none."""
    if not (axes := _axes(data)):
        return None
    low_hz, high_hz = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    if low_hz > high_hz * (1 + 1e-9):
        raise InputError("these files have no frequency in common. Analyse them one by one.")
    return float(low_hz), float(max(low_hz, high_hz))


def choose_frequency(data: Dataset, options: Options, design: Design) -> float | None:
    """The one asked for, else the data's only one, else the design's or the unit's. None if nothing says."""
    if not (span := span_of(data)):
        return options.frequency_hz
    low_hz, high_hz = span
    chosen_hz = options.frequency_hz or (low_hz if math.isclose(low_hz, high_hz, rel_tol=1e-9) else None)
    if chosen_hz is None and data.design.has_default_centre and options.centre_hz is None:
        swept = [paths for paths in data.paths if not any(np.isnan(c.sweep.frequency_hz[0]) for c in paths.connections)]
        matrix = None if recognition.is_narrow(*span) else assemble(design, swept, data.uncertainty, [])
        chosen_hz = recognition.working_frequency_hz(design, matrix, low_hz, high_hz)
    chosen_hz = design.frequency if chosen_hz is None else chosen_hz
    if not low_hz * (1 - 1e-9) <= chosen_hz <= high_hz * (1 + 1e-9) or not chosen_hz:
        covered = " to ".join(map(format_frequency, dict.fromkeys(span)))
        whose = "" if options.frequency_hz else f", the frequency of design {design.name},"
        raise InputError(
            f"{format_frequency(chosen_hz)}{whose} is outside the data ({covered}). Choose a --freq inside it."
        )
    return float(chosen_hz)


def with_frequency(recording: R, frequency_hz: float) -> R:
    """With the frequency of the analysis, where it states none."""
    changes: dict[str, Any] = {}

    def dated(item: Any) -> Any:
        return replace(item, frequency_hz=np.array([frequency_hz])) if np.isnan(item.frequency_hz[0]) else item

    if isinstance(recording, PathSet):
        changes["connections"] = tuple(replace(c, sweep=dated(c.sweep)) for c in recording.connections)
    elif isinstance(recording, Scan):
        changes["patterns"] = {label: dated(pattern) for label, pattern in recording.patterns.items()}
        changes["spheres"] = {label: dated(sphere) for label, sphere in recording.spheres.items()}
    return replace(recording, **changes)
