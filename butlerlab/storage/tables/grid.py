"""Cut CSV, plain text and xlsx into rows of cells."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from butlerlab.model.errors import InputError
from butlerlab.storage.text import MAX_FILE_BYTES, plain, read_bytes, read_text

NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?")
UNIT = re.compile(r"\s*(°|º|deg|rad|dB[mi]?|[kMG]?Hz)$", re.IGNORECASE)
_PAIR = re.compile(r"[-+]?\d[\d.,]*\s*(?:°|dB)?\s*(?:\([^)]*\))?\s*(?:, |/|∠)\s*[-+]?\d[\d.,]*\s*(?:°|dB)?")
BLANKS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r'"?#(N/A|[A-Z/0]+[!?])')
_MAX_CELLS = 20_000_000
_HEAD, _HEAD_LINES = 1 << 16, 30
"""So many characters, and at least so many lines, are cut by hand to find the table."""


def bare(cell: str) -> str:
    return UNIT.sub("", cell.lstrip("'"))


def is_numeric(cell: str) -> bool:
    """It is meant as a number, though it may turn out to be a ruined one."""
    return len(cell) < 60 and bool(NUMBER.fullmatch(digits := bare(cell)) or GROUPED.fullmatch(digits))


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Rest:
    """What follows the head of a long text: from character `start`, which is on this `line`."""

    text: str
    start: int
    line: int
    separator: str


@dataclass
class Grid:
    name: str
    rows: list[Row]
    comments: list[str] = field(default_factory=list)
    rest: Rest | None = None


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"(?i)(?<=\d) (?=(?:[kMG]?Hz|dB[mi]?|deg)\b|°)", "", re.sub(r"\s+/\s+", "/", line))
        # A heading such as "Abs(Dir.)[dBi   ]" or "Phi   [deg.]" holds spaces of its own.
        if "[" in line or "(" in line or '"' in line:
            word = r'"[^"]*"|[^\s\[(]+(?:\s*(?:\([^)]*\)+|\[[^\]]*\]))*'
            return [cell.strip('"') for cell in re.findall(word, line[:100_000])]
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def separator_of(lines: list[str]) -> str:
    """The one under which the largest share of cells are numbers; with no numbers, the one that cuts most lines."""
    sample = [line[:2000] for line in lines[:: max(len(lines) // 30, 1)]]

    def score(separator: str) -> float:
        rows = [[cell for cell in _cells(line, separator) if cell] for line in sample]
        shares = [
            sum(is_numeric(c) or bool(_PAIR.fullmatch(c[:60])) for c in row) / len(row) for row in rows if len(row) > 1
        ]
        return sum(shares) * 0.9 if separator == " " else sum(shares) + 1e-6 * len(shares)

    return max("\t;,| ", key=score)


def _is_comment(line: str) -> bool:
    return line.lstrip('" \t').startswith(("!", "#", "%", "//")) and not _SPREADSHEET_ERROR.match(line.strip())


def _filled(text: str, first_line: int) -> list[tuple[int, str]]:
    numbered = enumerate(text.split("\n"), first_line)
    return [(number, line) for number, line in numbered if line.strip(' \t;,|"-=:') and not _is_comment(line)]


def rows_of(text: str, first_line: int, separator: str) -> list[Row]:
    return _cut(_filled(text, first_line), separator)


def _cut(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """In columns that are lined up with spaces, a name may hold single spaces of its own."""
    rows = [Row(number, _cells(line, separator)) for number, line in lines]
    for place in range(min(len(rows) - 1, _HEAD_LINES) if separator == " " else 0):
        apart = re.split(r"\s{2,}(?![\[(]|[^\[(]*[\])])|\t", lines[place][1].strip())
        if len(rows[place].cells) > len(rows[place + 1].cells) == len(apart):
            rows[place] = Row(rows[place].line, apart)
    return rows


def grid_of(name: str, content: str) -> Grid:
    end = content.find("\n", _HEAD) + 1
    while end and content.count("\n", 0, end) < _HEAD_LINES:
        end = content.find("\n", end) + 1
    head = content[:end] if 0 < end < len(content) - _HEAD else content
    comments = [line.strip().lstrip('"!#%/ ').rstrip('";,') for line in head.split("\n") if _is_comment(line)]
    stated = re.search(r'(?im)^"?sep=(.)"?$', head)
    lines = [own for own in _filled(head, 1) if not (stated and own[1] == stated[0])]
    separator = stated[1] if stated else separator_of([line for _, line in lines])
    rest = Rest(content, end, head.count("\n") + 1, separator) if len(head) < len(content) else None
    return Grid(name, _cut(lines, separator), comments, rest)


def _read_workbook(path: Path) -> list[Grid]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    grids, cells = [], 0
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
            raise ValueError("it is too large")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
                rows = [Row(0, [sheet.title])]
                sheet.reset_dimensions()
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (cells := cells + len(values) + 1) > _MAX_CELLS:
                        raise ValueError("it has too many cells")
                    row = ["" if value is None else plain(str(value)).strip() for value in values]
                    if any(row):
                        rows.append(Row(number, row))
                grids.append(Grid(f"{path} (sheet {sheet.title})", rows))
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again as xlsx or CSV.") from None
    return grids


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods")


def read_grids(path: Path) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as xlsx or CSV.")
    return _read_workbook(path) if is_workbook(path) else [grid_of(str(path), plain(read_text(path)))]
