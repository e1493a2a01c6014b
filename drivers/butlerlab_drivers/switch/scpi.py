"""Any SCPI switch, with its commands given as templates."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping, Sequence

from butlerlab_drivers.errors import InstrumentError, TransientError
from butlerlab_drivers.interfaces import Link
from butlerlab_drivers.replies import flag, number, read_line

_FIELD = re.compile(r"\{(\w*)\}")


class ScpiSwitch:
    """Templates may hold {switch}, {way} and, given `channels`, {channel} and {channels}.

    `query` must answer with the way or, if it holds {channels}, with a 0 or 1 for each channel.
    `release` is sent first, for relays that do not open each other.
    """

    def __init__(
        self,
        link: Link,
        *,
        select: str,
        query: str,
        release: str = "",
        channels: Mapping[str, Sequence[int]] | None = None,
        error_query: str = "SYST:ERR?",
    ) -> None:
        fields = {"switch", "way"} | ({"channel", "channels"} if channels else set())
        for template in (select, query, release, error_query):
            if not (template.isascii() and template.isprintable()) or set(_FIELD.findall(template)) - fields:
                raise ValueError(f"{template!r} must be one line of ASCII, with fields among {sorted(fields)}")
        self._link, self._select, self._query, self._release = link, select, query, release
        self._channels = {name: [int(c) for c in numbers] for name, numbers in dict(channels or {}).items()}
        self._error_query = error_query

    def connect(self) -> str:
        self._link.reopen()
        identity = self._ask("*IDN?")
        for _ in range(200):
            if not self._error():
                break
        return identity

    def select(self, switch: str, way: int) -> None:
        channels = self._channels.get(switch, [])
        if not (switch.isascii() and switch.isalnum()) or (self._channels and way > len(channels)):
            raise InstrumentError(f"switch {switch!r} has no way {way}. Check its name and its list of channels.")
        values = {"switch": switch, "way": str(way), "channels": ",".join(map(str, channels))}
        values["channel"] = str(channels[way - 1]) if channels else ""
        release, select, query = (
            _FIELD.sub(lambda field: values[field[1]], template)
            for template in (self._release, self._select, self._query)
        )
        for command in filter(None, (release, select)):
            self._link.write(command.encode() + b"\n")
        for _ in range(1000):  # some switches answer 0 while busy instead of waiting
            if flag(self._ask("*OPC?")):
                break
            time.sleep(0.002)
        else:
            raise TransientError(f"switch {switch} stays busy")
        if error := self._error():
            raise TransientError(f"the switch answered {error} to {select}")
        reply = self._ask(query)
        expected = [int(c == channels[way - 1]) for c in channels] if "{channels}" in self._query else [way]
        if [number(field) for field in reply.split(",")] != expected:
            raise TransientError(f"switch {switch} reads {reply} after it was set to way {way}; it may be stuck")

    def close(self) -> None:
        self._link.close()

    def _error(self) -> str:
        reply = self._ask(self._error_query) if self._error_query else "0"
        return reply if number(reply.split(",")[0]) else ""

    def _ask(self, query: str) -> str:
        self._link.write(query.encode() + b"\n")
        return read_line(self._link)
