"""Hold what a VNA says of itself against the bench file: its range, its power, and whatever changes its numbers."""

from __future__ import annotations

import numpy as np

from butlerlab.measure.plan import Plan
from butlerlab.model.bench import USUAL_CEILING_DBM, Bench
from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab_drivers import InstrumentError, SweepState, VnaInfo

Notice = tuple[str, str]
"""A warning's code and its message."""


def check_sweep(bench: Bench, info: VnaInfo, found: SweepState) -> None:
    """Refuse a sweep that is beyond the instrument or above the power ceiling, before anything is changed."""
    assert bench.vna is not None
    for key, value in (("start", bench.sweep.start), ("stop", bench.sweep.stop)):
        if value and not (info.min_hz or 0) <= value <= (info.max_hz or np.inf):
            span = " to ".join(format_frequency(limit or 0) for limit in (info.min_hz, info.max_hz))
            raise InputError(f"sweep.{key} is {format_frequency(value)}, and this VNA covers {span}. Change the sweep.")
    if (bench.vna.ports or 2) > info.ports:
        raise InputError(f"vna.ports is {bench.vna.ports}, and this VNA has {info.ports}. Correct the bench file.")
    check_power(bench, found, is_set=bench.sweep.power_dbm is None)


def check_power(bench: Bench, state: SweepState, *, is_set: bool = True) -> None:
    """`is_set` says that the state's own power is the one that will be used."""
    assert bench.vna is not None
    ceiling_dbm = bench.vna.max_power_dbm
    if is_set and state.power_dbm is None and ceiling_dbm < USUAL_CEILING_DBM:
        raise InstrumentError(
            f"this VNA does not tell its power, so a ceiling of {ceiling_dbm:g} dBm cannot be kept. "
            "Put an attenuator on port 1, and leave out vna.max_power_dbm."
        )
    if is_set and state.power_dbm is not None and state.power_dbm > ceiling_dbm + 1e-6:
        raise InstrumentError(
            f"the VNA is set to {state.power_dbm:g} dBm, above the ceiling of {ceiling_dbm:g} dBm. "
            "Set sweep.power_dbm in the bench file, or raise vna.max_power_dbm."
        )
    for source, level_dbm in state.other_powers_dbm.items():
        if level_dbm > ceiling_dbm + 1e-6:
            raise InstrumentError(
                f"the VNA's {source} is set to {level_dbm:g} dBm, above the ceiling of {ceiling_dbm:g} dBm. "
                "Lower it on the VNA, or raise vna.max_power_dbm."
            )


def sweep_changes(before: SweepState, now: SweepState) -> list[str]:
    same_axis = len(before.frequency_hz) == len(now.frequency_hz) and np.allclose(
        before.frequency_hz, now.frequency_hz, 1e-9
    )
    changes = [] if same_axis else ["the frequencies"]
    for name in ("if_bandwidth_hz", "power_dbm", "averages"):
        if getattr(before, name) != getattr(now, name):
            changes.append(f"{name} ({getattr(before, name):g}, now {getattr(now, name):g})")
    if (before.correction == "off") != (now.correction == "off"):
        changes.append(f"the correction ({before.correction}, now {now.correction})")
    return changes + sorted({*before.processing} ^ {*now.processing})


def processing_notices(bench: Bench, state: SweepState) -> list[Notice]:
    assert bench.vna is not None
    notices = []
    if state.processing:
        message = f"The VNA changes its numbers by {', '.join(state.processing)}."
        if not bench.vna.allow_processing:
            raise InstrumentError(
                f"{message} Turn that off on the VNA or, if it is meant, set vna.allow_processing = true."
            )
        notices.append(("vna-processing", message))
    if state.unasked:
        notices.append(("vna-unasked", f"Check on the VNA, which cannot be asked: {'; '.join(state.unasked)}."))
    return notices


def correction_notices(plan: Plan, state: SweepState) -> list[Notice]:
    assert plan.bench.vna is not None
    if state.correction == "on" or plan.calibrated or plan.kind == "cal":
        return []
    uncorrected = [term for term, correction in state.term_corrections.items() if correction == "off"]
    which = f" for {', '.join(uncorrected)}" if 0 < len(uncorrected) < len(state.term_corrections) else ""
    message = {
        "off": f"The VNA's correction is off{which}.",
        "extrapolated": "The sweep goes beyond the one found on the VNA, so its correction may be extrapolated.",
        "interpolated": "The VNA's correction is interpolated, because the sweep differs from the calibrated one.",
    }[state.correction]
    if state.correction != "interpolated" and plan.kind == "paths" and not plan.bench.vna.allow_uncorrected:
        raise InstrumentError(
            f"{message} Calibrate it for this sweep, or leave [sweep] out to use the sweep that is calibrated, "
            "or calibrate on the PC with `butlerlab measure cal` and give --cal, or set vna.allow_uncorrected = true."
        )
    return [(f"correction-{state.correction}", message)]
