"""Write a run so that a crash at any moment costs at most the sweep in flight."""

from __future__ import annotations

import contextlib
import os
import shutil
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from butlerlab.model.data import Sweep
from butlerlab.model.errors import InputError
from butlerlab.storage.formats.touchstone import touchstone_text
from butlerlab.storage.run.journal import HEARTBEAT, JOURNAL, Journal, checksum
from butlerlab.storage.run.manifest import MANIFEST, Manifest, read_manifest
from butlerlab.storage.run.records import Record
from butlerlab.storage.text import make_folder, write_error, write_file

_LOCK = ".lock"
_LEFTOVERS = {_LOCK, HEARTBEAT, f".{MANIFEST}.part", ".thru.part"}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or {entry.name for entry in folder.iterdir()} - _LEFTOVERS):
        remedy = ", or finish that run with `butlerlab resume`" if (folder / MANIFEST).exists() else ""
        raise InputError(f"{folder} already exists, and is never overwritten. Choose another --out{remedy}.")


class RunWriter:
    """Holds the run's lock, which the operating system frees if the process dies."""

    def __init__(self, folder: Path) -> None:
        self.folder = make_folder(folder)
        self._lock = FileLock(folder / _LOCK, thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"another process is writing {folder}. Wait for it, or stop it first.") from None
        except OSError as error:
            raise write_error(folder, error) from None
        self.journal = Journal(folder).update()
        self._descriptor: int | None = None
        self._closed = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def create(self, manifest: Manifest, thru: Path | None) -> None:
        """A run exists from the moment that its manifest does. `thru` is a thru or a calibration to copy into it."""
        require_empty(self.folder)
        if thru:
            draft = self.folder / ".thru.part"
            try:
                shutil.rmtree(draft, ignore_errors=True)
                shutil.copytree(thru, draft, ignore=shutil.ignore_patterns(".*", "*.html", "*.png", "*.csv"))
            except OSError as error:
                raise write_error(draft, error) from None
        self.write_manifest(manifest)
        self.adopt_thru()

    def adopt_thru(self) -> None:
        if (draft := self.folder / ".thru.part").is_dir():
            draft.rename(self.folder / read_manifest(draft).kind)

    def write_manifest(self, manifest: Manifest) -> None:
        write_file(self.folder / MANIFEST, manifest.text())

    def log(self, record: Record, *, durable: bool = True) -> None:
        record = record.model_copy(update={"time": now()})
        path = self.folder / JOURNAL
        try:
            if self._descriptor is None:
                self._descriptor = os.open(
                    path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666
                )
                os.ftruncate(self._descriptor, path.read_bytes().rfind(b"\n") + 1)
            line = record.line()
            while line:
                line = line[os.write(self._descriptor, line) :]
            if durable:
                os.fsync(self._descriptor)
        except OSError as error:
            self._release_journal()  # so that the next line starts by removing this one's remains
            raise write_error(path, error) from None
        self.journal.apply(record)

    def save_sweep(self, folder: str, key: str, sweep: Sweep, ports: Sequence[str]) -> tuple[str, int]:
        """Returns its file and checksum, for its record. A sweep that is taken again gets a new name."""
        name, take = f"{folder}/{key}.s{len(sweep.z0)}p", 1
        while name in self.journal.files:
            name = f"{folder}/{key}_take{(take := take + 1)}.s{len(sweep.z0)}p"
        data = touchstone_text(sweep, [f"butlerlab raw sweep. Ports: {' '.join(ports)}"]).encode()
        make_folder(self.folder / folder)
        write_file(self.folder / name, data)
        return name, checksum(data)

    def close(self) -> None:
        self._closed.set()
        self._heart.join()
        self._release_journal()
        with contextlib.suppress(OSError):
            (self.folder / HEARTBEAT).unlink()
        self._lock.release()

    def _release_journal(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _beat(self) -> None:
        """Lets `watch` tell a slow run from a dead one without touching the lock."""
        while True:
            with contextlib.suppress(OSError):
                (self.folder / HEARTBEAT).touch()
            if self._closed.wait(0.5):
                return
