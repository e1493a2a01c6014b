"""The journal, which lists a run's sweeps as they land. A sweep belongs to the run once its line is in it."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from pathlib import Path

from butlerlab.model.errors import InputError
from butlerlab.storage.run import records

JOURNAL, HEARTBEAT = "journal.jsonl", ".alive"


def checksum(data: bytes) -> int:
    """Line endings are left out, since copying between systems may change them."""
    return zlib.crc32(data.replace(b"\r", b""))


@dataclass
class Journal:
    """The state of a run after the lines read so far. `update` reads on, and never writes or locks."""

    folder: Path
    sweeps: dict[str, records.Swept] = field(default_factory=dict)
    """The valid sweeps by key, in the order in which they were taken."""
    last_sweep: records.Swept | None = None
    """Valid or not."""
    passes: dict[int, records.PassBegun] = field(default_factory=dict)
    readbacks: dict[int, list[list[float]]] = field(default_factory=dict)
    warnings: list[records.Warned] = field(default_factory=list)
    sittings: list[records.Started] = field(default_factory=list)
    drifts: dict[str, records.Drift] = field(default_factory=dict)
    way_back: records.CameBack | None = None
    left_at: dict[str, records.LeftAt] = field(default_factory=dict)
    """By event, if the latest sitting could note it."""
    files: set[str] = field(default_factory=set)
    reason: str | None = None
    """Why the latest sitting ended early."""
    status: str = "running"
    unreadable: int = 0
    _offset: int = 0

    @property
    def moved(self) -> bool:
        """A closing check has failed, and nothing has cleared it since."""
        return not all(record.accepted for record in self.drifts.values())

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
                self.apply(records.parse_record(line))
            except (ValueError, KeyError, TypeError):
                self.unreadable += 1
        return self

    def apply(self, record: records.Record) -> None:
        match record:
            case records.Swept():
                self.files.add(record.file)
                if record.event == "sweep":
                    self.sweeps.pop(record.key, None)
                    self.sweeps[record.key] = self.last_sweep = record
            case records.Discarded():
                for key in record.keys:
                    self.sweeps.pop(key, None)
                for key in record.clears:
                    self.drifts.pop(key, None)
            case records.PassBegun():
                self.passes[record.pass_number] = record
            case records.AngleRead():
                self.readbacks.setdefault(record.pass_number, []).append([*record.window_s, record.table_deg])
            case records.Drift():
                self.drifts[record.key] = record
            case records.CameBack():
                self.way_back = record
            case records.Warned():
                self.warnings.append(record)
            case records.LeftAt():
                self.left_at[record.event] = record
            case records.Started():
                self.status = "running"
                self.sittings.append(record)
                self.left_at.clear()
            case records.Ended():
                self.status, self.reason = record.status, record.reason
