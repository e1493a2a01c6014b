"""The two files that describe a run: the manifest, and the journal that lists its sweeps as they land.

A sweep belongs to the run once its line is in the journal. docs/run-format.md describes both files.
"""

from __future__ import annotations

import json
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from butlerlab.model.errors import InputError
from butlerlab.storage.text import read_text

FORMAT = 2
MANIFEST, JOURNAL, HEARTBEAT = "manifest.json", "journal.jsonl", ".alive"
Record = dict[str, Any]


def checksum(data: bytes) -> int:
    """Line endings are left out, since copying between systems may change them."""
    return zlib.crc32(data.replace(b"\r", b""))


def label_of(record: Record) -> str:
    """Of the pattern that a sweep in the chamber belongs to."""
    return str(record.get("ring") or record["ports"][0])


def read_manifest(folder: Path) -> Record:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a run: it has no {MANIFEST}. Name the folder that `measure --out` made.")
    try:
        manifest: Record = json.loads(read_text(path))
        newer = manifest["format"] > FORMAT
        missing = {"kind", "design", "bench", "sweep", "plan", "instruments", "serial", "simulated"} - manifest.keys()
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    if newer:
        raise InputError(f"{folder} has run format {manifest['format']}, from a newer butlerlab. Upgrade to open it.")
    if missing:
        raise damaged(path, KeyError(min(missing)))
    return manifest


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged ({error!r:.80}). Restore it from a copy; the raw sweeps also open one by one."
    )


@dataclass
class Journal:
    """The state of a run after the lines read so far. `update` reads on, and never writes or locks."""

    folder: Path
    sweeps: dict[str, Record] = field(default_factory=dict)
    """The valid sweeps by key, in the order in which they were taken."""
    passes: dict[int, Record] = field(default_factory=dict)
    readbacks: dict[int, list[list[float]]] = field(default_factory=dict)
    warnings: list[Record] = field(default_factory=list)
    sittings: list[Record] = field(default_factory=list)
    drifts: dict[str, Record] = field(default_factory=dict)
    files: set[str] = field(default_factory=set)
    last: dict[str, Record] = field(default_factory=dict)
    """The latest record of each kind."""
    status: str = "running"
    unreadable: int = 0
    _offset: int = 0

    @property
    def moved(self) -> bool:
        """A closing check has failed, and nothing has cleared it since."""
        return not all(record["accepted"] for record in self.drifts.values())

    def update(self) -> Journal:
        try:
            with (self.folder / JOURNAL).open("rb") as file:
                file.seek(self._offset)
                data = file.read()
        except FileNotFoundError:
            return self
        except OSError as error:
            raise InputError(f"cannot read {self.folder / JOURNAL}: {error.strerror}.") from None
        whole = data[: data.rfind(b"\n") + 1]  # a line cut short by a crash does not count
        self._offset += len(whole)
        for line in filter(bytes.strip, whole.split(b"\n")):
            try:
                self.apply(json.loads(line))
            except (ValueError, KeyError, TypeError):
                self.unreadable += 1
        return self

    def apply(self, record: Record) -> None:
        event = record["event"]
        self.last[event] = record
        if event in ("sweep", "check"):
            self.files.add(record["file"])
        if event == "sweep":
            self.sweeps.pop(record["key"], None)
            self.sweeps[record["key"]] = record
        elif event == "discard":
            for key in record["keys"]:
                self.sweeps.pop(key, None)
            cleared = record.get("clears", [])
            for key in [cleared] if isinstance(cleared, str) else cleared:  # format 1 names one
                self.drifts.pop(key, None)
        elif event == "pass":
            self.passes[record["pass_number"]] = record
        elif event == "readback":
            self.readbacks.setdefault(record["pass_number"], []).append([*record["window_s"], record["table_deg"]])
        elif event == "drift":
            self.drifts[record["key"]] = record
        elif event == "warning":
            self.warnings.append(record)
        elif event == "start":
            self.status = "running"
            self.sittings.append(record)
            self.last.pop("table", None)
            self.last.pop("tilt", None)
        elif event == "end":
            self.status = record["status"]
