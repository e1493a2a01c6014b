"""Find the table among titles, comments and empty rows, and read its numbers."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.model.units import Floats
from butlerlab.storage.tables.grid import BLANKS, GROUPED, NUMBER, Grid, Row, bare, is_numeric

_AXIS = re.compile(r"(?i)\W*(freq|f\b|ang|az|phi|theta|deg|pos|winkel)")
_TOTAL = re.compile(r"(?i)(total|sum|mean|average|max|min)")
_UNITS = {"", "-", "deg", "°", "rad", "db", "dbm", "dbi", "hz", "khz", "mhz", "ghz"}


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
        cells = [cell for cell in self.texts(column)[:: max(len(self.rows) // 200, 1)] if cell.lower() not in BLANKS]
        return 2 * sum(map(is_numeric, cells)) > len(cells)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.rows[row][0]}: {problem}")

    @cached_property
    def _decimal_comma(self) -> bool:
        return any("," in cell and NUMBER.fullmatch(bare(cell)) for _, cells in self.rows for cell in cells)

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
        cell = bare(text[:60])
        if cell.lower() in BLANKS | {"-inf"} and not complete:
            return math.nan
        doubtful = self._decimal_comma and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell)
        if NUMBER.fullmatch(cell) and not doubtful and abs(value := float(cell.replace(",", "."))) < 1e15:
            return value
        if GROUPED.fullmatch(cell):
            raise self.error(
                row,
                f"{text!r} is written in thousands groups, so its decimal mark is lost or in doubt. A spreadsheet "
                "with another decimal mark does this. Use the original file, or save it without grouping.",
            )
        raise self.error(row, f"{text[:40]!r} is not a usable number. Correct the cell, or remove the row.")


def _heading(grid: Grid, start: int, numbers: int) -> list[str]:
    """The names in the row above the data, joined with a row of units if there is one; or the names in a comment."""
    header = grid.rows[start - 1][1] if start else []
    only_units = all(cell.strip("[]() ").lower() in _UNITS for cell in header)
    if start > 1 and len(grid.rows[start - 2][1]) == len(header) and only_units:
        header = [
            f"{name} {unit.strip('-')}".strip() for name, unit in zip(grid.rows[start - 2][1], header, strict=True)
        ]
    if sum(map(bool, header)) >= max(numbers - 1, 2):
        return header
    names = (re.split(r"\s*[,;\t]\s*|\s+(?![\[(])", re.sub(r"(?i)^data\s+", "", c)) for c in reversed(grid.comments))
    return next((found for found in names if len(found) == numbers and _AXIS.match(found[0])), [])


def _rectangular(grid: Grid, header: list[str], body: list[Row], numbers: int) -> Table:
    width = max(len(header), Counter(len(cells) for _, cells in body).most_common(1)[0][0])
    from_text = grid.rows[0][0] != 0  # a sheet leaves out the empty cells at the end of a row
    for line, cells in body:
        if any(cells[width:]) or (from_text and len(cells) < min(numbers, width)):
            raise InputError(
                f"{grid.name}, line {line}: the row has {len(cells)} cells, unlike the others. Correct or remove it."
            )
    if header and any(any(cells[len(header) :]) for _, cells in body[:50]):
        raise InputError(
            f"{grid.name}, line {body[0][0]}: the rows have more cells than the heading has names. "
            "If commas are both separator and decimal mark, save the file with semicolons."
        )
    body = [row if len(row[1]) == width else (row[0], (row[1] + [""] * width)[:width]) for row in body]
    return Table(grid.name, (header + [""] * width)[:width], body, grid.comments)


def _are_whole(cells: list[str]) -> bool:
    """As frequencies in a heading are, and levels are not."""
    return all(cell.isdigit() and int(cell) > 300 for cell in cells)


def find_table(grid: Grid) -> Table | None:
    """A row of data has a number where most rows have their first one. So may its neighbours have, but for a slip."""
    rows = grid.rows
    if starts := [index for index, (_, cells) in enumerate(rows) if cells[0].upper().startswith("BEGIN")][1:]:
        raise InputError(f"{grid.name}, line {rows[starts[0]][0]}: a second block begins. Save one channel to a file.")
    sample = ([i for i, cell in enumerate(cells) if is_numeric(cell)] for _, cells in rows[:: max(len(rows) // 200, 1)])
    if not (shapes := [shape for shape in sample if shape]):
        return None
    key, numbers = (Counter(values).most_common(1)[0][0] for values in ([s[0] for s in shapes], map(len, shapes)))

    def is_data(cells: list[str]) -> bool:
        return len(cells) > key and is_numeric(cells[key]) and sum(map(bool, cells)) > 1

    def has_slip(cells: list[str]) -> bool:
        """Such a row is kept, so that its bad cell is reported. A heading of frequencies looks much like one."""
        found = [cell for cell in cells if is_numeric(cell)]
        is_heading = (
            len(cells) <= key
            or _AXIS.match(cells[key])
            or (cells is rows[0][1] and not any(character.isdigit() for character in cells[key]) and _are_whole(found))
            or all(re.fullmatch(r"\d{7,}.*|.*e\+?0?[6-9]", c.lower()) for c in found)
        )
        return len(found) >= max(numbers - 1, 1) and not is_heading

    kept = [index for index, (_, cells) in enumerate(rows) if is_data(cells) or has_slip(cells)]
    kept = [index for index in kept if not _TOTAL.match(rows[index][1][0])]
    if not (first := [index for index in kept if is_data(rows[index][1])][:1]):
        return None
    start = first[0] - (first[0] - 1 in kept)
    header = _heading(grid, start, numbers)
    end = kept[-1] + 1
    end += any(is_numeric(cells[0]) for _, cells in rows[end : end + 1])  # a last row that was cut short
    body = [
        row for row in rows[start:end] if row[1] != header and (sum(map(bool, row[1])) > 1 or is_numeric(row[1][0]))
    ]
    return _rectangular(grid, header, body, numbers)
