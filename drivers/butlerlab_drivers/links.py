"""Byte streams over VISA and over pyserial, opened on first use."""

from __future__ import annotations

import contextlib
import re
import select
import socket
import time
from abc import ABC, abstractmethod
from typing import Any

import pyvisa
import serial

from butlerlab_drivers.errors import InstrumentError, LinkError

_LONGEST_LINE = 64 << 20


class _BufferedLink(ABC):
    def __init__(self, address: str, timeout_s: float) -> None:
        self.address = address
        self.timeout_s = timeout_s
        self.last_sent = b""
        self.has_answered = False
        """Since it was last opened."""
        self._buffer = bytearray()
        self._has_end = False
        """The buffer closes with the END of a message, which counts as a terminator."""
        self._handle: Any = None

    @abstractmethod
    def _open(self) -> Any: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, timeout_s: float) -> bytes:
        """Whatever arrives next, or nothing; may return before the timeout."""

    def _guarded(self, action: Any, *args: Any) -> Any:
        try:
            if self._handle is None:
                self.has_answered = False
                self._handle = self._open()
            return action(*args)
        except InstrumentError:
            raise
        except Exception as error:  # pyvisa-py raises plain Exception and its own RPC errors
            self.close()
            self.has_answered = False
            raise LinkError(f"cannot reach {self.address} ({error})") from error

    def _fill(self, deadline: float) -> None:
        while not (data := self._guarded(self._receive, max(deadline - time.monotonic(), 0.001))):
            if time.monotonic() >= deadline:
                raise LinkError(f"no complete reply from {self.address} in time")
        self._buffer += data
        self.has_answered = True

    def _take(self, count: int) -> bytes:
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data

    def write(self, data: bytes) -> None:
        self.last_sent, self._has_end = data, self._has_end and bool(self._buffer)
        self._guarded(self._send, data)

    def read_until(self, ends: bytes, timeout_s: float | None = None) -> bytes:
        deadline = time.monotonic() + (self.timeout_s if timeout_s is None else timeout_s)
        pattern = re.compile(b"[" + re.escape(ends) + b"]")
        searched = 0
        while not (match := pattern.search(self._buffer, searched)):
            if self._has_end:
                self._has_end = False
                return self._take(len(self._buffer)) + ends[-1:]
            if searched and (searched > _LONGEST_LINE or time.monotonic() > deadline + self.timeout_s):
                raise LinkError(f"{self.address} sends without end; check the address and the baud rate")
            searched = len(self._buffer)
            self._fill(deadline)
        self._has_end &= match.end() < len(self._buffer)
        return self._take(match.end())

    def read_exactly(self, count: int) -> bytes:
        while len(self._buffer) < count:
            self._fill(time.monotonic() + self.timeout_s)
        return self._take(count)

    def read_waiting(self) -> bytes:
        return self._take(len(self._buffer))

    def reopen(self) -> None:
        self.close()
        self._guarded(lambda: None)

    def close(self) -> None:
        handle, self._handle = self._handle, None
        self._buffer.clear()
        self._has_end = False
        if handle is not None:
            with contextlib.suppress(Exception):
                self._release(handle)

    def _release(self, handle: Any) -> None:
        handle.close()


def _without_nagle(candidate: object) -> socket.socket | None:
    """Neither pyvisa-py nor pyserial can switch Nagle off, and it costs 40 ms on a write that follows a write."""
    if not isinstance(candidate, socket.socket):
        return None
    with contextlib.suppress(OSError):
        candidate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return candidate


class VisaLink(_BufferedLink):
    """Any VISA resource. `clear()` is never called on a socket, where pyvisa-py can hang in it."""

    def __init__(self, address: str, timeout_s: float, library: str, terminator: bytes, baud: int | None) -> None:
        super().__init__(address, timeout_s)
        self._library, self._terminator, self._baud = library, terminator, baud
        self._socket: socket.socket | None = None
        self._session: Any = None
        self._is_stream = address.upper().startswith("ASRL") or address.upper().endswith("SOCKET")

    def _open(self) -> Any:
        manager = pyvisa.ResourceManager(self._library)
        try:
            resource: Any = manager.open_resource(self.address, open_timeout=round(self.timeout_s * 1000))
        except ValueError as error:
            bus = re.match(r"usb|gpib", self.address.lower())
            if bus and re.search("install|backend", str(error), re.IGNORECASE):
                raise InstrumentError(
                    f'{self.address} needs more packages. Run pip install "butlerlab[{bus[0]}]" (in a clone, '
                    f'".[{bus[0]}]"), or use a vendor\'s VISA with vna.visa_library = "@ivi".'
                ) from error
            raise
        is_serial = self.address.upper().startswith("ASRL")
        if self._is_stream:
            resource.read_termination = self._terminator.decode()
            self._session = getattr(manager.visalib, "sessions", {}).get(resource.session)
            self._socket = _without_nagle(getattr(self._session, "interface", None))
            if is_serial and self._baud:
                resource.baud_rate = self._baud
        else:
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                resource.clear()
        return resource

    def _send(self, data: bytes) -> None:
        self._handle.write_raw(data)

    def _receive(self, timeout_s: float) -> bytes:
        if self._socket is not None and not getattr(self._session, "_pending_buffer", True):
            # pyvisa-py spins until the timeout on a closed peer, so look first.
            if not select.select([self._socket], [], [], min(timeout_s, 0.2))[0]:
                return b""
            if not self._socket.recv(1, socket.MSG_PEEK):
                raise ConnectionError("the instrument closed the connection")
        self._handle.timeout = max(timeout_s * 1000, 1)
        try:
            # With a large chunk size, pyvisa-py's timeout on VXI-11 shrinks to nothing.
            data = bytes(self._handle.read_raw(1 << 20 if self._is_stream else None))
            self._has_end = bool(data) and not self._is_stream
            return data
        except pyvisa.VisaIOError as error:
            if error.error_code == pyvisa.constants.StatusCode.error_timeout:
                raise LinkError(f"no complete reply from {self.address} in time") from error
            raise


class SerialLink(_BufferedLink):
    """A serial port, or any pyserial URL such as socket://host:port."""

    def __init__(self, address: str, timeout_s: float, baud: int) -> None:
        super().__init__(address, timeout_s)
        self._baud = baud

    def _open(self) -> Any:
        port = serial.serial_for_url(
            self.address, self._baud, timeout=0.02, write_timeout=self.timeout_s, exclusive=True
        )
        _without_nagle(getattr(port, "_socket", None))
        return port

    def _send(self, data: bytes) -> None:
        self._handle.write(data)

    def _receive(self, timeout_s: float) -> bytes:
        if isinstance(peer := getattr(self._handle, "_socket", None), socket.socket):
            # pyserial would take one byte at a time from a socket.
            if not select.select([peer], [], [], min(timeout_s, 0.02))[0]:
                return b""
            if not (data := peer.recv(65536)):
                raise ConnectionError("the instrument closed the connection")
            return data
        return bytes(self._handle.read(max(1, self._handle.in_waiting)))

    def read_waiting(self) -> bytes:
        while len(self._buffer) < 4096 and self._guarded(lambda: self._handle.in_waiting):
            self._buffer += self._guarded(self._receive, 0.0)
        return super().read_waiting()

    def _release(self, handle: Any) -> None:
        if isinstance(getattr(handle, "_socket", None), socket.socket):
            handle._socket.close()  # pyserial's own close of a socket URL sleeps for 0.3 s
            handle.is_open = False
        handle.close()


def is_serial_port(address: str) -> bool:
    return bool(re.match(r"COM\d+$|/dev/|\w+://", address, re.IGNORECASE))


def _serial_name(address: str) -> str:
    """ASRL3::INSTR is COM3, and ASRL/dev/ttyACM0::INSTR is /dev/ttyACM0."""
    match = re.fullmatch(r"ASRL(.+?)(::INSTR)?", address, re.IGNORECASE)
    return address if not match else f"COM{match[1]}" if match[1].isdigit() else match[1]


def open_link(
    address: str, timeout_s: float = 5.0, *, library: str | None = None, driver: Any = None, baud: int | None = None
) -> VisaLink | SerialLink:
    """VISA if a library is named or the address holds '::'; else a pyserial port or URL.

    A driver class states its usual `baud` and its `terminator` as attributes. With `is_serial` it never gets VISA,
    whose serial reads wait for a terminator.
    """
    if getattr(driver, "is_serial", False):
        library, address = None, _serial_name(address)
    baud = baud or getattr(driver, "baud", None)
    if library or "::" in address:
        return VisaLink(address, timeout_s, library or "@py", getattr(driver, "terminator", b"\n"), baud)
    return SerialLink(address, timeout_s, baud or 9600)
