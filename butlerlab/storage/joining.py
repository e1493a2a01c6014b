"""Join what was saved in several files: the magnitudes and the phases, or some terms and the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from butlerlab.model.data import Connection, Pattern, Sweep
from butlerlab.model.design import Design
from butlerlab.model.sphere import Sphere
from butlerlab.model.units import UNKNOWN, Floats


def _is_same(one: Floats, other: Floats) -> bool:
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=1e-9, equal_nan=True))


def padded(sweep: Sweep, size: int) -> Sweep:
    """With further ports, of which nothing is known."""
    more = (0, size - len(sweep.z0))
    return replace(
        sweep,
        s=np.pad(sweep.s, ((0, 0), more, more), constant_values=UNKNOWN),
        has_phase=np.pad(sweep.has_phase, more, constant_values=True),
        has_gain=np.pad(sweep.has_gain, more, constant_values=True),
        z0=np.pad(sweep.z0, more, mode="edge"),
    )


def is_part_of(sweep: Sweep, design: Design) -> bool:
    """Some terms of the design's network, a path among them. A two-port's could be those of any path."""
    known, is_port = sweep.known, np.isin(design.labels, design.ports)[: len(sweep.z0)]
    if not 2 < len(known) <= len(design.labels) or (len(known) < len(design.labels) and known.all()):
        return False
    ports_used = (known | known.T).any(axis=0).sum()
    return bool((known & (is_port[:, None] != is_port)).any() and (ports_used > 2 or len(known) > 4))


def joined(one: Sweep, other: Sweep) -> Sweep | None:
    """None unless they are on one axis, and neither gives anything that the other does."""
    if one.s.shape != other.s.shape or not _is_same(one.frequency_hz, other.frequency_hz):
        return None
    gains, phases = ([own.known & getattr(own, has) for own in (one, other)] for has in ("has_gain", "has_phase"))
    if np.any(gains[0] & gains[1]) or np.any(phases[0] & phases[1]):
        return None
    # A level alone is stored with a phase of 0, and a phase alone with a level of 1.
    s = np.where(one.known & other.known, one.s * other.s, np.where(one.known, one.s, other.s))
    unknown = ~(one.known | other.known)
    has_gain, has_phase = gains[0] | gains[1] | unknown, phases[0] | phases[1] | unknown
    return replace(one, s=s, has_gain=has_gain, has_phase=has_phase, simulated=one.simulated or other.simulated)


def joined_paths(ones: tuple[Connection, ...], others: tuple[Connection, ...]) -> tuple[Connection, ...] | None:
    found = {connection.ports: connection for connection in ones}
    for other in others:
        if other.ports not in found:
            found[other.ports] = other
        elif sweep := joined(found[other.ports].sweep, other.sweep):
            found[other.ports] = replace(other, name=f"{found[other.ports].name} + {other.name}", sweep=sweep)
        else:
            return None
    return tuple(found.values())


def with_phases(level: Pattern | Sphere, phase: Pattern | Sphere) -> Pattern | Sphere | None:
    """None unless the first lacks its phases, and both are on one grid."""

    def axes(own: Pattern | Sphere) -> Iterator[Floats]:
        yield from (own.theta_deg, own.phi_deg) if isinstance(own, Sphere) else (own.azimuth_deg,)
        yield own.frequency_hz

    if level.has_phase or type(level) is not type(phase) or not all(map(_is_same, axes(level), axes(phase))):
        return None
    if isinstance(level, Pattern) and isinstance(phase, Pattern):
        return replace(level, field=level.field * phase.field, has_phase=True)
    assert isinstance(level, Sphere) and isinstance(phase, Sphere)
    if not level.fields.keys() <= {"total", *phase.fields}:
        return None
    return replace(
        level, fields={name: own * phase.fields.get(name, 1.0) for name, own in level.fields.items()}, has_phase=True
    )
