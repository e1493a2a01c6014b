"""`--step auto`: as few angles as the pattern's harmonics allow, and more if they turn out to need them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butlerlab.analysis.beams.series import Series
from butlerlab.analysis.correct.clutter import noise_of
from butlerlab.analysis.correct.resample import gridded
from butlerlab.measure.fitting import fit_to_table
from butlerlab.measure.instruments import log
from butlerlab.measure.plan import Step, angle_grid
from butlerlab.measure.session import Session
from butlerlab.model.bench import Bench
from butlerlab.model.data import Pattern
from butlerlab.model.design import Design
from butlerlab.model.units import LIGHT_M_S

_STEPS_DEG = (20, 15, 12, 10, 9, 7.5, 6, 5, 4, 3, 2, 1)
_CUBIC = 3
"""A cubic needs steps this much finer than a series does. It joins sweeps in motion, and those of a part of a turn."""
_ENOUGH_DB = -50.0
"""For the highest harmonics. The first that is missing is then about 60 dB down, or 0.1 dB on a level of -20 dB."""


def harmonics(design: Design, bench: Bench) -> float:
    """kr, and the few more over which a Bessel function dies away. An element and its mount count half a wavelength."""
    wavelength_m = LIGHT_M_S / (bench.sweep.stop or 1.05 * design.frequency)
    array_m = 0.0 if design.positions_m is None else float(np.linalg.norm(design.positions_m, axis=1).max())
    kr = 2 * math.pi * (bench.chamber.radius_m or array_m + wavelength_m / 2) / wavelength_m
    return float(kr + 2.5 * kr ** (1 / 3) + 1)


def automatic_step_deg(design: Design, bench: Bench, *, has_series: bool) -> float:
    widest_deg = 360 / (2 * harmonics(design, bench) + 1)
    step_deg = next((step for step in _STEPS_DEG if step <= widest_deg), _STEPS_DEG[-1])
    if has_series:
        return float(step_deg)
    return float(next((step for step in _STEPS_DEG if step <= step_deg / _CUBIC), _STEPS_DEG[-1]))


def _is_resolved(pattern: Pattern) -> bool:
    """At the middle of the band and at its top, where the antenna is largest."""
    noise = np.nan_to_num(noise_of(pattern))
    for column in (len(pattern.frequency_hz) // 2, -1):
        field = pattern.field[:, column]
        series = Series.of(pattern.azimuth_deg, field, float(pattern.frequency_hz[column]))
        if series and not series.is_enough(_ENOUGH_DB, noise / np.abs(field).max()):
            return False
    return True


def refine(session: Session, steps: Sequence[Step]) -> bool:
    """Halve the step of the plan if the full turns among these steps need it. True if there is now more to measure."""
    plan, table = session.plan, session.plan.bench.turntable
    assert table is not None
    if not plan.auto_step or len(plan.table_deg) * plan.step_deg < 359:
        return False
    scan = session.reader.scan({step.label for step in steps})
    patterns = [own for own in gridded(scan).values() if len(own.field) == len(plan.table_deg)]
    faint = session.faint
    if all(_is_resolved(own) for own in patterns if np.abs(own.field).max() > faint):
        return False
    step_deg, info = plan.step_deg / 2, session.rig.axis.info
    if step_deg < max(_STEPS_DEG[-1] / 2, info.resolution_deg):
        return False
    log.warning(
        "the highest harmonics are not down in the noise, so the step goes from %g° to %g°", plan.step_deg, step_deg
    )
    table_deg, azimuth_deg = angle_grid(table, step_deg, None, None)
    session.replan(fit_to_table(replace(plan, step_deg=step_deg, table_deg=table_deg, azimuth_deg=azimuth_deg), info))
    return True
