"""What the user asks of an analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from butlerlab.analysis.correct.scans import GateChoice
from butlerlab.model.data import Sweep
from butlerlab.model.limits import Limits
from butlerlab.model.sphere import Plane
from butlerlab.model.units import Floats, Spacing


@dataclass(frozen=True)
class Options:
    frequency_hz: float | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    gate: GateChoice = None
    limits: Limits | None = None
    levels: str = "relative"
    reference_gain: tuple[Floats, Floats] | None = None
    array: Sweep | None = None
    velocity_factor: float | None = None
    """Of the cables; else the design's."""
    centre_hz: float | None = None
    spacing: Spacing | None = None
    conjugate: bool = False
    cut: Plane | None = None
    pol: str | None = None
