"""Where a pattern's samples lie, which polarisation they are, and what their level means.

Theta runs from +z, and phi counter-clockwise from +x. Elevation is 90° less theta.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, Floats

Quantity = Literal["S21", "gain", "directivity", "relative", "level"]
"""The last is whatever the file's decibels are."""
PAIRS = (("co", "cross"), ("theta", "phi"), ("x", "y"), ("rhc", "lhc"))
"""Orthogonal polarisations; x and y are those of Ludwig's third definition. "total" is both, and "" is unknown."""


def parse_polarisation(text: str | None) -> str | None:
    if text and text.lower() not in ("co", "cross", "total"):
        raise InputError(f"the polarisation must be co, cross or total, not {text!r}.")
    return text.lower() if text else None


@dataclass(frozen=True)
class Plane:
    """In `theta=θ` the angle is phi. In `phi=φ` it is theta on the side φ, and 360° less theta on the other.

    `across=φ` is the great circle through a beam's peak, at right angles to `phi=φ`; its angle runs from the peak.
    """

    axis: Literal["theta", "phi", "across"]
    angle_deg: float

    def __str__(self) -> str:
        return f"across phi={self.angle_deg:g}" if self.axis == "across" else f"{self.axis}={self.angle_deg:g}"

    @classmethod
    def parse(cls, text: str) -> Plane:
        match = re.fullmatch(r"(theta|phi|elevation)\s*=\s*([-+]?\d+\.?\d*)°?", text.strip().lower())
        if match and match[1] == "phi":
            return cls("phi", float(match[2]) % 360)
        if match and 0 <= (theta_deg := float(match[2]) if match[1] == "theta" else 90 - float(match[2])) <= 180:
            return cls("theta", theta_deg)
        raise InputError(f"the cut {text!r} cannot be read. Write it like phi=0, theta=90 or elevation=10.")


AZIMUTH = Plane("theta", 90.0)
"""That of every design."""


@dataclass(frozen=True)
class View:
    plane: Plane = AZIMUTH
    polarisation: str = ""
    quantity: Quantity = "level"
    is_computed: bool = False
    """By a field solver."""


@dataclass(frozen=True)
class Sphere:
    """Samples on a grid, or on a part of it. Each polarisation is shaped (theta, phi, frequency), and NaN in gaps."""

    theta_deg: Floats
    phi_deg: Floats
    frequency_hz: Floats
    fields: Mapping[str, Complexes]
    has_phase: bool
    """All but "total" have."""
    quantity: Quantity = "level"
    is_computed: bool = False
    angle_sigma_deg: float = 0.0


@dataclass(frozen=True)
class Ring:
    """One revolution of a run that has a second axis or two polarisations."""

    label: str
    elevation_deg: float
    polarisation: str

    @property
    def name(self) -> str:
        return f"{self.label}_el{self.elevation_deg:+07.3f}_{self.polarisation}".rstrip("_")
