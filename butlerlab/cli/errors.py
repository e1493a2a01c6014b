"""Turn errors into one message and an exit status."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable
from typing import ParamSpec

import typer

from butlerlab import InputError, InstrumentError
from butlerlab.model.streams import wrapped

P = ParamSpec("P")
_OUR_FAULT = 4


def printable(text: str) -> str:
    """Text from a file or a serial number must not drive the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


def guarded(command: Callable[P, None]) -> Callable[P, None]:
    @functools.wraps(command)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except (typer.Exit, typer.Abort):
            raise
        except (Exception, KeyboardInterrupt) as error:
            message, status = _told(error)
            if status == _OUR_FAULT and os.environ.get("BUTLERLAB_TRACEBACK"):
                raise
            text = printable("\n".join([message, *getattr(error, "__notes__", [])]))
            print(wrapped(text, sys.stderr), file=sys.stderr)
            raise typer.Exit(status) from None

    return run


def _told(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "\nInterrupted.", 130
    if isinstance(error, InputError | InstrumentError | OSError):
        return f"error: {error}", 3 if isinstance(error, InstrumentError) else 2
    if isinstance(error, MemoryError):
        return "error: there is not enough memory for this data. Close other programs, or split the file.", 2
    return (
        f"error: butlerlab met something that it did not foresee ({type(error).__name__}: {error}). This says nothing "
        "about the unit. Set BUTLERLAB_TRACEBACK=1, run it again, and send us what it prints.",
        _OUR_FAULT,
    )
