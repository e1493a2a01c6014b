"""The one way in for text files, whatever saved them, and the one way out."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import locale
import os
import re
import time
from pathlib import Path

from butlerlab.model.errors import InputError

MAX_FILE_BYTES = 256 << 20
_SNIFFED = 1 << 20
_ASIAN = ("cp936", "cp932", "cp949", "cp950")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Check the name.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than {limit >> 20} MB, the limit for such a file. Split it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Close it in other programs, or check its rights."
        ) from None


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """UTF-8, UTF-16 and UTF-32 are recognised; the code page of anything else is detected. Lines end in LF."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:400]
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(_code_page(data), errors="replace")
    text = text.rstrip("\x00\x1a")
    del data
    if re.search(r"[\x00-\x08\x0e-\x1f]", text[:_SNIFFED]) or "\x00" in text:
        raise InputError(f"{path} is not a text file. Export it again as Touchstone or CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _code_page(data: bytes) -> str:
    """From the words that are not ASCII. A word or two fit several, so this PC's own goes first if it is Asian."""
    import chardet

    words = b" ".join(word for word in re.split(rb"[\t\r\n,;]", data[:_SNIFFED]) if not word.isascii())[:4096]
    if not re.search(rb"[\x80-\xff]{2}|[\x81-\x8f]", words):
        return "cp1252"
    if (own := locale.getencoding().lower()) in _ASIAN and "\ufffd" not in words.decode(own, errors="replace"):
        return own
    return chardet.detect(words, include_encodings=["cp1252", "cp1251", "gb18030", *_ASIAN[1:]])["encoding"] or "cp1252"


def plain(text: str) -> str:
    """Undo what word processors do to minus signs and spaces."""
    for odd, usual in () if text.isascii() else _TYPOGRAPHY.items():
        text = text.replace(odd, usual)
    return text


def write_file(path: Path, content: str | bytes) -> None:
    """Write it all or not at all, and do not return before it is on the disk."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        for patience_s in (0.05, 0.2, 1.0):  # on Windows a reader or a virus scanner can hold the name briefly
            with contextlib.suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(patience_s)
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise write_error(path, error) from None


def require_ours(path: Path, mark: bytes, what: str) -> None:
    """Refuse to change a file unless it is empty, or has this mark near one of its ends."""
    try:
        if not path.is_file() or not (size := path.stat().st_size):
            return
        with path.open("rb") as file:
            ends = file.read(_SNIFFED)
            file.seek(max(size - _SNIFFED, 0))
            ends += file.read()
    except OSError as error:
        raise write_error(path, error) from None
    if not re.search(mark, ends):
        raise InputError(f"{path} exists, and is no {what} that butlerlab wrote. It was left alone: name another file.")


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from None
    return path


def write_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror}. Check the folder and its free space, "
        "and close the file in other programs."
    )


def quoted(path: Path) -> str:
    """As it is typed in a command."""
    return str(path) if all(own.isalnum() or own in "/\\._-:" for own in str(path)) else f'"{path}"'


def unused(folder: Path, stem: str, suffix: str = "", joint: str = "_") -> Path:
    """A name that is free in the folder: the stem itself, or else with a number."""
    names = itertools.chain([stem], (f"{stem}{joint}{count}" for count in itertools.count(2)))
    return next(path for name in names if not (path := folder / f"{name}{suffix}").exists())
