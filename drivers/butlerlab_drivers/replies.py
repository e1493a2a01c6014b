"""Strict reading of replies: whatever does not parse is a `LinkError`, never a number."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from butlerlab_drivers.errors import LinkError
from butlerlab_drivers.interfaces import Link


def garbled(reply: str | bytes, expected: str) -> LinkError:
    return LinkError(f"expected {expected} but received {reply[:60]!a}")


def text(data: bytes) -> str:
    line = data.decode("latin-1").strip()
    if not (line.isascii() and line.replace("\t", " ").isprintable()):
        raise garbled(data, "text")
    return line


def read_line(link: Link, timeout_s: float | None = None) -> str:
    """The next line that is not empty, however the instrument ends its lines."""
    for _ in range(16):
        if line := text(link.read_until(b"\r\n", timeout_s)):
            return line
    raise garbled("", "a reply")


def number(reply: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise garbled(reply, "a number")
    return value


def flag(reply: str) -> bool:
    if reply.upper() not in ("1", "+1", "ON", "TRUE", "0", "+0", "OFF", "FALSE"):
        raise garbled(reply, "0 or 1")
    return reply.upper() in ("1", "+1", "ON", "TRUE")


def decode_ascii(reply: bytes) -> NDArray[np.float64]:
    """Numbers between commas or white space, with or without brackets."""
    try:
        return np.array(reply.translate(None, b"[]").replace(b",", b" ").split(), dtype=np.float64)
    except ValueError:
        raise garbled(reply, "a list of numbers") from None


def version(identity: str) -> tuple[int, ...]:
    """The numbers in the fourth field of an answer to *IDN?."""
    return tuple(map(int, re.findall(r"\d+", "".join(identity.split(",")[3:4]))))
