"""The structural interfaces that a driver implements, and the records that pass through them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Correction = Literal["on", "interpolated", "extrapolated", "off"]
"""From the best to the worst."""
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
    """The sweep as read back from the instrument. `sweep_time_s` is one pass over the frequencies.

    What the instrument cannot tell is None, and `frequency_hz` is empty if it has no sweep yet.
    """

    frequency_hz: tuple[float, ...]
    if_bandwidth_hz: float | None
    power_dbm: float | None
    averages: int
    sweep_time_s: float
    correction: Correction
    """The worst of any term."""
    term_corrections: Mapping[str, Correction] = field(default_factory=dict, hash=False)
    processing: tuple[str, ...] = ()
    """Whatever else is on that changes the numbers, in words: "port extension"."""
    other_powers_dbm: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Of the ports, segments and channels that `power_dbm` does not govern."""
    unasked: tuple[str, ...] = ()
    """Those of the last two kinds about which this instrument could not be asked."""


@dataclass(frozen=True)
class VnaInfo:
    """A VNA's identity and limits; None where it cannot be asked."""

    identity: str
    ports: int
    min_hz: float | None = None
    max_hz: float | None = None
    one_way: bool = False
    """It measures S11 and S21 only."""
    is_timed: bool = True
    """A sweep's points come in order, at a known pace, as a continuous scan needs."""


class Vna(Protocol):
    """For `check --deep`, a driver may also offer `read_as_text()` and `snapshot()`, as those for SCPI do."""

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
    min_speed_deg_s: float | None = None
    min_deg: float | None = None
    max_deg: float | None = None
    """These two are the controller's own limits."""
    shows_restarts: bool = True
    """If not, a move that ends short may be a restart, and is not tried again."""


@dataclass(frozen=True)
class TableStatus:
    angle_deg: float
    moving: bool


class Turntable(Protocol):
    """Angles are unwrapped degrees in the controller's own positive sense.

    A controller that locks its own keys may offer `release()`, which is called before a person has to turn the table.
    """

    def connect(self) -> TableInfo:
        """Identify the controller, moving nothing. Called again to recover from a `TransientError`."""

    def status(self) -> TableStatus:
        """Ask where the table is. Raises `PositionLost` after a reset or an alarm."""

    def start_move(self, angle_deg: float, speed_deg_s: float) -> None:
        """Start towards an absolute angle, from rest, and return at once."""

    def stop(self) -> None:
        """Start to brake, keeping the position. It is repeated until the table stands."""

    def set_angle(self, angle_deg: float) -> None:
        """Declare the angle at which the table stands, and clear any alarm."""

    def close(self) -> None: ...


class Switch(Protocol):
    def connect(self) -> str:
        """Return the identity, switching nothing. Called again to recover from a `TransientError`."""

    def select(self, switch: str, way: int) -> None:
        """Set one switch of the unit to a way, counted from 1, and check it by reading back."""

    def close(self) -> None: ...
