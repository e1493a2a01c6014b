"""Repeat the paths while a cable is adjusted. Nothing is stored."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from butlerlab.analysis.correct import recordings
from butlerlab.analysis.matrix.assemble import assemble
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.matrix.prepared import cable_velocity_factor
from butlerlab.analysis.matrix.trim import remaining
from butlerlab.api.attending import attended
from butlerlab.api.options import TrimOptions, accepting
from butlerlab.api.planning import correction_of, make_plan
from butlerlab.api.simulating import running
from butlerlab.measure.choosing import parse_names
from butlerlab.measure.live import rounds
from butlerlab.model.bench import Bench
from butlerlab.model.data import Dataset
from butlerlab.model.errors import InputError
from butlerlab.model.units import PathName, format_frequency, parse_frequency
from butlerlab.storage.config import design_of, load_bench
from butlerlab.storage.run.reader import add_run


@dataclass(frozen=True)
class TrimRound:
    """`cables` has each `antenna`, its `error_deg`, and the length `trim_mm` to add to its cable.

    `best_deg` is the RMS error that would be left.
    """

    number: int
    frequency_hz: float
    rms_deg: float
    best_deg: float
    cables: pd.DataFrame
    simulated: bool


@accepting(TrimOptions)
def live_trim(bench: PathName | Bench, **options: Unpack[TrimOptions]) -> Generator[TrimRound, None, None]:
    """Yield a round of the paths, again and again. After the first, only the paths of `ports` are swept."""
    loaded, correction, frequency = load_bench(bench), correction_of(options), options["frequency"]
    design = design_of(loaded)
    frequency_hz = design.frequency if frequency is None else parse_frequency(frequency)
    data = Dataset(design, uncertainty=loaded.uncertainty)
    with ExitStack() as stack:
        live = stack.enter_context(running(loaded, design))
        caller = stack.enter_context(attended(live, options))
        if live.switch and not correction:
            raise InputError("the switches' own phases would be trimmed out. Give --thru or --cal.")
        plan = make_plan("paths", live, design, {"cal": options["cal"]})
        again = parse_names(options["ports"], design, "--ports")
        taken = stack.enter_context(closing(rounds(plan, caller, Path(correction) if correction else None, again)))
        for number, paths in enumerate(taken, 1):
            if number == 1 and correction:
                add_run(data, Path(correction))
            corrected = recordings.corrected(replace(data, paths=[paths]), design, [])
            matrix = assemble(design, corrected.data.paths, data.uncertainty, [])
            if matrix is None or corrected.has_failed:
                raise InputError(f"{correction} failed its own check. Calibrate again.")
            if not matrix.sweep.frequency_hz[0] <= frequency_hz <= matrix.sweep.frequency_hz[-1]:
                raise InputError(f"{format_frequency(frequency_hz)} is outside the sweep. Choose a --freq inside it.")
            figures = PathFigures.of(design, matrix, frequency_hz)
            left = remaining(figures, cable_velocity_factor(design, None))
            rms_deg = figures.summary()["rms_fitted_error_deg"]
            yield TrimRound(number, frequency_hz, rms_deg, left.remainder_deg, left.table, matrix.sweep.simulated)
