"""What is in a pattern besides the antenna: noise, which no two sweeps share, and the room, which they do.

The room's errors are smooth in angle, so white noise would not stand for them. They are drawn from the scan itself.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.correct import gating
from butlerlab.analysis.correct.arrivals import Declined, window
from butlerlab.analysis.correct.noise import noise_rms
from butlerlab.model.data import Pattern
from butlerlab.model.units import Complexes, interpolate, rms

DRAWS = 40
_MOST_POINTS = 801


@dataclass(frozen=True)
class Strays:
    """Of one pattern, at the frequency of the analysis."""

    draws: Complexes
    """(draw, angle): errors like those that it holds."""
    known: Complexes | None = None
    """The one that it does hold, if a gate would tell."""


def _random(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray(rng.standard_normal((*shape, 2)) @ [1, 1j] / math.sqrt(2))


def noise_of(pattern: Pattern) -> float:
    """The RMS of one sample's. A floor that does not change with angle fills all delays too, so it is taken out."""
    if not pattern.has_phase:
        return math.nan
    rows = pattern.field[:: max(len(pattern.field) // 24, 1)]
    changes = np.diff(rows, axis=0) / math.sqrt(2) if len(rows) > 1 else rows
    return float(np.median(noise_rms(pattern.frequency_hz, changes.T)))


def _row(gate: gating.Gate, frequency_hz: float) -> int:
    return int(np.abs(gate.frequency_hz - frequency_hz).argmin())


def noise_after(gate: gating.Gate, noise: float, frequency_hz: float) -> float:
    return noise * gate.noise_gain(_row(gate, frequency_hz))


def left_by_gate(gate: gating.Gate, ungated: Mapping[str, Pattern], frequency_hz: float) -> dict[str, Strays]:
    """Errors as large as the gate's, shaped like the clutter just beyond it."""
    rng, axis = np.random.default_rng(0), gate.frequency_hz
    probes = window(len(axis))[:, None] * np.exp(2j * np.pi * np.outer(axis - axis[0], gate.clutter_s))
    seen = {label: pattern.field @ probes for label, pattern in ungated.items()}
    sizes = rms(np.concatenate([*seen.values()]), 0) + 1e-300
    mixing = _random(rng, DRAWS, len(sizes)) / sizes / math.sqrt(len(sizes))
    draws = {label: mixing @ own.T for label, own in seen.items()}
    scale = gate.error[_row(gate, frequency_hz)] / (float(rms(np.concatenate([*draws.values()], axis=1))) + 1e-300)
    return {label: Strays(scale * own) for label, own in draws.items()}


def left_ungated(patterns: Mapping[str, Pattern], frequency_hz: float) -> dict[str, Strays] | None:
    """What a gate would take out: here, and at other frequencies with any phase. None if the sweep cannot tell."""
    every = math.ceil(len(next(iter(patterns.values())).frequency_hz) / _MOST_POINTS)
    thinned = {
        label: replace(own, frequency_hz=own.frequency_hz[::every], field=own.field[:, ::every])
        for label, own in patterns.items()
    }
    try:
        gate = gating.automatic_gate([*thinned.values()])
    except Declined:
        return None
    rng, inside = np.random.default_rng(1), left_by_gate(gate, thinned, frequency_hz)
    nearest = np.argsort(np.abs(gate.frequency_hz - frequency_hz))[: max(len(gate.frequency_hz) // 3, 1)]
    rows, turns = rng.choice(nearest, DRAWS), np.exp(2j * np.pi * rng.random((DRAWS, 1)))
    found = {}
    for label, own in thinned.items():
        cleaned = gating.apply_gate(gate, own.field)
        here = [
            interpolate(p.frequency_hz, f.T, frequency_hz)[0]
            for p, f in ((patterns[label], patterns[label].field), (own, cleaned))
        ]
        draws = inside[label].draws + turns * (own.field - cleaned)[:, rows].T
        found[label] = Strays(draws, np.nan_to_num(here[0] - here[1]))
    return found


def white(noise: float, angles: int) -> Strays:
    return Strays(noise * _random(np.random.default_rng(2), DRAWS, angles))
