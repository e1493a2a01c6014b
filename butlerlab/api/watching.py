"""Follow a run from another process. It only reads the run folder, and takes no lock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from butlerlab.storage.run.journal import HEARTBEAT, MANIFEST, Journal, Record, read_manifest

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


def _levels(journal: Journal, rings: Record) -> tuple[tuple[tuple[str, float | None, float], ...], float | None]:
    latest, levels = journal.last.get("sweep", {}), []
    for record in journal.sweeps.values():
        name = record["ports"][0] if "azimuth_deg" in record else record["key"]
        if record.get("tilt_deg") == latest.get("tilt_deg"):
            polarisation = rings.get(record.get("ring", ""), {}).get("polarisation", "")
            levels.append((f"{name} {polarisation}".strip(), record.get("azimuth_deg"), record["level_db"]))
    return tuple(levels), rings.get(latest.get("ring", ""), {}).get("elevation_deg")


def watch(run: str | PathLike[str], *, interval_s: float = 0.5) -> Iterator[Snapshot]:
    """Yield the state of a run until it ends or its process is gone. A run that is just starting is waited for."""
    folder, started_s = Path(run), time.monotonic()
    while not (folder / MANIFEST).exists() and time.monotonic() - started_s < _START_S and not folder.is_file():
        time.sleep(0.1)
    manifest, journal = read_manifest(folder), Journal(folder)
    total, pulse, heard_s = manifest["plan"]["steps"], _pulse(folder), time.monotonic()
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
        done = total if status == "finished" else min(journal.last.get("sweep", {}).get("done", 0), total)
        pace = pace or ((now, done) if done else None)
        remaining_s = (total - done) * (now - pace[0]) / (done - pace[1]) if pace and done > pace[1] else None
        levels, elevation_deg = _levels(journal, manifest["plan"].get("rings", {}))
        warning = journal.warnings[-1]["message"] if journal.warnings else None
        warning = journal.last.get("end", {}).get("reason") if status == "failed" else warning
        yield Snapshot(
            manifest["kind"], status, done, total, remaining_s, levels, warning, manifest["simulated"], elevation_deg
        )
        if status != "running":
            return
        time.sleep(interval_s)
