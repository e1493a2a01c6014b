"""The command line. Each command is one call of the Python API."""

from __future__ import annotations

import codecs
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import butlerlab
from butlerlab.cli import analysing, measuring
from butlerlab.cli.errors import guarded, printable
from butlerlab.model.streams import Forgiving, wrapped

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": measuring.demo,
    "init": measuring.init,
    "simulate": measuring.simulate,
    "check": measuring.check,
    "measure": measuring.measure,
    "resume": measuring.resume,
    "batch": measuring.batch,
    "trim": measuring.trim,
    "watch": measuring.watch,
    "analyze": analysing.analyze,
    "inspect": analysing.inspect,
    "compare": analysing.compare,
    "yield": analysing.predict_yield,
    "design": analysing.design,
    "replay": measuring.replay,
}
_STAND_INS = {"↔": "<->", "°": " deg", "±": "+/-", "…": "...", "×": "x"}


def _version(wanted: bool) -> None:
    if wanted:
        print(f"butlerlab {butlerlab.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Measure Butler matrices and their beams, and find out why a unit is off.

    Start with: butlerlab demo

    Exit status: 0 done, 1 outside the limits, 2 bad input, 3 instrument fault, 4 our own fault, 130 interrupted.
    """


for _name, _function in _COMMANDS.items():
    app.command(_name)(guarded(_function))


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_STAND_INS.get(character, "?") for character in error.object[error.start : error.end]), error.end


class _Warning(logging.Formatter):
    """On a terminal it takes the place of the progress line."""

    def format(self, record: logging.LogRecord) -> str:
        text = wrapped(printable(f"warning: {record.getMessage()}"), sys.stderr, "  ")
        return f"\r{text}" if sys.stderr.isatty() else text


def main() -> None:
    gc.set_threshold(100_000)  # importing pandas and scipy would otherwise set off hundreds of collections
    codecs.register_error("butlerlab", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="butlerlab")
    sys.stdout, sys.stderr = Forgiving(sys.stdout), Forgiving(sys.stderr)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle threads spin beside a scan
    handler = logging.StreamHandler()
    handler.setFormatter(_Warning())
    logging.getLogger("butlerlab").addHandler(handler)
    try:
        app(prog_name="butlerlab")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # or Python would go through every object once more before it ends
