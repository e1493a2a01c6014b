"""A zip of a run or a folder stands for that folder."""

from __future__ import annotations

import tempfile
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Self, TypeVar

from butlerlab.model.errors import InputError

T = TypeVar("T")
_MOST_BYTES, _MOST_FILES = 8 << 30, 500_000


class Archives:
    """Unpacks into folders that last as long as its `with` block. An error that leaves it names the zip."""

    def __init__(self) -> None:
        self._folders: list[tempfile.TemporaryDirectory[str]] = []
        self._names: dict[str, str] = {}

    def opened(self, source: T) -> T | Path:
        """The source itself, unless it is a zip."""
        if (
            not isinstance(source, str | PathLike)
            or Path(source).suffix.lower() != ".zip"
            or not Path(source).is_file()
        ):
            return source
        self._folders.append(tempfile.TemporaryDirectory(prefix="butlerlab-", ignore_cleanup_errors=True))
        folder = Path(self._folders[-1].name, Path(source).stem)
        try:
            with zipfile.ZipFile(source) as archive:
                entries = archive.infolist()
                if len(entries) > _MOST_FILES or sum(entry.file_size for entry in entries) > _MOST_BYTES:
                    raise InputError(
                        f"{source} holds more than {_MOST_BYTES >> 30} GB or {_MOST_FILES} files. Unpack it."
                    )
                for entry in entries:
                    entry.filename = entry.filename.replace("\\", "/")  # as old Windows tools write it
                folder.mkdir()
                archive.extractall(folder, entries)  # which keeps every name inside the folder
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
            raise InputError(f"{source} cannot be unpacked ({error}). Unpack it yourself, or copy it again.") from None
        while len(inside := [own for own in folder.iterdir() if own.name[0] not in "._"]) == 1 and inside[0].is_dir():
            folder = inside[0]
        self._names[str(folder)] = str(source)
        return folder

    def named(self, text: str) -> str:
        for folder, name in self._names.items():
            text = text.replace(folder, name)
        return text

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if isinstance(error, InputError):
            error.args = (self.named(str(error)),)
        for folder in self._folders:
            folder.cleanup()
