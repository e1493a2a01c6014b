"""What one file holds."""

from __future__ import annotations

from dataclasses import dataclass, field

from butlerlab.model.data import Connection, Finding, Sweep
from butlerlab.storage.samples import Patterns


@dataclass
class Content:
    """A sweep, or paths, or patterns."""

    sweep: Sweep | None = None
    paths: list[Connection] = field(default_factory=list)
    patterns: Patterns = field(default_factory=dict)
    phases: Patterns = field(default_factory=dict)
    """Patterns whose levels must come from another file."""
    notes: list[Finding] = field(default_factory=list)
    simulated: bool = False
    columns: list[tuple[int, str, str, str]] = field(default_factory=list)
    """Of a table: each column's number, heading, first cell and meaning."""

    @classmethod
    def of_sweep(cls, sweep: Sweep) -> Content:
        return cls(sweep, notes=list(sweep.notes), simulated=sweep.simulated)
