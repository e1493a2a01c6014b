"""Tell a wrong sweep from a right one by its numbers."""

from __future__ import annotations

import math

import numpy as np

from butlerlab.analysis.correct.noise import noise_rms
from butlerlab.measure.plan import Plan, Step, vna_port
from butlerlab.model.kit import STANDARDS
from butlerlab.model.units import Complexes, Floats, db, rms

_SAME = 0.003
"""Two sweeps of an untouched path agree this well (-50 dB); a connector that was moved changes more."""
_SAME_PER_DEG = 0.05
_NOISE_MARGIN = 10.0
"""The noise power of n values is known to about 2 / sqrt(n) of itself, and this is five times that."""
_OPEN_DB = {"paths": -70.0, "thru": -70.0, "cal": -70.0}


def _noise(frequency_hz: Floats, s: Complexes) -> float:
    return float(np.nan_to_num(rms(noise_rms(frequency_hz, s[:, ~np.isnan(s[0])]))))


def _either_way(s: Complexes) -> Complexes:
    """A unit that is turned round on a VNA that measures one way has only the reverse terms."""
    return np.where(np.isnan(s), s.swapaxes(1, 2), s)


def by_vna_port(step: Step, s: Complexes) -> Complexes:
    order = np.argsort([vna_port(lead) for lead in step.leads])
    return s[:, order][:, :, order]


def repeats(frequency_hz: Floats, before: Complexes, now: Complexes, turned_deg: float = 0.0) -> bool:
    """The same signal twice, which is what a cable that was not moved or a welded switch gives."""
    if before.shape != now.shape:
        return False
    size, change = float(rms(now)), float(rms(now - before))
    if change > (0.1 + _SAME_PER_DEG * turned_deg) * size:
        return False
    # A room's clutter looks like noise in one sweep, and cancels in the difference of two that are the same.
    noise = min(_noise(frequency_hz, now), _noise(frequency_hz, now - before) / math.sqrt(2))
    return size > 30 * noise and change < (_SAME + _SAME_PER_DEG * turned_deg) * size + 2 * noise


def unconnected(plan: Plan, step: Step, frequency_hz: Floats, s: Complexes) -> list[str]:
    """The ends that pass nothing but noise to the other side."""
    feeds = np.array([port in plan.design.ports for port in step.ports] if plan.kind == "paths" else [True, False])
    if feeds.all() or not feeds.any() or (plan.kind == "cal" and step.ports[0] in STANDARDS):
        return []  # an isolation is meant to be small
    paths = _either_way(s)[:, ~feeds][:, :, feeds]
    silent = (rms(paths, 0) < 2 * noise_rms(frequency_hz, paths)) | (
        db(rms(paths, 0)) < _OPEN_DB.get(plan.kind, -130.0)
    )
    ports = np.array(step.ports)
    return [*ports[feeds][silent.all(axis=0)], *ports[~feeds][silent.all(axis=1)]]


def transmissions(s: Complexes) -> Complexes:
    return np.asarray(_either_way(s)[:, np.tri(s.shape[1], k=-1, dtype=bool)])


def compare(frequency_hz: Floats, before: Complexes, now: Complexes, least: float = 0.0) -> tuple[float, complex]:
    """How much of a sweep, shaped (frequency, trace), has changed beyond noise, in dB; and the log of their ratio."""
    # The noise is that of the difference, because a room's clutter looks like noise in either sweep alone.
    noise_power = _noise(frequency_hz, now - before) ** 2 * (1 + _NOISE_MARGIN / math.sqrt(now.size))
    changed = float(rms(now - before)) ** 2 - noise_power
    ratio = np.vdot(before, now) / max(float(np.vdot(before, before).real), 1e-300)
    return float(db(math.sqrt(max(changed, 0)) / max(float(rms(before)), least, 1e-150))), complex(
        np.log(ratio or 1e-20)
    )
