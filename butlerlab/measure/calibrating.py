"""What a calibration run has beyond other runs: its kit, its closing check, and whether it serves another run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from butlerlab.analysis.correct.calibration import Calibration
from butlerlab.analysis.correct.calibration_check import age_warning, problems
from butlerlab.measure.instruments import log
from butlerlab.measure.operator import describe_lead
from butlerlab.measure.rig import Rig
from butlerlab.measure.session import Session
from butlerlab.model.errors import InputError
from butlerlab.storage.calibrations import load_standards
from butlerlab.storage.run.reader import RunReader, standards_record
from butlerlab.storage.run.records import Discarded
from butlerlab.storage.run.writer import now
from butlerlab_drivers import InstrumentError


def manifest_entries(rig: Rig, folder: Path) -> dict[str, Any]:
    """The kit goes into the run as numbers, so that the run needs no other file."""
    kit = rig.plan.bench.kit
    standards = load_standards(Path(kit) if kit else None, rig.frequency_hz)
    return {"name": folder.resolve().name, "standards": standards_record(standards)}


def closing_check(session: Session) -> None:
    """If it fails, only what was measured on the leads in doubt is dropped, so that resuming asks for no more."""
    data = session.reader.calibration()
    if not data or not (found := problems(Calibration(data))):
        return
    leads = {lead for problem in found for lead in problem.leads}
    hubs = {lead for step in session.plan.steps[:1] for lead in step.leads}
    keys = []
    for step in session.plan.steps:
        is_thru = step.ports == step.leads
        # A thru's sweep is good whatever the standards were, unless it is the thru that is in doubt.
        blamed = leads - hubs or leads if is_thru else leads
        wired = {*step.leads} if is_thru else {lead for lead, _ in step.wiring}
        if blamed & wired and (not is_thru or any(problem.is_of_thru for problem in found)):
            keys.append(step.key)
    session.writer.log(Discarded(keys=keys, reason="the calibration failed its check"))
    told = [f"at {' or '.join(describe_lead(session.plan, lead) for lead in p.leads)}, {p.what}" for p in found]
    raise InstrumentError(
        f"the calibration failed its check: {'; '.join(told[:3])}. A standard was swapped or loose. "
        f"Resuming asks for those {len(keys)} connections again."
    )


def require_serving(run: RunReader, rig: Rig, identities: Mapping[str, str]) -> None:
    """Find out now, not after the night's sweep, that the calibration does not serve."""
    plan, state = rig.plan, rig.state
    leads = {lead for record in run.journal.sweeps.values() for lead in record.leads}
    is_same_sweep = len(run.frequency_hz) == len(rig.frequency_hz) and np.allclose(
        run.frequency_hz, rig.frequency_hz, 1e-9
    )
    reasons = {
        "is no calibration run": run.kind != "cal",
        "is not finished, or failed its check": run.journal.status != "finished",
        "lacks some of this bench's leads": not leads >= {lead for step in plan.steps for lead in step.leads},
        "is of another sweep": not is_same_sweep,
        "was taken with other instruments": not run.manifest.instruments.items() <= identities.items(),
        "was taken with another correction on the VNA": run.is_vna_corrected != (state.correction != "off"),
    }
    for reason, holds in reasons.items():
        if holds:
            raise InputError(f"{run.folder} {reason}. Run `butlerlab measure cal` on this bench, or resume it.")
    if warning := age_warning(run.folder.name, run.manifest.started, now(), plan.bench.guards.max_calibration_hours):
        log.warning("%s", warning)
