"""The structural interfaces that a driver implements, and the records that pass through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Correction = Literal["on", "interpolated", "extrapolated", "off"]
Term = tuple[int, int]
"""An S-parameter as (receiving port, driven port): (2, 1) is S21."""


class Link(Protocol):
    """A byte stream to one instrument. Every failure is a `LinkError`."""

    address: str
    timeout_s: float

    def write(self, data: bytes) -> None: ...

    def read_until(self, ends: bytes, timeout_s: float | None = None) -> bytes:
        """Read up to and including the first byte that is one of `ends`."""

    def read_exactly(self, count: int) -> bytes: ...

    def read_waiting(self) -> bytes:
        """Take what has already arrived, without waiting."""

    def reopen(self) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class SweepSettings:
    """The sweep to set up. What is None stays as it is on the instrument."""

    start_hz: float | None = None
    stop_hz: float | None = None
    points: int | None = None
    if_bandwidth_hz: float | None = None
    power_dbm: float | None = None
    averages: int | None = None


@dataclass(frozen=True)
class SweepState:
    """The sweep as read back from the instrument. `sweep_time_s` is one pass over the frequencies."""

    frequency_hz: tuple[float, ...]
    if_bandwidth_hz: float
    power_dbm: float
    averages: int
    sweep_time_s: float
    correction: Correction


@dataclass(frozen=True)
class VnaInfo:
    """A VNA's identity and limits; None where it cannot be asked."""

    identity: str
    ports: int
    min_hz: float | None = None
    max_hz: float | None = None


class Vna(Protocol):
    def connect(self) -> VnaInfo:
        """Identify the instrument, changing nothing. Called again to recover from a `TransientError`."""

    def state(self) -> SweepState:
        """Read the sweep that is set up now, changing no measurement setting."""

    def configure(self, settings: SweepSettings, terms: Sequence[Term]) -> SweepState:
        """Set up the sweep and one trace for each term, and read everything back."""

    def sweep(self) -> None:
        """Clear the average, run all its sweeps, and return when the last has ended."""

    def read(self) -> NDArray[np.complex128]:
        """Fetch the last sweep, shaped (frequency, term), and check the instrument for errors."""

    def close(self) -> None:
        """Put back whatever `configure` changed, and disconnect."""


@dataclass(frozen=True)
class TableInfo:
    """A turntable's identity and abilities; None where the controller cannot be asked."""

    identity: str
    resolution_deg: float
    reports_in_motion: bool
    max_speed_deg_s: float | None = None
    acceleration_deg_s2: float | None = None
    forgets_turns: bool = False


@dataclass(frozen=True)
class TableStatus:
    angle_deg: float
    moving: bool


class Turntable(Protocol):
    """Angles are unwrapped degrees in the controller's own positive sense."""

    def connect(self) -> TableInfo:
        """Identify the controller, moving nothing. Called again to recover from a `TransientError`."""

    def status(self) -> TableStatus:
        """Ask where the table is. Raises `PositionLost` after a reset or an alarm."""

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        """Start towards an absolute angle, from rest, and return at once."""

    def stop(self) -> None:
        """Start to brake, keeping the position."""

    def set_angle(self, angle_deg: float) -> None:
        """Declare the angle at which the table stands, and clear any alarm."""

    def close(self) -> None: ...


class Switch(Protocol):
    def connect(self) -> str:
        """Return the identity, switching nothing. Called again to recover from a `TransientError`."""

    def select(self, switch: str, way: int) -> None:
        """Set one switch of the unit to a way, counted from 1, and check it by reading back."""

    def close(self) -> None: ...
