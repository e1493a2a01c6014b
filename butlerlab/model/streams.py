"""Text for a terminal, which may be narrow, or gone."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any, TextIO

_WITH_UNIT = re.compile(r"(?<=\d) (?=(?:[kMG]?Hz|dB[im]?|mm|ns|%|s|min)(?!\w))")


def width_of(stream: TextIO) -> int | None:
    """None for a pipe or a file, whose lines stay whole."""
    return shutil.get_terminal_size().columns if stream.isatty() else None


def lines_of(text: str, width: int, indent: str = "") -> list[str]:
    """Broken at spaces alone, and never between a number and its unit."""
    how = textwrap.TextWrapper(width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    joined = _WITH_UNIT.sub("\0", text)
    return [line.replace("\0", " ") for part in joined.split("\n") for line in how.wrap(part) or [""]]


def wrapped(text: str, stream: TextIO, indent: str = "") -> str:
    width = width_of(stream)
    return text if width is None else "\n".join(lines_of(text, width - 1, indent))


class Forgiving:
    """A stream that falls silent once its pipe or terminal has closed. Windows reports that as EINVAL."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _or_silence(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL, errno.EIO):
                raise
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._or_silence():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._or_silence():
            self._stream.flush()
