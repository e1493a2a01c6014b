"""Record every driver call with the bytes that it exchanged, and replay the record against the drivers."""

from __future__ import annotations

import json
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import asdict, is_dataclass
from typing import IO, Any

import numpy as np

from butlerlab_drivers.errors import InstrumentError, LinkError
from butlerlab_drivers.interfaces import SweepSettings
from butlerlab_drivers.registry import driver_class

_CALLS = {"connect", "state", "configure", "sweep", "read", "status", "start_move", "stop", "set_angle", "select"}
_CALLS |= {"close", "release", "read_as_text", "snapshot"}


class ReplayMismatch(Exception):
    """The driver did not do what the log says."""


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, np.ndarray):
        return [value.real.tolist(), value.imag.tolist()]
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


class _Recorder:
    """Stands in for a link or a driver, and logs each method call when it ends."""

    def __init__(self, target: Any, emit: Callable[[dict[str, Any]], None], level: str) -> None:
        self._target, self._emit, self._level = target, emit, level

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._target, name)
        if not callable(member):
            return member

        def logged(*args: Any) -> Any:
            record = {self._level: name, "args": _plain(args)}
            try:
                result = member(*args)
                record["result"] = _plain(result)
                return result
            except InstrumentError as error:
                record["error"] = str(error)
                raise
            finally:
                self._emit(record)

        return logged


def record(file: IO[str], name: str, kind: str, model: str, link: Any, options: Mapping[str, Any]) -> Any:
    """Build a driver whose calls and traffic go to `file`, one JSON object a line."""

    def emit(entry: dict[str, Any]) -> None:
        file.write(json.dumps({"instrument": name, "time": round(time.time(), 4), **entry}) + "\n")
        file.flush()

    emit({"open": kind, "model": model, "options": options, "address": link.address, "timeout_s": link.timeout_s})
    return _Recorder(driver_class(kind, model)(_Recorder(link, emit, "wire"), **options), emit, "call")


class ReplayLink:
    """A link that expects exactly the logged traffic."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self.address, self.timeout_s = address, timeout_s
        self.expected: deque[dict[str, Any]] = deque()

    def __getattr__(self, name: str) -> Callable[..., bytes | None]:
        def replayed(*args: Any) -> bytes | None:
            entry = self.expected.popleft() if self.expected else {"wire": "nothing", "args": []}
            if entry["wire"] != name or (name == "write" and entry["args"] != _plain(args)):
                raise ReplayMismatch(f"the driver did {name}{args} where the log has {entry['wire']}{entry['args']}")
            if "error" in entry:
                raise LinkError(entry["error"])
            return None if entry.get("result") is None else str(entry["result"]).encode("latin-1")

        return replayed


def replay(lines: list[str]) -> int:
    """Repeat each logged call on a new driver; return how many gave the same traffic and the same result."""
    instruments: dict[str, tuple[Any, ReplayLink]] = {}
    calls = 0
    for line_number, line in enumerate(lines, 1):
        entry = json.loads(line)
        if "open" in entry:
            link = ReplayLink(entry["address"], entry["timeout_s"])
            driver = driver_class(entry["open"], entry["model"])(link, **entry["options"])
            instruments[entry["instrument"]] = driver, link
            continue
        driver, link = instruments[entry["instrument"]]
        if "wire" in entry:
            link.expected.append(entry)
            continue
        if entry["call"] not in _CALLS or not entry.keys() & {"result", "error"}:
            break  # Ctrl-C cut this call short, and the driver's state after it cannot be rebuilt
        args = entry["args"]
        if entry["call"] == "configure":
            args = [SweepSettings(**args[0]), [tuple(term) for term in args[1]]]
        try:
            outcome = {"result": _plain(getattr(driver, entry["call"])(*args))}
        except InstrumentError:
            outcome = {}
        except ReplayMismatch as error:
            raise ReplayMismatch(f"line {line_number}: {error}") from None
        if link.expected or outcome != {key: entry[key] for key in entry.keys() & {"result"}}:
            raise ReplayMismatch(f"line {line_number}: {entry['call']} left traffic over or gave another result")
        calls += 1
    return calls
