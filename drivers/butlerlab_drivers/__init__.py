"""Drivers for VNAs, turntables and RF switches. No driver has met real hardware yet.

The names here are what a lab's own driver needs. The submodules are private.
"""

from butlerlab_drivers.errors import InstrumentError, LinkError, PositionLost, TransientError
from butlerlab_drivers.interfaces import (
    Link,
    SweepSettings,
    SweepState,
    Switch,
    TableInfo,
    TableStatus,
    Turntable,
    Vna,
    VnaInfo,
)

__all__ = [
    "InstrumentError",
    "Link",
    "LinkError",
    "PositionLost",
    "SweepSettings",
    "SweepState",
    "Switch",
    "TableInfo",
    "TableStatus",
    "TransientError",
    "Turntable",
    "Vna",
    "VnaInfo",
]
