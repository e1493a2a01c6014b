"""LiteVNA and NanoVNA V2, in their binary protocol. They sweep freely into a queue, and have no trigger."""

from __future__ import annotations

import contextlib
import struct

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import InstrumentError, LinkError, TransientError
from butlerlab_drivers.interfaces import Link, SweepSettings, SweepState, VnaInfo
from butlerlab_drivers.replies import garbled
from butlerlab_drivers.vna.pocket import PocketVna

_INDICATE, _READ, _READ_QUEUE, _WRITE, _WRITE2, _WRITE8 = 0x0D, 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _VALUES_EACH, _MODE, _QUEUE, _IDENTITY = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30, 0xF0
_RECORD = np.dtype([("waves", "<i4", (3, 2)), ("index", "<u2"), ("spare", "V5"), ("checksum", "u1")])
_POINT_S = 0.01
"""Only a guess, for --dry-run."""
_BEGUN_BEFORE = 2
"""So many records may have been under way when the queue was emptied."""
_MOST_ROUNDS = 4


class LiteVna(PocketVna):
    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._state = SweepState((), None, None, 1, 0.0, "off")
        self._most_points = 0
        self._setup = b""

    def connect(self) -> VnaInfo:
        self._link.reopen()
        self._link.write(bytes(8))  # ends any command that was cut short
        self._link.read_waiting()
        self._link.write(bytes([_INDICATE]))
        if (reply := self._link.read_exactly(1)) != b"2":
            raise garbled(reply, "2, as a LiteVNA or NanoVNA V2 answers")
        self._link.write(b"".join(bytes([_READ, _IDENTITY + place]) for place in range(5)))
        variant, protocol, hardware, major, minor = reply = self._link.read_exactly(5)
        if (variant, protocol) != (2, 1):
            raise garbled(reply, "variant 2 and protocol 1")
        if major == 0xFF:
            raise InstrumentError("the VNA is in its boot loader. Switch it off and on.")
        is_lite = (hardware, major) == (2, 2)
        self._most_points = 65535 if is_lite else 1024
        top_hz = 6.3e9 if is_lite else 4.4e9 if hardware >= 4 else 3e9
        name = f"{'LiteVNA' if is_lite else 'NanoVNA V2'}, hardware {hardware}, firmware {major}.{minor}"
        return VnaInfo(name, 2, 5e4, top_hz, one_way=True, is_timed=False)

    def state(self) -> SweepState:
        """The sweep on its screen is not the PC's, so there is none until one is set."""
        return self._state

    def close(self) -> None:
        with contextlib.suppress(LinkError):
            self._link.write(bytes([_WRITE, _MODE, 2]))  # back to its own screen
        self._state = SweepState((), None, None, 1, 0.0, "off")
        self._link.close()

    def _set_sweep(self, settings: SweepSettings) -> SweepState:
        if not (settings.start_hz and settings.stop_hz and settings.points):
            raise InstrumentError("this VNA keeps no sweep for the PC. Give start, stop and points under [sweep].")
        if settings.points > self._most_points:
            raise InstrumentError(f"this VNA takes at most {self._most_points} points. Lower sweep.points.")
        start_hz, points = round(settings.start_hz), settings.points
        step_hz = (round(settings.stop_hz) - start_hz) // max(points - 1, 1)
        self._setup = struct.pack("<BBQBBQ", _WRITE8, _START, start_hz, _WRITE8, _STEP, step_hz)
        self._setup += struct.pack("<BBHBBH", _WRITE2, _POINTS, points, _WRITE2, _VALUES_EACH, 1)
        axis = tuple(float(start_hz + step_hz * index) for index in range(points))
        self._state = SweepState(axis, None, None, 1, points * _POINT_S, "off")
        return self._state

    def _acquire(self) -> NDArray[np.complex128]:
        """The first record may be any point, and a full queue drops some, so each is placed by its index."""
        points = len(self._state.frequency_hz)
        values = np.full((points, 2), np.nan, dtype=complex)
        # The sweep is set every time: the VNA forgets it on leaving USB mode, and its records hold no frequency.
        self._link.write(self._setup + bytes([_WRITE, _QUEUE, 0]))
        self._records(_BEGUN_BEFORE)
        taken = 0
        while missing := int(np.isnan(values[:, 0]).sum()):
            records = self._records(min(missing, 255))
            taken += len(records)
            waves = records["waves"] @ np.array([1, 1j])
            if records["index"].max() >= points or taken > _MOST_ROUNDS * points or not waves[:, 0].all():
                raise TransientError(
                    f"its queue does not hold the {points} points that were set; it may have restarted"
                )
            values[records["index"]] = waves[:, 1:] / waves[:, :1]
        return values

    def _records(self, count: int) -> NDArray[np.void]:
        self._link.write(bytes([_READ_QUEUE, _QUEUE, count]))
        data = self._link.read_exactly(count * _RECORD.itemsize)
        rows = np.frombuffer(data, np.uint8).reshape(count, -1)
        checksum = np.full(count, 0x46, np.uint8)
        for column in rows.T[:-1]:
            checksum = checksum ^ (checksum << 1 | 1) ^ column
        if np.any(checksum != rows[:, -1]):
            raise garbled(data, "records with a right checksum")
        return np.frombuffer(data, _RECORD)
