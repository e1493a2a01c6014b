"""What the simulated bench is made of, and what is wrong with its unit."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from butlerlab.model.settings import NotNegative, Positive, Settings


class Echo(Settings):
    """A reflection, relative to the direct path. It leaves the array `azimuth_deg` away from the probe."""

    level_db: float = -10.0
    delay_ns: float = 15.0
    azimuth_deg: float = 110.0


class Leakage(Settings):
    """A path from cable to cable that ignores the table. Its level is absolute, as S21."""

    level_db: float = -40.0
    delay_ns: float = 2.0


class Simulation(Settings):
    """The `[simulation]` table of a bench file. Faults are keyed by port, antenna or cable name."""

    vna: str = "pna"
    vna_ports: Literal[2, 4] = 2
    calibration: Literal["response", "full", "off"] = "response"
    turntable: str = "grbl"
    pty: bool = False
    switch: str = "minicircuits"
    time_scale: Annotated[float, Field(ge=0, le=100)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 1
    noise: bool = True
    connector_deg: NotNegative = 0.0
    drift_deg: float = 0.0

    unit: Literal["typical", "ideal"] = "typical"
    matrix: str | None = None
    cable_mm: dict[str, float] = Field(default_factory=dict)
    offset_deg: dict[str, float] = Field(default_factory=dict)
    loss_db: dict[str, float] = Field(default_factory=dict)
    dead_paths: tuple[tuple[str, str], ...] = ()
    exchanges: tuple[tuple[str, str], ...] = ()

    coupling: bool = True
    element_offset_deg: dict[str, float] = Field(default_factory=dict)
    range_m: Positive = 2.0
    echoes: tuple[Echo, ...] = ()
    leakage: Leakage | None = None

    hands: str | None = None
    """Written by `butlerlab simulate`: where to tell its bench that a cable was moved."""
