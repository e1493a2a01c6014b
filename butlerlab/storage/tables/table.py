"""Find the table among titles, comments and empty rows, and read its numbers."""

from __future__ import annotations

import contextlib
import math
import re
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from butlerlab.model.errors import InputError
from butlerlab.model.units import FREQUENCY_UNITS, UNKNOWN, Complexes, Floats, from_polar
from butlerlab.storage.tables.body import Piece, Shape, pieces
from butlerlab.storage.tables.grid import BLANKS, GROUPED, NUMBER, UNIT, Grid, Row, bare, is_numeric
from butlerlab.storage.tables.headings import AXES, parse

_AXIS = re.compile(r"(?i)\W*(freq|f\b|ang|az|phi|theta|deg|pos|winkel)")
_TOTAL = re.compile(r"(?i)(total|sum|mean|average|max|min)")
_LARGEST = 1e15
_UNITS = {"", "-", "deg", "°", "rad", "db", "dbm", "dbi", "hz", "khz", "mhz", "ghz"}
_POLAR = re.compile(rf"({NUMBER.pattern})\s*/\s*({NUMBER.pattern})")


class Table:
    """A heading, which may be empty, and rows of equal length. `head` are the first rows, or all."""

    def __init__(self, grid: Grid, header: list[str], head: list[Row], shape: Shape) -> None:
        self.name, self.comments, self.header, self.head = grid.name, grid.comments, header, head
        self.as_text: set[int] = set()
        """The columns whose cells are names, even if they look like numbers. Set it before any is read."""
        self._rest, self._shape = grid.rest, shape

    @cached_property
    def _pieces(self) -> list[Piece]:
        later = pieces(self._rest, self._shape, self.as_text) if self._rest else ()
        return [Piece.of(self.head, self._shape.width), *later]

    def release(self) -> None:
        """Free the numbers of a long table. They are read again if they are asked for."""
        vars(self).pop("_pieces", None)

    def __len__(self) -> int:
        return sum(len(piece.lines) for piece in self._pieces)

    def line(self, row: int) -> int:
        return int(np.concatenate([piece.lines for piece in self._pieces])[row])

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.line(row)}: {problem}")

    def _some(self, column: int) -> list[str]:
        cells = [cells[column] for _, cells in self.head if cells[column].lower() not in BLANKS]
        return cells[:: max(len(cells) // 20, 1)]

    def first_cell(self, column: int) -> str:
        return next(iter(self._some(column)), "")

    def is_empty(self, column: int) -> bool:
        return not any(cells[column] for _, cells in self.head) and not any(self.texts(column)[0])

    def holds_numbers(self, column: int) -> bool:
        cells = self._some(column) or [cell for cell in self.texts(column)[0][:20] if cell.lower() not in BLANKS]
        return 2 * sum(map(is_numeric, cells)) > len(cells)

    def holds_complex(self, column: int) -> bool:
        return _complex(self.first_cell(column)) is not None

    def cell_unit(self, column: int) -> str:
        match = UNIT.search(cell := self.first_cell(column))
        return match[1] if match and is_numeric(cell) else ""

    def never_repeats(self, column: int) -> bool:
        """Hardly ever: the segments of a sweep may share their ends."""
        firsts = [cells[column] for _, cells in self.head]
        return len({*firsts}) > 0.9 * len(firsts) and len(self.texts(column)[0]) > 0.9 * len(self)

    def texts(self, column: int) -> tuple[list[str], np.ndarray]:
        """The different cells in the order in which they come, and for each row which of them it has."""
        names: dict[str, int] = {}
        codes = []
        for cells in (piece.columns[column] for piece in self._pieces):
            own, distinct = pd.factorize(cells, use_na_sentinel=False)
            texts = (cell if isinstance(cell, str) else "" if math.isnan(cell) else f"{cell:.15g}" for cell in distinct)
            codes.append(np.array([names.setdefault(text, len(names)) for text in texts], dtype=np.int32)[own])
        return [*names], np.concatenate(codes)

    def complexes(self, column: int) -> Complexes:
        texts, codes = self.texts(column)
        values = [UNKNOWN if text.lower() in BLANKS else _complex(text) for text in texts]
        if None in values:
            bad = values.index(None)
            raise self.error(int(np.argmax(codes == bad)), f"{texts[bad][:40]!r} is no complex number. Correct it.")
        return np.asarray(np.array(values, dtype=complex)[codes])

    def numbers(self, column: int, *, complete: bool = False, scale: float = 1.0) -> Floats:
        """With NaN for an empty cell, unless the column must be complete. A cell's own hertz go before `scale`."""
        found, start = [], 0
        for piece in self._pieces:
            cells = piece.columns[column]
            if isinstance(cells, pd.Categorical):
                found.append(self._of_texts(cells, start, complete, scale))
            else:
                is_blank = np.isnan(cells) | (cells == -np.inf)
                for row in np.flatnonzero(~(np.abs(cells) < _LARGEST) & (complete | ~is_blank))[:1]:
                    self._number(start + int(row), f"{cells[row]:g}".replace("nan", ""), complete=True)
                found.append(np.where(is_blank, np.nan, cells * scale))
            start += len(cells)
        return np.concatenate(found)

    def _of_texts(self, cells: pd.Categorical, start: int, complete: bool, scale: float) -> Floats:
        """Only if NumPy cannot take them all is each different cell looked at, in the order of the rows."""
        codes, texts = pd.factorize(cells)
        with contextlib.suppress(ValueError):
            values = np.array(list(texts), dtype=float)
            if np.all(np.abs(values) < _LARGEST) and not self._shape.has_decimal_comma:
                return np.asarray(values[codes] * scale)
        values = np.empty(len(texts))
        for place, (text, row) in enumerate(zip(texts, np.unique(codes, return_index=True)[1], strict=True)):
            unit = UNIT.search(text)
            factor = FREQUENCY_UNITS.get(unit[1].lower(), scale) if unit else scale
            values[place] = self._number(start + int(row), text, complete) * factor
        return np.asarray(values[codes])

    def _number(self, row: int, text: str, complete: bool) -> float:
        cell = bare(text[:60])
        if cell.lower() in BLANKS | {"-inf"} and not complete:
            return math.nan
        doubtful = self._shape.has_decimal_comma and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell)
        if NUMBER.fullmatch(cell) and not doubtful and abs(value := float(cell.replace(",", "."))) < _LARGEST:
            return value
        if GROUPED.fullmatch(cell):
            raise self.error(
                row,
                f"{text!r} is written in thousands groups, so its decimal mark is lost or in doubt. A spreadsheet "
                "with another decimal mark does this. Use the original file, or save it without grouping.",
            )
        raise self.error(row, f"{text[:40]!r} is not a usable number. Correct the cell, or remove the row.")


def _complex(cell: str) -> complex | None:
    """As Python and MATLAB write it, or as ADS does: "0.5 - j0.3", and "0.69 / -40" or, with a level below 0, in dB."""
    if polar := _POLAR.fullmatch(cell):
        size, phase_deg = (float(own.replace(",", ".")) for own in polar.groups())
        return complex(from_polar(size, phase_deg) if size < 0 else size * from_polar(0, phase_deg))
    spelt = re.sub(r"j(.+)$", r"\1j", cell.strip("()").replace(" ", "").lower().replace("i", "j"))
    try:
        return complex(spelt) if spelt.endswith("j") and len(spelt) > 1 and abs(complex(spelt)) < _LARGEST else None
    except ValueError:
        return None


def _heading(grid: Grid, start: int, numbers: int) -> list[str]:
    """The names in the row above the data, joined with a row of units if there is one; or the names in a comment."""
    header = grid.rows[start - 1].cells if start else []
    only_units = all(cell.strip("[]() ").lower() in _UNITS for cell in header)
    if start > 1 and len(grid.rows[start - 2].cells) == len(header) and only_units:
        header = [
            f"{name} {unit.strip('-')}".strip() for name, unit in zip(grid.rows[start - 2].cells, header, strict=True)
        ]
    if sum(map(bool, header)) >= max(numbers - 1, 2):
        return header
    names = (re.split(r"\s*[,;\t]\s*|\s+(?![\[(])", re.sub(r"(?i)^data\s+", "", c)) for c in reversed(grid.comments))
    return next((found for found in names if len(found) == numbers and _AXIS.match(found[0])), [])


def _are_whole(cells: list[str]) -> bool:
    """As frequencies in a heading are, and levels are not."""
    return all(cell.isdecimal() and int(cell) > 300 for cell in cells)


class _Finder:
    """A row of data has a number where most rows have their first one. So may its neighbours have, but for a slip."""

    def __init__(self, grid: Grid, shapes: list[list[int]]) -> None:
        self._grid = grid
        self.key, self.last, self.numbers = (Counter(map(of, shapes)).most_common(1)[0][0] for of in (min, max, len))
        self.header: list[str] = []
        self.width = 0

    def is_data(self, cells: list[str]) -> bool:
        return len(cells) > self.key and is_numeric(cells[self.key]) and sum(map(bool, cells)) > 1

    def has_slip(self, cells: list[str]) -> bool:
        """Such a row is kept, so that its bad cell is reported. A heading of frequencies looks much like one."""
        found = [cell for cell in cells if is_numeric(cell)]
        if len(found) < max(self.numbers - 1, 1) or len(cells) <= self.key or _AXIS.match(cells[self.key]):
            return False
        is_first = cells is self._grid.rows[0].cells and not re.search(r"\d", cells[self.key])
        are_hertz = all(re.fullmatch(r"\d{7,}.*|.*e\+?0?[6-9]|.*hz", cell.lower()) for cell in found)
        return not (are_hertz or (is_first and (_are_whole(found) or parse(0, cells[self.key]).role in AXES)))

    def is_kept(self, cells: list[str]) -> bool:
        return (self.is_data(cells) or self.has_slip(cells)) and not _TOTAL.match(cells[0])

    def body(self, rows: list[Row], is_last: bool) -> list[Row]:
        if is_last:
            end = next((index for index in range(len(rows), 0, -1) if self.is_kept(rows[index - 1].cells)), 0)
            if end < len(rows) and is_numeric(rows[end].cells[0]):
                end += 1  # a last row that was cut short
            rows = rows[:end]
        if starts := [line for line, cells in rows if cells[0].upper().startswith("BEGIN")]:
            raise InputError(f"{self._grid.name}, line {starts[0]}: a second block begins. Save one channel to a file.")
        return [
            row
            for row in rows
            if row.cells != self.header and (sum(map(bool, row.cells)) > 1 or is_numeric(row.cells[0]))
        ]

    def tidy(self, rows: list[Row], is_last: bool) -> list[Row]:
        body, width = self.body(rows, is_last), self.width
        from_text = self._grid.rows[0].line != 0  # a sheet leaves out the empty cells at the end of a row
        for line, cells in body:
            is_long = any(map(is_numeric, cells[width:]))  # a remark beside a row does no harm
            if is_long or (from_text and len(cells) < min(self.numbers, width)):
                raise InputError(
                    f"{self._grid.name}, line {line}: the row has {len(cells)} cells, and the others {width}. If the "
                    "file was cut short, save it again. If it is of another format, see docs/reanalysis.md."
                )
        return [row if len(row.cells) == width else Row(row.line, (row.cells + [""] * width)[:width]) for row in body]


def find_table(grid: Grid) -> Table | None:
    rows = grid.rows
    sample = rows[:: max(len(rows) // 200, 1)]
    shapes = [own for _, cells in sample if (own := [i for i, cell in enumerate(cells) if is_numeric(cell)])]
    if not shapes:
        return None
    finder = _Finder(grid, shapes)
    start = next((i for i, (_, cells) in enumerate(rows) if finder.is_data(cells) and finder.is_kept(cells)), None)
    if start is None:
        return None
    if start > 0 and finder.is_kept(rows[start - 1].cells):
        start -= 1
    finder.header = header = _heading(grid, start, finder.numbers)
    body = finder.body(rows[start:], grid.rest is None)
    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    has_comma = any("," in cell and NUMBER.fullmatch(bare(cell)) for _, cells in body for cell in cells)
    if header and not has_comma and _has_split_decimals(body, len(header)):
        raise InputError(
            f"{grid.name}, line {body[0].line}: the rows have more cells than the heading has names. "
            "If commas are both separator and decimal mark, save the file with semicolons."
        )
    finder.width = max(len(header), usual)
    shape = Shape(finder.width, finder.key, finder.last, has_comma, finder.tidy)
    return Table(grid, (header + [""] * usual)[: finder.width], finder.tidy(body, False), shape)


def _has_split_decimals(body: list[Row], names: int) -> bool:
    """Rows that are longer than the heading, and hold not one decimal point."""
    is_longer = any(is_numeric(cell) for _, cells in body[:50] for cell in cells[names:])
    return is_longer and not any("." in cell for _, cells in body[:50] for cell in cells)
