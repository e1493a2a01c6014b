"""What `check --deep` finds."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumption:
    """Something that a driver takes for granted. `holds` is None if it could not be tested."""

    name: str
    holds: bool | None
    detail: str = ""
