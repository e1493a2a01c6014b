"""Carry out a plan from connecting to cleaning up, as a new run or as the rest of an old one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

from butlerlab._version import __version__
from butlerlab.measure import calibrating, continuous, sampling, verify, zeroing
from butlerlab.measure.choosing import is_chosen
from butlerlab.measure.fitting import fit_to_elevation, fit_to_table, fit_to_vna
from butlerlab.measure.instruments import Failure, Instruments, log, opened
from butlerlab.measure.operator import Operator, Progress
from butlerlab.measure.plan import Plan, Wiring
from butlerlab.measure.rig import Rig
from butlerlab.measure.session import Session
from butlerlab.measure.signals import stop_on_signals
from butlerlab.measure.stepped import Stepper
from butlerlab.measure.vetting import correction_notices, processing_notices, sweep_changes
from butlerlab.model.bench import Bench
from butlerlab.model.errors import InputError
from butlerlab.storage.run.manifest import FORMAT, Choices, Manifest, StoredPlan, StoredSweep
from butlerlab.storage.run.reader import RunReader
from butlerlab.storage.run.records import Discarded, Ended, LeftAt, Started
from butlerlab.storage.run.writer import RunWriter, now, require_empty
from butlerlab.storage.text import quoted
from butlerlab_drivers import PositionLost, SweepState

# The settings that give the stored numbers their meaning. Addresses, speeds and timeouts may change.
_FIXED = {
    "turntable": ("model", "sense", "offset_deg", "direction"),
    "elevation": ("model", "sense", "offset_deg", "direction", "zigzag"),
    "switch": ("inputs", "outputs", "ways"),
    "chamber": ("dual_probe",),
}
_SCALE_OPTIONS = ("steps_per_deg", "axis", "motor", "slot", "device", "channels")


@dataclass(frozen=True)
class Caller:
    """What the script or the command brings to a run, beyond the bench file."""

    operator: Operator
    on_progress: Callable[[Progress], None]
    drivers: Mapping[str, Any] | None = None
    wire_log: IO[str] | None = None
    operator_name: str | None = None
    note: str | None = None


def prepare(plan: Plan, instruments: Instruments, thru: Path | None) -> tuple[Rig, list[tuple[str, str]]]:
    """Connect, fit the plan to the instruments, set the VNA up, and refuse what would give wrong numbers.

    Also returns the warnings.
    """
    for name in instruments.names(plan.axes):
        instruments.connect(name)
    plan = fit_to_vna(plan, instruments.info["vna"], thru is not None)
    if plan.turns:
        plan = fit_to_table(plan, instruments.info["turntable"])
    if plan.elevation_deg:
        plan = fit_to_elevation(plan, instruments.info["elevation"])
    rig = Rig(plan, instruments)
    warnings = processing_notices(plan.bench, rig.state) + correction_notices(plan, rig.state)
    if thru and plan.calibrated:
        calibrating.require_serving(RunReader(thru), rig, instruments.identities())
    elif thru:
        _check_thru(RunReader(thru), rig, instruments)
    return rig, warnings


def is_simulated(plan: Plan, instruments: Instruments) -> bool:
    simulation = plan.bench.simulation
    return bool(simulation and simulation.hands) or any("SIMULATED" in own for own in instruments.identities().values())


def start(
    plan: Plan, folder: Path, caller: Caller, serial: str | None, thru: Path | None, origin: Mapping[str, Any]
) -> None:
    """`thru` is a thru or a calibration. `origin`, for the manifest, says where the bench came from."""
    require_empty(folder)
    with stop_on_signals(), contextlib.ExitStack() as stack:
        instruments = stack.enter_context(opened(plan.bench, caller.drivers, caller.wire_log))
        rig, warnings = prepare(plan, instruments, thru)
        of_calibration = calibrating.manifest_entries(rig, folder) if plan.kind == "cal" else {}
        manifest = _manifest(rig, instruments, serial, **origin, **of_calibration)
        writer = stack.enter_context(contextlib.closing(RunWriter(folder)))
        writer.create(manifest, thru)
        session = Session(rig, writer, caller.operator, caller.on_progress, manifest.simulated)
        instruments.attend(session.ask)
        _carry_out(session, caller, warnings, resuming=False)


def resume(writer: RunWriter, bench: Bench, caller: Caller, accept_change: bool, redo: Sequence[str] = ()) -> None:
    """The caller holds the run's lock, so no instrument of a live run is ever touched."""
    run = RunReader(writer.folder, writer.journal)
    writer.adopt_thru()
    plan = Plan(run.kind, run.design, bench, **{key: getattr(run.plan, key) for key in Choices.model_fields})
    again = {step.key for step in plan.steps if redo and is_chosen(step.ports, redo, plan.design)}
    if redo and (plan.kind != "paths" or not again):
        raise InputError("--redo takes paths that this run has, like P2_Ant3. For a beam, measure with --ports.")
    changes = _bench_changes(run.bench, plan)
    with stop_on_signals(), opened(bench, caller.drivers, caller.wire_log) as instruments:
        if not changes:
            for name in instruments.names(plan.axes):
                instruments.connect(name)
            then = run.manifest.instruments
            changes = [
                f"the {name} ({then.get(name)}, now {identity})"
                for name, identity in instruments.identities().items()
                if then.get(name) != identity
            ]
        if not changes:
            rig = Rig(plan, instruments)
            # A run of format 1 did not record what else was on. Its last point is measured again, which shows a change.
            then_on: dict[str, Any] = {"processing": rig.state.processing} | run.manifest.sweep.model_dump()
            changes = sweep_changes(SweepState(**then_on), rig.state)
        if changes:
            raise InputError(
                f"cannot resume, because these have changed: {'; '.join(changes)}. Put them back, or start a new run."
            )
        session = Session(rig, writer, caller.operator, caller.on_progress, run.manifest.simulated)
        session.accept_change, session.redo = accept_change, again
        instruments.attend(session.ask)
        _carry_out(session, caller, [], resuming=True)


def _bench_changes(before: Bench, plan: Plan) -> list[str]:
    changes, after = [], plan.bench
    matters = {"turntable": plan.turns, "elevation": plan.elevation_deg, "chamber": plan.polarisations}
    for table, keys in _FIXED.items():
        old, new = (bench.to_dict().get(table, {}) for bench in (before, after))
        pairs = {key: (old.get(key), new.get(key)) for key in keys}
        pairs |= {
            f"options.{key}": (old.get("options", {}).get(key), new.get("options", {}).get(key))
            for key in _SCALE_OPTIONS
        }
        if matters.get(table, True):
            changes += [f"{table}.{key} ({was}, now {is_now})" for key, (was, is_now) in pairs.items() if was != is_now]
    return changes


def _check_thru(thru: RunReader, rig: Rig, instruments: Instruments) -> None:
    """Find out now, not after the night's sweep, that the thru does not serve."""
    leads = {lead for record in thru.journal.sweeps.values() for lead in record.leads}
    low, high = thru.frequency_hz[[0, -1]]
    problems = {
        "is no thru run": thru.kind != "thru",
        "lacks some of this bench's routes": not leads >= {lead for step in rig.plan.steps for lead in step.leads},
        "does not cover this sweep": low > rig.frequency_hz[0] + 1 or high < rig.frequency_hz[-1] - 1,
        "was taken with other instruments": not thru.manifest.instruments.items() <= instruments.identities().items(),
        "was taken with another correction": (thru.manifest.sweep.correction == "off")
        != (rig.state.correction == "off"),
    }
    for problem, is_present in problems.items():
        if is_present:
            raise InputError(f"{thru.folder} {problem}. Run `butlerlab measure thru` on this bench.")


def _manifest(rig: Rig, instruments: Instruments, serial: str | None, **more: Any) -> Manifest:
    plan, turntable = rig.plan, instruments.info.get("turntable")
    return Manifest(
        format=FORMAT,
        software=f"butlerlab {__version__}",
        kind=plan.kind,
        serial=serial,
        simulated=is_simulated(plan, instruments),
        started=now(),
        finished=None,
        instruments=instruments.identities(),
        design=plan.design.to_dict(),
        bench=plan.bench.to_dict(),
        sweep=StoredSweep(**asdict(rig.state)),
        plan=StoredPlan(
            steps=len(plan.steps),
            switched=plan.bench.switch is not None,
            labels=tuple(plan.rings or plan.scanned),
            rings=plan.rings,
            resolution_deg=turntable.resolution_deg if turntable else 0.0,
            **{key: getattr(plan, key) for key in Choices.model_fields},
        ),
        **more,
    )


def _carry_out(session: Session, caller: Caller, warnings: list[tuple[str, str]], *, resuming: bool) -> None:
    plan, writer, turning = session.plan, session.writer, session.plan.turns
    begun = False
    try:
        for warning in warnings:
            session.warn(*warning)
        zeroed = turning and zeroing.find_zeros(session, resuming=resuming)
        writer.log(Started(software=__version__, operator=caller.operator_name, note=caller.note))
        begun = True
        stepper = Stepper(session)
        if resuming:
            _drop_doubtful(session)
        if resuming and plan.kind != "cal":  # a calibration ends with a check of all of it
            verify.check_before_resuming(session, stepper, zeroed)
        complete = _take_all(session, stepper)
        if complete and plan.kind == "cal":
            calibrating.closing_check(session)
        for axis in session.rig.axes:
            session.rig.unwind(axis)
        for axis in session.rig.axes:
            writer.log(zeroing.left_at(axis, 0.0))
        if complete:
            writer.write_manifest(session.reader.manifest.model_copy(update={"finished": now()}))
        writer.log(Ended(status="finished" if complete else "skipped"))
    except BaseException as error:
        left = _stop_axes(session, error)
        with contextlib.suppress(InputError):  # the disk may be what failed
            for record in left if begun else ():
                writer.log(record)
            writer.log(
                Ended(status="interrupted" if isinstance(error, KeyboardInterrupt) else "failed", reason=str(error))
            )
        if isinstance(error, PositionLost):
            error.args = (
                f"{session.rig.in_use}: {error}, so its angle is unknown. "
                "Free it if it is blocked; resuming asks for its zero.",
            )
        kept = len(session.journal.sweeps)
        error.add_note(
            f"The {kept} sweeps taken so far are kept. Continue with: butlerlab resume {quoted(writer.folder)}"
        )
        for axis in (axis for axis in session.rig.axes if axis.may_be_moving):
            error.add_note(axis.alarm)
        raise
    if not complete:
        log.warning("some of the %s were skipped. `butlerlab resume` asks for them again", plan.kind)


def _drop_doubtful(session: Session) -> None:
    suspect = {warning.file for warning in session.journal.warnings}
    sweeps = session.journal.sweeps.items()
    if keys := [key for key, record in sweeps if record.file in suspect or session.reader.values(record) is None]:
        session.writer.log(Discarded(keys=keys, reason="the sweep was suspect, or its file is missing or altered"))


def _take_all(session: Session, stepper: Stepper) -> bool:
    """Go through the wirings, forwards or, on a redo, one back. False if any was skipped."""
    plan, setups = session.plan, session.plan.setups
    turning = plan.turns
    session.done = len(plan.steps) - len(continuous.missing(session, plan.steps))
    todo = [s for s in setups if continuous.missing(session, s) or (plan.closes(s) and _is_open(session, s[0].key))]
    ends = {laps[-1][0].key: laps[0] for wiring in plan.wirings if turning and len(laps := plan.laps(wiring)) > 1}
    todo = [s for s in setups if s in todo or (s[0].key in ends and _is_open(session, verify.end_key(ends[s[0].key])))]
    index, redo, skipped = 0, False, set[Wiring]()
    while index < len(todo):
        setup = todo[index]
        choices = ("ok", "skip", "redo") if index and not turning else ("ok", "skip")
        count = f"[{plan.connection_number(setup)}/{len(plan.wirings)}] "
        answer = "skip" if setup[0].wiring in skipped else session.wire(setup[0].wiring, choices, count)
        if answer == "skip" and turning:
            skipped.add(setup[0].wiring)
        if answer == "redo":
            index, redo = index - 1, True
            continue
        if answer == "ok":
            if plan.continuous:
                taken = continuous.scan(session, stepper, setup)
            else:
                taken = stepper.take(setup if redo else continuous.missing(session, setup))
            if taken and plan.closes(setup):
                verify.closing_check(session, setup)
            if taken and turning and sampling.refine(session, setup):
                return _take_all(session, stepper)
            if taken and (first := ends.get(setup[0].key)):
                verify.closing_check(session, first, verify.end_key(first))
        index, redo = index + 1, False
    if plan.bench.guards.manual_drift_check and plan.kind == "paths" and len(setups[0]) == 1:
        verify.closing_check(session, setups[0])
    if turning and not todo and sampling.refine(session, plan.steps):
        return _take_all(session, stepper)
    return not continuous.missing(session, plan.steps)


def _is_open(session: Session, check: str) -> bool:
    return check not in session.journal.drifts or not session.journal.drifts[check].accepted


def _stop_axes(session: Session, error: BaseException) -> list[LeftAt]:
    """Where each was left. A fault of a controller puts all its axes in doubt."""
    culprit = error.instrument if isinstance(error, Failure) else None
    if isinstance(error, PositionLost):
        culprit = session.rig.in_use
    axes = sorted(session.rig.axes, key=lambda axis: not axis.may_be_moving)
    angles_deg = {axis.name: axis.secure() for axis in axes}
    doubted = {name for name, angle_deg in angles_deg.items() if angle_deg is None or name == culprit}
    if doubted and session.plan.bench.shares_controller:
        doubted = set(angles_deg)
    return [zeroing.left_at(axis, None if axis.name in doubted else angles_deg[axis.name]) for axis in axes]
