"""Reach and identify each instrument. Nothing is moved, switched or swept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

from butlerlab.measure.instruments import REMEDIES, Instruments, opened
from butlerlab.measure.rig import check_sweep
from butlerlab.model.bench import Bench
from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab_drivers import InstrumentError, PositionLost, TransientError


@dataclass(frozen=True)
class Check:
    """`remedy` says what is wrong and what to do; it can be advice on an instrument that is `ok`."""

    instrument: str
    ok: bool
    identity: str | None
    details: tuple[str, ...] = ()
    remedy: str = ""


def _vna(bench: Bench, instruments: Instruments, details: list[str]) -> tuple[bool, str]:
    assert bench.vna is not None
    info, state = instruments.info["vna"], instruments.drivers["vna"].state()
    limits = " to ".join(format_frequency(limit) if limit else "unknown" for limit in (info.min_hz, info.max_hz))
    low, high = state.frequency_hz[0], state.frequency_hz[-1]
    details += [
        f"{info.ports} ports, {limits}",
        f"sweep now: {format_frequency(low)} to {format_frequency(high)}, {len(state.frequency_hz)} points, "
        f"IF {format_frequency(state.if_bandwidth_hz)}, {state.power_dbm:g} dBm",
        f"correction {state.correction}",
    ]
    try:
        check_sweep(bench, info, state)
    except InputError as error:
        return False, str(error)
    if state.correction == "off" and not bench.vna.allow_uncorrected:
        return False, (
            "Paths will be refused without --cal. Calibrate the VNA; or run `butlerlab measure cal`, and set "
            "vna.allow_uncorrected = true to pass this check."
        )
    if (bench.sweep.start or low) < low - 1 or (bench.sweep.stop or high) > high + 1:
        return True, "The bench file's sweep is wider than this one, which may void the correction. Calibrate for it."
    return True, ""


def _turntable(bench: Bench, instruments: Instruments, details: list[str]) -> tuple[bool, str]:
    assert bench.turntable is not None
    info, table = instruments.info["turntable"], bench.turntable
    speed = f", up to {info.max_speed_deg_s:g}°/s" if info.max_speed_deg_s else ""
    details += [
        f"steps of {info.resolution_deg:.4g}°{speed}; cable limits {table.min_deg:g}° to {table.max_deg:g}°",
        "stepped and continuous scans" if info.reports_in_motion else "stepped scans only",
    ]
    try:
        angle_deg = instruments.drivers["turntable"].status().angle_deg
    except PositionLost as error:
        return True, f"Its angle is unknown: {error}. A scan will ask you to bring it to its zero mark."
    details.append(f"at {angle_deg:g}°")
    inside = table.min_deg <= angle_deg <= table.max_deg
    return True, "" if inside else "It is outside the cable limits. A scan will ask you to bring it to its zero mark."


def _switch(bench: Bench, instruments: Instruments, details: list[str]) -> tuple[bool, str]:
    if bench.uncertainty.pad_db:
        details.append(f"pads of {bench.uncertainty.pad_db:g} dB at the unit")
        return True, ""
    return True, (
        "Switches reflect, and with a thru alone that costs 2° to 3° of phase. Put 10 dB pads on the leads at the unit "
        "and set uncertainty.pad_db, or use `butlerlab measure cal` and --isolation."
    )


def check_bench(bench: Bench, drivers: Mapping[str, Any] | None, wire_log: IO[str] | None) -> list[Check]:
    checks = []
    with opened(bench, drivers, wire_log) as instruments:
        for name in instruments.names(turntable=bench.turntable is not None):
            details: list[str] = []
            try:
                instruments.connect(name)
                examine = {"vna": _vna, "turntable": _turntable, "switch": _switch}.get(name)
                ok, remedy = examine(bench, instruments, details) if examine else (True, "")
            except InstrumentError as error:
                ok, remedy = False, f"{error}. {REMEDIES[name]}" if isinstance(error, TransientError) else str(error)
            checks.append(
                Check(name, ok, instruments.identities().get(name), tuple(details), remedy.removeprefix(f"{name}: "))
            )
    return checks
