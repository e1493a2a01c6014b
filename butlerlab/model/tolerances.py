"""How far bought parts and printed boards stray."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Bounds of uniform distributions. The couplers' are the datasheet's for an Anaren 1M803S from 5 to 6 GHz."""

    phase_balance_deg: float = 3.0
    amplitude_balance_db: float = 0.3
    loss_db: float = 0.25
    cable_mm: float = 0.05
    permittivity_percent: float = 1.5
    etch_um: float = 12.0
