"""The operator and the progress line that a script or the command line gets unless it brings its own."""

from __future__ import annotations

import sys
import time

from butlerlab.measure.operator import Progress, Prompt
from butlerlab.model.errors import InputError
from butlerlab.model.streams import Forgiving, wrapped

_EXPLAINED = {"ok": "done", "redo": "redo the last sweep", "keep": "keep it anyway"}


def format_duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60} h {minutes % 60:02d} min"
        if minutes >= 60
        else f"{minutes} min {rest:02d} s"
        if minutes
        else f"{rest} s"
    )


class Console:
    """Writes to standard error. A terminal gets one line that is rewritten; a log gets a line every ten seconds."""

    def __init__(self) -> None:
        self._shown_s = time.monotonic()
        self._mid_line = False

    def end_line(self) -> None:
        if self._mid_line:
            print(file=Forgiving(sys.stderr))
        self._mid_line = False

    def show(self, progress: Progress) -> None:
        live, last = sys.stderr.isatty(), progress.done == progress.total
        if not last and time.monotonic() - self._shown_s < (0.2 if live else 10):
            return
        if last and self._shown_s == float("inf"):
            return
        self._shown_s = float("inf") if last else time.monotonic()
        left = (
            f", {format_duration(progress.remaining_s)} left"
            if progress.remaining_s and progress.remaining_s >= 1
            else ""
        )
        line = f"{progress.kind}: {progress.done} of {progress.total}{left}"
        self._mid_line = live and not last
        print(
            f"\r{line:<50}" if live else line,
            end="" if self._mid_line else "\n",
            file=Forgiving(sys.stderr),
            flush=True,
        )

    def ask(self, prompt: Prompt) -> str:
        self.end_line()
        default, *others = prompt.choices
        keys = {"q" if choice == "stop" else choice[0]: choice for choice in prompt.choices}
        menu = [f"Enter = {_EXPLAINED.get(default, default)}"]
        menu += [f"{key} = {_EXPLAINED.get(choice, choice)}" for key, choice in keys.items() if choice in others]
        menu += ["? = all cables"] if prompt.details else []
        menu += [] if "q" in keys else ["q = stop"]
        answers = {"": default, "y": default, "yes": default} | keys | {choice: choice for choice in prompt.choices}
        tell(prompt.text)
        while (typed := read_line(f"  {', '.join(menu)}: ")) is not None:
            if (word := typed.lower()) in answers:
                return answers[word]
            if word in ("q", "quit", "stop"):
                raise KeyboardInterrupt
            tell(prompt.details or prompt.text if word == "?" else f"{typed[:40]!r} is none of the answers.")
        raise InputError("this step needs an answer, and there is no keyboard. Use a terminal, or --yes.")


def tell(text: str) -> None:
    print(wrapped(text, sys.stderr), file=Forgiving(sys.stderr))


def read_line(question: str) -> str | None:
    """None at the end of the input."""
    print(question, end="", file=Forgiving(sys.stderr), flush=True)
    try:
        return input().strip()
    except EOFError:
        print(file=Forgiving(sys.stderr))
        return None
