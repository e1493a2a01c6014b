"""Serve a simulated device on a loopback port or a pseudo-terminal, and spoil its replies on request."""

from __future__ import annotations

import contextlib
import os
import re
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from butlerlab.model.errors import InputError
from butlerlab.sim.world import World

WIRE_FAULTS = ("drop", "late", "cut", "garbage")


class Device(ABC):
    """An instrument as its wire sees it."""

    message_pattern = re.compile(rb"[^\n]*\n")
    """What the instrument acts on as one piece."""
    baud: int | None = None
    latency_s = 0.0
    one_client = False

    def __init__(self, world: World) -> None:
        self.world = world
        self.send: Callable[[bytes], None] = lambda data: None
        """Speak unasked to the latest client."""

    def greet(self) -> bytes:
        """A client has connected."""
        return b""

    @abstractmethod
    def handle(self, message: bytes) -> bytes: ...

    def inject(self, fault: str) -> None:
        raise ValueError(f"{type(self).__name__} cannot simulate {fault!r}")


class Server:
    def __init__(self, device: Device, *, pty: bool = False) -> None:
        self.device = device
        self.messages = 0
        self.late_s = 1.0
        self._plan: dict[int, str | Callable[[], None]] = {}
        self._wire_fault = ""
        self._lock = threading.RLock()
        self._clients: list[socket.socket] = []
        self._closed = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._descriptors: tuple[int, ...] = ()
        self.serial_port = self._open_pty() if pty else f"socket://127.0.0.1:{self.port}"
        self.resource = f"TCPIP0::127.0.0.1::{self.port}::SOCKET"
        threading.Thread(target=self._accept, daemon=True).start()

    def schedule(self, fault: str | Callable[[], None], after: int = 0) -> None:
        """Let `after` messages pass, then cause a wire fault, one of the device's own, or call a function."""
        self._plan[self.messages + after] = fault

    def heal(self) -> None:
        self._plan.clear()
        self._wire_fault = ""

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), 1).close()  # wakes accept() on every platform
        self._listener.close()
        self._hang_up()
        for descriptor in self._descriptors:
            os.close(descriptor)

    def _hang_up(self) -> None:
        for client in list(self._clients):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _open_pty(self) -> str:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Leave `pty` out to get a socket:// port.")
        else:  # noqa: RET506 - mypy checks each platform's branch by itself
            import tty

            ours, theirs = self._descriptors = os.openpty()
            tty.setraw(theirs)
            talk = (lambda: os.read(ours, 4096), lambda data: os.write(ours, data))
            threading.Thread(target=self._talk, args=talk, daemon=True).start()
            return os.ttyname(theirs)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self._closed:
                    client.close()
                    return
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self.device.one_client:
                    self._hang_up()
                self._clients.append(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client:
            self._talk(lambda: client.recv(65536), client.sendall)
        self._clients.remove(client)

    def _talk(self, receive: Callable[[], bytes], write: Callable[[bytes], object]) -> None:
        device, clock = self.device, self.device.world.clock

        def send(data: bytes) -> None:
            if device.baud:
                clock.spend(10 * len(data) / device.baud)
            with contextlib.suppress(OSError):
                write(data)

        with self._lock:
            device.send = send
            send(device.greet())
        waiting = b""
        with contextlib.suppress(OSError):
            while data := receive():
                waiting += data
                while match := device.message_pattern.match(waiting):
                    waiting = waiting[match.end() :]
                    clock.spend(10 * match.end() / device.baud if device.baud else device.latency_s)
                    reply, fault = self._answer(match[0])
                    if fault == "drop":
                        return
                    if fault == "late":
                        time.sleep(self.late_s)
                    spoilt = {"cut": reply[: len(reply) // 2], "garbage": b"\xfe\x07#~\x93" + reply[len(reply) // 2 :]}
                    if reply:
                        send(spoilt.get(fault, reply))

    def _answer(self, message: bytes) -> tuple[bytes, str]:
        with self._lock:
            fault = self._plan.pop(self.messages, "")
            self.messages += 1
            if callable(fault):
                fault()
            elif fault in WIRE_FAULTS:
                self._wire_fault = fault
            elif fault:
                self.device.inject(fault)
            reply = self.device.handle(message)
            if not reply:
                return b"", ""
            spoil, self._wire_fault = self._wire_fault, ""
            return reply, spoil
