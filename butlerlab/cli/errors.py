"""Turn errors into one message and an exit status."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import ParamSpec

import typer

from butlerlab import InputError, InstrumentError

P = ParamSpec("P")


def printable(text: str) -> str:
    """Text from a file or a serial number must not drive the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def guarded(command: Callable[P, None]) -> Callable[P, None]:
    @functools.wraps(command)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except BrokenPipeError:
            raise
        except (InputError, InstrumentError, OSError, KeyboardInterrupt) as error:
            stopped = isinstance(error, KeyboardInterrupt)
            lines = ["\nInterrupted." if stopped else f"error: {error}", *getattr(error, "__notes__", [])]
            print(printable("\n".join(lines)), file=sys.stderr)
            raise typer.Exit(130 if stopped else 3 if isinstance(error, InstrumentError) else 2) from None

    return run
