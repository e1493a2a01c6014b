"""What the simulated bench is made of, and what is wrong with its unit."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, field_validator

from butlerlab.model.circuit import Laminate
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
    """The `[simulation]` table of a bench file. Faults are keyed by the name of a port, an antenna or a part."""

    vna: str = "pna"
    vna_ports: Literal[2, 4] = 2
    calibration: Literal["response", "full", "one-port", "off"] = "response"
    turntable: str = "grbl"
    elevation: str | None = None
    pty: bool = False
    switch: str = "minicircuits"
    time_scale: Annotated[float, Field(ge=0, le=100)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 1
    noise: bool = True
    connector_deg: NotNegative = 0.0
    drift_deg: float = 0.0

    realism: Literal["ideal", "real"] = "ideal"
    # These return losses and levels apply to the real bench.
    switch_db: Annotated[float, Field(ge=10)] = 20.0
    switch_isolation_db: Annotated[float, Field(ge=20)] = 70.0
    load_db: Annotated[float, Field(ge=6)] = 25.0
    residual_db: Annotated[float, Field(ge=20)] = 42.0
    one_way: bool = False
    pad_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    adapter_ps: Annotated[float, Field(ge=0, le=1000)] = 40.0

    unit: Literal["typical", "ideal", "circuit"] = "typical"
    matrix: str | None = None
    cable_mm: dict[str, float] = Field(default_factory=dict)
    offset_deg: dict[str, float] = Field(default_factory=dict)
    loss_db: dict[str, float] = Field(default_factory=dict)
    dead_paths: tuple[tuple[str, str], ...] = ()
    exchanges: tuple[tuple[str, str], ...] = ()

    # These need unit = "circuit".
    board: Laminate | None = None
    permittivity_percent: Annotated[float, Field(ge=-50, le=100)] = 0.0
    track_mm: dict[str, float] = Field(default_factory=dict)
    split_db: dict[str, Annotated[float, Field(ge=-20, le=20)]] = Field(default_factory=dict)
    series_pf: dict[str, Positive] = Field(default_factory=dict)
    shunt_pf: dict[str, Positive] = Field(default_factory=dict)
    series_ohm: dict[str, Positive] = Field(default_factory=dict)

    coupling: bool = True
    dipole_axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    height_mm: dict[str, float] = Field(default_factory=dict)
    element_offset_deg: dict[str, float] = Field(default_factory=dict)
    jumper_mm: dict[str, float] = Field(default_factory=dict)
    jumper_db: dict[str, NotNegative] = Field(default_factory=dict)
    crossed_jumpers: tuple[tuple[str, str], ...] = ()
    range_m: Positive = 2.0
    axis_offset_mm: tuple[float, float] | None = None
    chamber: Literal["ideal", "real"] = "ideal"
    # These two apply to the real chamber.
    room_db: Annotated[float, Field(le=0)] = -25.0
    floor_db: Annotated[float, Field(le=0)] = -35.0
    echoes: tuple[Echo, ...] = ()
    leakage: Leakage | None = None

    hands: str | None = None
    """Written by `butlerlab simulate`: where to tell its bench that a cable was moved."""

    @field_validator("dipole_axis")
    @classmethod
    def _has_length(cls, axis: tuple[float, float, float]) -> tuple[float, float, float]:
        if not any(axis):
            raise ValueError("it points nowhere. Write it like [0, 0, 1]")
        return axis
