"""Cut CSV, plain text and xlsx into cells, and find the table among titles, comments and empty rows."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.model.units import Floats
from butlerlab.storage.text import MAX_FILE_BYTES, plain, read_bytes, read_text

Row = tuple[int, list[str]]
"""A line number and its cells."""

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?")
_UNIT = re.compile(r"\s*(?:°|º|deg|dB[mi]?)$", re.IGNORECASE)
_PAIR = re.compile(r"[-+]?\d[\d.,]*\s*(?:°|dB)?\s*(?:\([^)]*\))?\s*(?:, |/|∠)\s*[-+]?\d[\d.,]*\s*(?:°|dB)?")
_BLANKS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_MAX_CELLS = 20_000_000


def _bare(cell: str) -> str:
    return _UNIT.sub("", cell.lstrip("'"))


def is_numeric(cell: str) -> bool:
    """It is meant as a number, though it may turn out to be a ruined one."""
    return len(cell) < 60 and bool(_NUMBER.fullmatch(bare := _bare(cell)) or _GROUPED.fullmatch(bare))


@dataclass
class Grid:
    name: str
    rows: list[Row]
    comments: list[str] = field(default_factory=list)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A heading such as "Abs(Dir.)[dBi   ]" or "Phi   [deg.]" holds spaces of its own.
        if "[" in line or "(" in line or '"' in line:
            word = r'"[^"]*"|[^\s\[(]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*'
            return [cell.strip('"') for cell in re.findall(word, line[:100_000])]
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def _separator(lines: list[str]) -> str:
    """The one under which the largest share of cells are numbers."""
    sample = [line[:2000] for line in lines[:: max(len(lines) // 60, 1)]]

    def score(separator: str) -> float:
        rows = [[cell for cell in _cells(line, separator) if cell] for line in sample]
        shares = [
            sum(is_numeric(c) or bool(_PAIR.fullmatch(c[:60])) for c in row) / len(row) for row in rows if len(row) > 1
        ]
        return sum(shares) * (0.9 if separator == " " else 1.0)

    return max("\t;,| ", key=score)


def _read_delimited(path: Path) -> Grid:
    lines, comments, stated = [], [], ""
    for number, raw in enumerate(plain(read_text(path)).split("\n"), 1):
        line = raw.strip()
        if re.fullmatch(r'"?sep=(.)"?', raw, re.IGNORECASE):
            stated = raw.strip('"')[-1]
        elif line.lstrip('"').startswith(("!", "#", "%", "//")):
            comments.append(line.lstrip('"!#%/ ').rstrip('";,'))
        elif line.strip(' \t;,|"-=:'):
            lines.append((number, raw))
    separator = stated or _separator([line for _, line in lines])
    return Grid(str(path), [(number, _cells(line, separator)) for number, line in lines], comments)


def _read_workbook(path: Path) -> list[Grid]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    grids, cells = [], 0
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
            raise ValueError("it is too large")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
                rows = [(0, [sheet.title])]
                sheet.reset_dimensions()
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (cells := cells + len(values) + 1) > _MAX_CELLS:
                        raise ValueError("it has too many cells")
                    row = ["" if value is None else plain(str(value)).strip() for value in values]
                    rows += [(number, row)] * any(row)
                grids.append(Grid(f"{path} (sheet {sheet.title})", rows))
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again as xlsx or CSV.") from None
    return grids


def read_grids(path: Path) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as xlsx or CSV.")
    return _read_workbook(path) if path.suffix.lower() in (".xlsx", ".xlsm") else [_read_delimited(path)]


@dataclass
class Table:
    """A heading, which may be empty, and rows of equal length."""

    name: str
    header: list[str]
    rows: list[Row]
    comments: list[str]

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def holds_numbers(self, column: int) -> bool:
        cells = [cell for cell in self.texts(column)[:: max(len(self.rows) // 200, 1)] if cell.lower() not in _BLANKS]
        return 2 * sum(map(is_numeric, cells)) > len(cells)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.rows[row][0]}: {problem}")

    @cached_property
    def _decimal_comma(self) -> bool:
        return any("," in cell and _NUMBER.fullmatch(_bare(cell)) for _, cells in self.rows for cell in cells)

    def numbers(self, column: int, *, complete: bool = False) -> Floats:
        """A column's values, with NaN for an empty cell unless the column must be complete."""
        texts = self.texts(column)
        try:
            values = np.array(texts, dtype=float)
            if np.all(np.abs(values) < 1e15) and not self._decimal_comma:
                return values
        except ValueError:
            pass
        return np.array([self._number(row, text, complete) for row, text in enumerate(texts)])

    def _number(self, row: int, text: str, complete: bool) -> float:
        cell = _bare(text[:60])
        if cell.lower() in _BLANKS | {"-inf"} and not complete:
            return math.nan
        doubtful = self._decimal_comma and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell)
        if _NUMBER.fullmatch(cell) and not doubtful and abs(value := float(cell.replace(",", "."))) < 1e15:
            return value
        if _GROUPED.fullmatch(cell):
            raise self.error(
                row,
                f"{text!r} is written in thousands groups, so its decimal mark is lost or in doubt. A spreadsheet "
                "with another decimal mark does this. Use the original file, or save it without grouping.",
            )
        raise self.error(row, f"{text[:40]!r} is not a usable number. Correct the cell, or remove the row.")


def find_table(grid: Grid) -> Table | None:
    """The data starts at the first row that has a number where most rows have their first one."""
    rows = grid.rows
    if starts := [index for index, (_, cells) in enumerate(rows) if cells[0].upper().startswith("BEGIN")][1:]:
        raise InputError(f"{grid.name}, line {rows[starts[0]][0]}: a second block begins. Save one channel to a file.")
    shapes = [[i for i, cell in enumerate(cells) if is_numeric(cell)] for _, cells in rows[:: max(len(rows) // 200, 1)]]
    if not (firsts := Counter(shape[0] for shape in shapes if shape)):
        return None
    key = firsts.most_common(1)[0][0]
    most = Counter(len(shape) for shape in shapes if shape).most_common(1)[0][0]

    def is_data(cells: list[str]) -> bool:
        return len(cells) > key and is_numeric(cells[key]) and sum(map(bool, cells)) > 1

    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if start is None:
        return None
    header = rows[start - 1][1] if start else []
    if start > 1 and len(rows[start - 2][1]) == len(header) and all(map(_is_unit, header)):
        header = [f"{name} {unit}" for name, unit in zip(rows[start - 2][1], header, strict=True)]
    if sum(map(bool, header)) < max(most - 1, 2):  # a title; the names may stand in a comment
        names = (
            re.split(r"\s*[,;\t]\s*|\s+(?![\[(])", re.sub(r"(?i)^data\s+", "", c)) for c in reversed(grid.comments)
        )
        header = next((n for n in names if len(n) == most and re.match(r"(?i)freq|ang|az|phi|theta", n[0])), [])
    elif sum(map(is_numeric, header)) >= most - 1 > 0 and not re.match(
        r"[A-Za-z]{2}|$", header[min(key, len(header) - 1)]
    ):
        start, header = start - 1, []  # not a heading, but a first row with a slip in it
    body = [row for row in rows[start:] if row[1] != header]
    while body and not is_data(body[-1][1]) and not any(is_numeric(cell) for cell in body[-1][1][: key + 1]):
        body.pop()  # END, or a remark or a total under the table
    body = [row for row in body if is_data(row[1]) or sum(map(bool, row[1])) > 1 or is_numeric(row[1][0])]
    lengths = Counter(len(cells) for _, cells in body)
    width = max(len(header), lengths.most_common(1)[0][0])
    from_text = rows[0][0] != 0
    for number, cells in body:
        if any(cells[width:]) or (from_text and len(cells) < min(most, width)):
            raise InputError(
                f"{grid.name}, line {number}: the row has {len(cells)} cells, unlike the others. Correct or remove it."
            )
    body = [row if len(row[1]) == width else (row[0], (row[1] + [""] * width)[:width]) for row in body]
    if header and any(cells[i] for i in range(len(header), width) for _, cells in body[:50]):
        raise InputError(
            f"{grid.name}, line {body[0][0]}: the rows have more cells than the heading has names. "
            "If commas are both separator and decimal mark, save the file with semicolons."
        )
    return Table(grid.name, (header + [""] * width)[:width], body, grid.comments)


def _is_unit(cell: str) -> bool:
    return cell.strip("[]() ").lower() in {"", "deg", "°", "rad", "db", "dbm", "dbi", "hz", "khz", "mhz", "ghz"}
