"""Follow a run from another process. It only reads the run folder, and takes no lock."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from butlerlab.model.sphere import Ring
from butlerlab.storage.run.journal import HEARTBEAT, Journal
from butlerlab.storage.run.manifest import MANIFEST, read_manifest

_START_S, _SILENCE_S = 10.0, 4.0


@dataclass(frozen=True)
class Snapshot:
    """`status` is "running", "finished", "skipped", "interrupted", "failed" or "dead".

    `levels` holds (port, azimuth in degrees or None, level in dB) for each sweep so far, uncorrected. Over a
    sphere, those are the sweeps at the present `elevation_deg`.
    """

    kind: str
    status: str
    done: int
    total: int
    remaining_s: float | None
    levels: tuple[tuple[str, float | None, float], ...]
    last_warning: str | None
    simulated: bool
    elevation_deg: float | None = None


def _pulse(folder: Path) -> int | None:
    try:
        return (folder / HEARTBEAT).stat().st_mtime_ns
    except OSError:
        return None


def _levels(journal: Journal, rings: Mapping[str, Ring]) -> tuple[tuple[str, float | None, float], ...]:
    """At the elevation of the latest sweep."""
    levels: list[tuple[str, float | None, float]] = []
    for record in journal.sweeps.values():
        if math.isnan(record.azimuth_deg):
            levels.append((record.key, None, record.level_db))
        elif journal.last_sweep and record.tilt_deg == journal.last_sweep.tilt_deg:
            polarisation = rings[record.ring].polarisation if record.ring in rings else ""
            levels.append((f"{record.ports[0]} {polarisation}".strip(), record.azimuth_deg, record.level_db))
    return tuple(levels)


def watch(run: str | PathLike[str], *, interval_s: float = 0.5) -> Iterator[Snapshot]:
    """Yield the state of a run until it ends or its process is gone. A run that is just starting is waited for."""
    folder, started_s = Path(run), time.monotonic()
    while not (folder / MANIFEST).exists() and time.monotonic() - started_s < _START_S and not folder.is_file():
        time.sleep(0.1)
    manifest, journal = read_manifest(folder), Journal(folder)
    total, pulse, heard_s = manifest.plan.steps, _pulse(folder), time.monotonic()
    pace: tuple[float, int] | None = None
    while True:
        now, latest = time.monotonic(), _pulse(folder)
        journal.update()
        if latest != pulse:
            pulse, heard_s = latest, now
        alive = pulse is not None and now - heard_s < _SILENCE_S
        status = journal.status
        if status != "finished":
            status = "running" if alive else "dead" if status == "running" else status
        last, rings = journal.last_sweep, manifest.plan.rings
        done = total if status == "finished" else min(last.done if last else 0, total)
        pace = pace or ((now, done) if done else None)
        remaining_s = (total - done) * (now - pace[0]) / (done - pace[1]) if pace and done > pace[1] else None
        levels = _levels(journal, rings)
        elevation_deg = rings[last.ring].elevation_deg if last and last.ring in rings else None
        warning = journal.warnings[-1].message if journal.warnings else None
        warning = journal.reason if status == "failed" else warning
        yield Snapshot(
            manifest.kind, status, done, total, remaining_s, levels, warning, manifest.simulated, elevation_deg
        )
        if status != "running":
            return
        time.sleep(interval_s)
