"""An SCPI parser: long and short forms, compound messages, relative paths and the error queue."""

from __future__ import annotations

import functools
import re
from collections import deque
from collections.abc import Callable, Mapping

from butlerlab.sim.server import Device
from butlerlab.sim.world import World

Handler = Callable[[str], "str | bytes | None"]


class Refused(Exception):
    """Goes into the error queue, with a number and a text. A refused query sends nothing."""


@functools.cache
def _compile(header: str) -> re.Pattern[str]:
    """'SENSe#:AVERage[:STATe]?': capitals are the short form, # is a number, brackets are optional."""
    pattern = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    pattern = re.sub(r"([A-Z]+)([a-z]+)", lambda word: f"{word[1]}(?:{word[2].upper()})?", pattern)
    return re.compile(pattern.replace("#", r"(\d*)"))


def unquote(argument: str) -> str:
    argument = argument.strip()
    quote = argument[:1]
    return argument[1:-1].replace(quote * 2, quote) if quote and quote in "'\"" else argument


def choice(argument: str, *options: str) -> str:
    """The short form of the option that the argument spells."""
    for option in options:
        if _compile(option).fullmatch(argument.upper().replace(" ", "")):
            return re.sub("[a-z]", "", option)
    raise Refused(-224, "Illegal parameter value")


def boolean(argument: str) -> bool:
    return choice(argument, "ON", "1", "TRUE", "OFF", "0", "FALSE") in ("ON", "1", "TRUE")


def numeric(argument: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", argument):
        raise Refused(-104, "Data type error")
    return float(argument)


class ScpiDevice(Device):
    reply_separator = b";"
    error_format = '{:+d},"{}"'
    most_queries = 1000
    """In one message. Beyond that, the output queue is thrown away."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.errors: deque[tuple[int, str]] = deque([(-113, "Undefined header"), (-222, "Data out of range")], 100)
        self.suffixes: list[int] = []
        """The numbers in the header being handled, 1 where it had none."""
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._resolved: dict[str, tuple[Handler, list[int]]] = {}
        self.add({"*CLS": lambda _: self.errors.clear()})

    def add(self, handlers: Mapping[str, Handler]) -> None:
        """Later additions win over earlier ones."""
        self._handlers[:0] = [(_compile(header), handler) for header, handler in handlers.items()]
        self._resolved.clear()

    def remove(self, *headers: str) -> None:
        """This model knows neither these commands nor their queries."""
        gone = {_compile(header + end) for header in headers for end in ("", "?")}
        self._handlers = [(pattern, handler) for pattern, handler in self._handlers if pattern not in gone]
        self._resolved.clear()

    def next_error(self, _: str) -> str:
        return self.error_format.format(*(self.errors.popleft() if self.errors else (0, "No error")))

    def inject(self, fault: str) -> None:
        if fault != "error":
            super().inject(fault)
        self.errors.append((-300, "Device-specific error"))

    def handle(self, message: bytes) -> bytes:
        replies, path = [], ""
        for command in re.findall(r"""(?:[^;'"]|'[^']*'|"[^"]*")+""", message.decode("latin-1").strip()):
            header, _, argument = command.strip().partition(" ")
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                reply = self._resolve(header.upper())(argument.strip())
            except Refused as error:
                self.errors.append(error.args)
                continue
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        if len(replies) > self.most_queries:
            self.errors.append((-430, "Query DEADLOCKED"))
            return b""
        return self.reply_separator.join(replies) + b"\n" if replies else b""

    def _resolve(self, header: str) -> Handler:
        if header not in self._resolved:
            for pattern, handler in self._handlers:
                if match := pattern.fullmatch(header):
                    self._resolved[header] = handler, [int(number or 1) for number in match.groups()]
                    break
            else:
                raise Refused(-113, "Undefined header")
        handler, self.suffixes = self._resolved[header]
        return handler
