"""Draw a run in progress on the terminal, in characters that every console has."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.text import Text

from butlerlab.api.console import format_duration
from butlerlab.api.watching import Snapshot
from butlerlab.cli.errors import printable

_ROWS, _COLUMNS, _DB_PER_ROW = 13, 72, 2.5
_COLOURS = ("blue", "red", "green", "magenta", "yellow", "cyan", "white", "bright_black")
_MARKS = "123456789abcdefghijklmnopqrstuvwxyz"


def _headline(state: Snapshot) -> str:
    running = state.status == "running" and state.remaining_s is not None
    left = f", {format_duration(state.remaining_s or 0)} left" if running else ""
    if state.elevation_deg is not None:
        left += f"; elevation {state.elevation_deg:g}°"
    return (
        f"{state.kind}{' (SIMULATED)' if state.simulated else ''}: {state.status}, {state.done} of {state.total}{left}"
    )


def _picture(state: Snapshot) -> Text:
    text = Text(_headline(state) + "\n")
    points = [(port, azimuth, level) for port, azimuth, level in state.levels if azimuth is not None]
    if points:
        ports = sorted({port for port, _, _ in points})
        top_db = max(level for _, _, level in points)
        cells = {}
        for port, azimuth, level in points:
            row = min(round((top_db - level) / _DB_PER_ROW), _ROWS - 1)
            cells[row, int(azimuth / 360 * _COLUMNS) % _COLUMNS] = ports.index(port)
        for row in range(_ROWS):
            text.append(f"{top_db - row * _DB_PER_ROW:6.1f}|")
            for place in (cells.get((row, column)) for column in range(_COLUMNS)):
                text.append(" ") if place is None else text.append(_MARKS[place], _COLOURS[place % len(_COLOURS)])
            text.append("\n")
        text.append("    dB+" + "".join(f"{f'{angle}°':-<{_COLUMNS // 4}}" for angle in range(0, 360, 90)) + "\n")
        text.append(
            "       " + "  ".join(f"{_MARKS[place]} = {printable(port)}" for place, port in enumerate(ports)) + "\n"
        )
    else:
        text.append("".join(f"  {printable(key)}: {level:.2f} dB\n" for key, _, level in state.levels[-16:]))
    text.append(f"Last warning: {printable(state.last_warning or 'none')}")
    return text


def follow(run: Path, states: Iterable[Snapshot]) -> None:
    """A terminal is redrawn; a log gets a line for each change, and the last picture."""
    console, told = Console(highlight=False), (-1, "")
    with Live(console=console, auto_refresh=False) as live:
        for state in states:
            live.update(_picture(state), refresh=console.is_terminal)
            if not console.is_terminal and told != (told := (state.done, state.status)):
                print(_headline(state), flush=True)
    if not console.is_terminal:
        print()
    if state.status != "finished":
        print(printable(f"The run has stopped, and its sweeps are kept. Continue with: butlerlab resume {run}"))
