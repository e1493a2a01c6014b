"""Take addresses and serial numbers out of a wire log, such that it still replays."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

_PRIVATE = {
    re.compile(r"(?<![\w.])(\d{1,3}\.){3}\d{1,3}(?![\w.])"): "0.0.0.0",
    re.compile(r"\b([0-9A-F]{2}[-:]){5}[0-9A-F]{2}\b", re.IGNORECASE): "00-00-00-00-00-00",
    re.compile(r"(?<=SSID=)[^:\]]*"): "removed",
}
_IDENTITY = re.compile(r"[A-Za-z][^,\n]*,[^,\n]*, *([^,\n]{3,}?) *,.*", re.DOTALL)
_SERIAL = re.compile(r"\bSN[=:] *(\w{3,})")


def redacted(lines: Sequence[str]) -> list[str]:
    entries = [json.loads(line) for line in lines]
    words = {entry["address"]: _kind_of(entry["address"]) for entry in entries if "address" in entry}
    words |= {serial: "removed" for serial in _serials(entries) if serial != "SIMULATED"}
    return [json.dumps(_without(entry, words)) for entry in entries]


def _kind_of(address: str) -> str:
    """Some drivers go by the kind of link, so that stays."""
    return "::".join(re.findall(r"^(?:TCPIP|USB|GPIB|ASRL)|hislip|SOCKET$|INSTR$", address, re.IGNORECASE)) or "port"


def _serials(entries: Sequence[Mapping[str, Any]]) -> set[str]:
    """From the wire, since a driver that fails to connect returns no identity."""
    serials, asked = set(), {}
    for entry in entries:
        reply = entry.get("result")
        if entry.get("wire") == "write":
            asked[entry["instrument"]] = entry["args"][0]
        elif "wire" in entry and isinstance(reply, str):
            serials.update(_SERIAL.findall(reply))
            if "*IDN?" in asked.get(entry["instrument"], "") and (identity := _IDENTITY.match(reply.strip())):
                serials.add(identity[1])
    return serials


def _without(value: Any, words: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _without(item, words) for key, item in value.items()}
    if isinstance(value, list):
        return [_without(item, words) for item in value]
    if not isinstance(value, str):
        return value
    for word, stand_in in words.items():
        value = re.sub(rf"(?<![\w.+-]){re.escape(word)}(?!\w|\.\w)", stand_in, value)
    for pattern, stand_in in _PRIVATE.items():
        value = pattern.sub(stand_in, value)
    return value
