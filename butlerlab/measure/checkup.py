"""Reach and identify each instrument. Only the deep check moves, switches or sweeps anything."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from butlerlab.measure.assumptions import Assumption
from butlerlab.measure.axis import Axis, within_controller
from butlerlab.measure.deep_table import try_table
from butlerlab.measure.deep_vna import VnaTrial
from butlerlab.measure.instruments import Failure, Instruments, opened
from butlerlab.measure.operator import Operator
from butlerlab.measure.signals import stop_on_signals
from butlerlab.measure.vetting import check_sweep, processing_notices
from butlerlab.model.bench import AxisSettings, Bench
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab.storage.run.reader import describe_sweep
from butlerlab_drivers import InstrumentError, PositionLost, TransientError


@dataclass(frozen=True)
class Check:
    """`remedy` says what is wrong and what to do; it can be advice on an instrument that is `ok`."""

    instrument: str
    ok: bool
    identity: str | None
    details: tuple[str, ...] = ()
    remedy: str = ""
    assumptions: tuple[Assumption, ...] = ()


def _vna(bench: Bench, instruments: Instruments, details: list[str]) -> tuple[bool, str]:
    assert bench.vna is not None
    info, state = instruments.info["vna"], instruments.drivers["vna"].state()
    limits = " to ".join(format_frequency(limit) if limit else "unknown" for limit in (info.min_hz, info.max_hz))
    details.append(f"{info.ports} ports, {limits}" + (", S11 and S21 only" if info.one_way else ""))
    if state.frequency_hz:
        band = f"{format_frequency(state.frequency_hz[0])} to {format_frequency(state.frequency_hz[-1])}"
        details.append(
            f"sweep now: {band}, {describe_sweep(len(state.frequency_hz), state.if_bandwidth_hz, state.power_dbm)}"
        )
    details.append(f"correction {state.correction}")
    try:
        check_sweep(bench, info, state)
        details += [message for _, message in processing_notices(bench, state)]
    except InputError as error:
        return False, str(error)
    if state.correction == "off" and info.one_way:
        return True, "Its data is raw. Run `butlerlab measure cal` first, and give that run as --cal."
    if state.correction == "off" and not bench.vna.allow_uncorrected:
        return False, (
            "Paths will be refused without --cal. Calibrate the VNA; or run `butlerlab measure cal`, and set "
            "vna.allow_uncorrected = true to pass this check."
        )
    low, high = state.frequency_hz[0], state.frequency_hz[-1]
    if (bench.sweep.start or low) < low - 1 or (bench.sweep.stop or high) > high + 1:
        return True, "The bench file's sweep is wider than this one, which may void the correction. Calibrate for it."
    return True, ""


def _axis(name: str, bench: Bench, instruments: Instruments, details: list[str]) -> tuple[bool, str]:
    info = instruments.info[name]
    table: AxisSettings = within_controller(getattr(bench, name), info)
    speed = f", up to {info.max_speed_deg_s:g}°/s" if info.max_speed_deg_s else ""
    details.append(f"steps of {info.resolution_deg:.4g}°{speed}; cable limits {table.min_deg:g}° to {table.max_deg:g}°")
    if name == "turntable":
        details.append("stepped and continuous scans" if info.reports_in_motion else "stepped scans only")
    if table.is_by_hand:
        return True, ""
    try:
        angle_deg = instruments.drivers[name].status().angle_deg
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


def _reason(instruments: Instruments, name: str, error: InstrumentError) -> str:
    failure = instruments.failure(name, error) if isinstance(error, TransientError) else error
    return failure.reason if isinstance(failure, Failure) else str(failure)


def _identify(bench: Bench, instruments: Instruments, name: str) -> Check:
    details: list[str] = []
    of_axis = partial(_axis, name)
    examiners: dict[str, Callable[..., tuple[bool, str]]] = {"vna": _vna, "switch": _switch}
    examiners |= {"turntable": of_axis, "elevation": of_axis}
    try:
        instruments.connect(name)
        ok, remedy = examiners[name](bench, instruments, details) if name in examiners else (True, "")
    except InstrumentError as error:
        ok, remedy = False, _reason(instruments, name, error)
    return Check(name, ok, instruments.identities().get(name), tuple(details), remedy)


def _with_trial(
    checks: dict[str, Check], instruments: Instruments, name: str, trial: Iterable[tuple[str, Assumption]]
) -> None:
    """A trial that an error cuts short keeps what it has found."""
    found = []
    try:
        for owner, assumption in trial:
            found.append((owner, assumption))
    except InstrumentError as error:
        if getattr(error, "__notes__", ()):  # an axis could not be stopped
            raise
        owner = error.instrument if isinstance(error, Failure) else name
        found.append((owner, Assumption("it does what the driver asks", False, _reason(instruments, owner, error))))
    for owner, assumption in found:
        check = checks[owner]
        ok = check.ok and assumption.holds is not False
        checks[owner] = replace(check, ok=ok, assumptions=(*check.assumptions, assumption))


def check_bench(
    bench: Bench, design: Design, drivers: Mapping[str, Any] | None, wire_log: IO[str] | None, ask: Operator | None
) -> list[Check]:
    """With someone to `ask`, the check is deep."""
    with stop_on_signals(), opened(bench, drivers, wire_log) as instruments:
        names = instruments.names([bench.turntable, bench.elevation])
        checks = {name: _identify(bench, instruments, name) for name in names}
        if ask and all(name in instruments.info for name in instruments.names()):
            _with_trial(checks, instruments, "vna", VnaTrial(bench, design, instruments, ask).run())
        for own in (bench.turntable, bench.elevation):
            if ask and own and own.table_name in instruments.info and not own.is_by_hand:
                axis = Axis(instruments.drivers[own.table_name], instruments.info[own.table_name], own)
                _with_trial(checks, instruments, axis.name, ((axis.name, found) for found in try_table(axis, ask)))
    return list(checks.values())
