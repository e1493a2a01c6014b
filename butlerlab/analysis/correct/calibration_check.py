"""Show a swapped or loose standard. Three standards always fit their own equations, so it takes other evidence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from butlerlab.analysis.correct.calibration import Calibration, Route
from butlerlab.model.kit import STANDARDS
from butlerlab.model.units import Complexes, db

_REPEATS = 0.05
"""A standard that is connected again comes back within this (-26 dB, or 3°), with connectors and drift to spare."""
_WORST_MATCH = 0.6
_ADAPTER_REFLECTS, _ADAPTER_GAINS_DB, _ADAPTER_LOSES_DB = 0.15, 0.3, 3.0
_ADAPTER_START_DEG = 45.0
"""An open and a short that are swapped turn the adapter by 90°."""


@dataclass(frozen=True)
class Problem:
    leads: tuple[str, ...]
    """Those whose standards must be measured again."""
    what: str
    is_of_thru: bool = False


def _typical(values: Complexes) -> float:
    """The median size, so that noise at the end of a wide sweep does not count. What is no number is large."""
    return float(np.median(np.nan_to_num(np.abs(values), nan=1e3, posinf=1e3)))


def _repeated(calibration: Calibration) -> Iterator[Problem]:
    known = calibration.data.standards.reflections
    for check in calibration.data.checks:
        for port, (lead, name) in enumerate(zip(check.leads, check.ports, strict=True)):
            if lead in calibration.one_ports and check.sweep.known[port, port]:
                found = calibration.reflection(lead, check.sweep.s[:, port, port])
                if (miss := _typical(found - known[name])) > _REPEATS:
                    like = min(STANDARDS, key=lambda other: _typical(found - known[other]))
                    how = (
                        f"reads as the {like}" if _typical(found - known[like]) <= _REPEATS else f"is off by {miss:.2f}"
                    )
                    yield Problem((lead,), f"the {name}, connected again, {how}")


def _adapter_fault(calibration: Calibration, route: Route) -> str:
    adapter, stated = calibration.adapters[route], calibration.data.standards.thru
    level_db = float(db(_typical(adapter.s[:, 1, 0])))
    reflection = max(_typical(adapter.s[:, port, port]) for port in (0, 1))
    if stated is not None:
        miss = _typical(adapter.s[:, 1, 0] ** 2 / stated[:, 1, 0] ** 2 - 1) / 2
        return f"differs from the kit's by {miss:.2f}" if miss > 2 * _REPEATS else ""
    if not -_ADAPTER_LOSES_DB < level_db < _ADAPTER_GAINS_DB:
        return f"comes out at {level_db:+.1f} dB"
    if reflection > _ADAPTER_REFLECTS:
        return f"comes out with a return loss of {-float(db(reflection)):.0f} dB"
    if abs(adapter.phase_at_zero_deg) > _ADAPTER_START_DEG:
        return "comes out turned by a right angle, as when an open and a short are swapped"
    return ""


def problems(calibration: Calibration) -> list[Problem]:
    """A fault that all the thrus of the first lead share is that lead's."""
    found = list(_repeated(calibration))
    for lead, one_port in calibration.one_ports.items():
        if _typical(one_port.coefs["source match"]) > _WORST_MATCH:
            found.append(Problem((lead,), "its standards do not read as an open, a short and a load"))
    found += [Problem(route, "the standards give no solution", True) for route in calibration.unsolved]
    faults = {route: fault for route in calibration.adapters if (fault := _adapter_fault(calibration, route))}
    blamed = {lead for problem in found for lead in problem.leads}
    for route, fault in faults.items():
        leads = [lead for lead in route if all(other in faults for other in calibration.adapters if lead in other)]
        if not blamed & {*route}:
            found.append(Problem(tuple(leads or route), f"the thru {fault}", True))
    return found


def age_warning(name: str, calibrated: str, measured: str, most_hours: float) -> str:
    """Nothing, unless the two times are further apart than that."""
    hours = abs((datetime.fromisoformat(measured) - datetime.fromisoformat(calibrated)).total_seconds()) / 3600
    if hours <= most_hours:
        return ""
    return f"The calibration {name} is {hours:.0f} hours from the measurement. Cables drift: calibrate again."
