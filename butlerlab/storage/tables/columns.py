"""What the columns of one table are, from their headings, their cells and what the user has said."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.errors import InputError
from butlerlab.storage.tables.headings import AXES, LABELS, Column, parse, part_of, unit_of, words_of
from butlerlab.storage.tables.table import Table

Stated = Mapping[str, str]
"""What the user says of columns, each by its number or its heading."""
_UNITS = ("db", "deg", "rad", "linear", "re", "im")
_PART_WORDS = {
    "db": "level in dB",
    "field": "level as a linear field",
    "power": "level as a linear power",
    "deg": "phase in degrees",
    "rad": "phase in radians",
    "phase": "phase",
    "re": "real part",
    "im": "imaginary part",
    "complex": "complex value",
}
_ROLE_WORDS = {"angle": "azimuth", "port": "port or beam", "variable": "design variable"}
_OWN = re.compile(r"(ideal|relative|.*error|.*interval|table|readback|tilt)_d(eg|b)|reliable|serial|simulated|source")
"""The further columns of our own tables, which need no remark."""


class Doubt(Exception):
    """The table can be read in more than one way. `remedy` is the likeliest, by column index."""

    def __init__(self, problem: str, remedy: Mapping[int, str]) -> None:
        super().__init__(problem)
        self.remedy = remedy


def parse_stated(given: str | Sequence[str] | Mapping[str | int, str] | None) -> dict[str, str]:
    """From "angle_deg,skip,gain_db", which goes by position, or from pairs like "3=gain_db"."""
    if isinstance(given, Mapping):
        return {str(key): meaning for key, meaning in given.items()}
    items = re.split(r",(?![^(]*\))", given) if isinstance(given, str) else given or ()
    pairs = (item.rsplit("=", 1) if "=" in item else (str(place), item) for place, item in enumerate(items, 1))
    return {key.strip(): meaning.strip() for key, meaning in pairs if meaning.strip()}


def by_index(table: Table, stated: Stated) -> dict[int, str]:
    headings, found = [heading.lower() for heading in table.header], {}
    for key, meaning in stated.items():
        if key.isdecimal() and 0 < int(key) <= len(headings):
            found[int(key) - 1] = meaning
        elif key.lower() in headings:
            found[headings.index(key.lower())] = meaning
        else:
            raise InputError(f"--columns names {key!r}, and {table.name} has columns 1 to {len(headings)}.")
    return found


def option(stated: Mapping[int, str]) -> str:
    return "--columns " + ",".join(f"{index + 1}={meaning}" for index, meaning in sorted(stated.items()))


def _as_stated(column: Column, meaning: str) -> Column:
    """A unit alone leaves the rest of the heading standing."""
    if meaning.lower() in _UNITS and column.role == "value":
        quantity = {"power", "gain"} & {*words_of(column.heading)}
        return replace(column, part=part_of([meaning.lower(), *quantity]))
    if meaning.lower() in ("deg", "rad") and column.role in AXES:
        return replace(column, unit=meaning.lower())
    said = replace(parse(column.index, meaning), heading=column.heading)
    return said.left_out("as --columns says") if said.role == "ignored" else said


class Columns:
    """The readers strike out what they do not use, so that at the end this says how the table was understood."""

    def __init__(self, table: Table, stated: Mapping[int, str], stem: str = "") -> None:
        self.table, self.stated, self.notes = table, stated, list[Finding]()
        parsed = [parse(index, heading) for index, heading in enumerate(table.header)]
        parsed = [_as_stated(own, stated[own.index]) if own.index in stated else own for own in parsed]
        table.as_text = {column.index for column in parsed if column.role in LABELS}
        self._all = {own.index: self._with_cells(own) for own in parsed if not table.is_empty(own.index)}
        self._settle_roles()
        values, named = self.values, {*words_of(stem)}
        is_bare = len(values) == 1 and values[0].part in ("", "level") and values[0].index not in stated
        if is_bare and "phase" in named and not named & {"magnitude", "db", "gain"}:
            self.put(replace(values[0], part="phase"))

    def __iter__(self) -> Iterator[Column]:
        return iter([*self._all.values()])

    @property
    def values(self) -> list[Column]:
        return [column for column in self if column.role == "value"]

    def find(self, role: str) -> Column | None:
        return next((column for column in self if column.role == role), None)

    def put(self, column: Column) -> Column:
        self._all[column.index] = column
        return column

    def _with_cells(self, column: Column) -> Column:
        """Cells may hold the unit, or a whole complex number."""
        if column.role in (*LABELS, "ignored"):
            return column
        words = words_of(self.table.cell_unit(column.index))
        if column.role != "value":
            return replace(column, unit=unit_of(words) or column.unit)
        if column.term and self.table.holds_complex(column.index):
            return replace(column, part="complex")
        is_meant_as_numbers = (column.term or column.part) and re.match(
            r"\(?[-+]?\d", self.table.first_cell(column.index)
        )
        if not (is_meant_as_numbers or self.table.holds_numbers(column.index)):
            return column.left_out("text")
        if unit_of(words) and not part_of(words):
            return replace(column, role="frequency", unit=unit_of(words))
        return replace(column, part=part_of(words) or column.part)

    def _settle_roles(self) -> None:
        """One column for each role. Beside frequencies that all differ, an angle is no axis."""
        for role in (*AXES, *LABELS):
            rivals = sorted((own for own in self if own.role == role), key=self._rank)
            for column in rivals[1:]:
                self.put(self._demoted(column, f"column {rivals[0].index + 1} is the {_ROLE_WORDS.get(role, role)}"))
        frequency = self.find("frequency")
        is_sweep = frequency is not None and len(self.table) > 1 and self.table.never_repeats(frequency.index)
        if is_sweep or (self.find("port") and self.find("antenna")):
            for column in (own for own in self if own.role in AXES[1:] and own.index not in self.stated):
                self.put(self._demoted(column, "no axis of this table"))

    def _rank(self, column: Column) -> tuple[bool, int]:
        first = words_of(column.heading)[:1]
        order = ("azimuth", "phi", "frequency", "f", "theta", "elevation", "port", "antenna", "beam", "angle")
        return column.index not in self.stated, order.index(first[0]) if first and first[0] in order else len(order)

    def _demoted(self, column: Column, why: str) -> Column:
        """After a magnitude, a bare "angle" is its phase."""
        is_bare = column.role == "angle" and {*words_of(column.heading)} <= {"angle", "deg", "rad"}
        if is_bare and any(own.index < column.index for own in self.values):
            return replace(column, role="value", part=column.unit or "phase")
        return column.left_out(why)

    def hint(self, column: Column, meaning: str) -> str:
        return option({**self.stated, column.index: meaning})

    def remarks(self) -> list[Finding]:
        left = [own for own in self if own.why and own.index not in self.stated and not _OWN.fullmatch(own.heading)]
        if not left:
            return self.notes
        named = "; ".join(f"{own.heading or own.index + 1!r} ({own.why})" for own in left[:6])
        more = f", and {len(left) - 6} more" if len(left) > 6 else ""
        message = f"{self.table.name}: left out {named}{more}. --columns can say what a column is."
        return [*self.notes, Finding("extra-columns", message, "info")]

    def understood(self) -> list[tuple[int, str, str, str]]:
        """Each column's number, heading, first cell and meaning."""
        return [(own.index + 1, own.heading, self.table.first_cell(own.index), _meaning(own)) for own in self]


def _meaning(column: Column) -> str:
    if column.why:
        return f"left out: {column.why}"
    if column.role != "value":
        unit = {"deg": "degrees", "rad": "radians"}.get(column.unit, column.unit[:-2].upper().replace("K", "k") + "Hz")
        return _ROLE_WORDS.get(column.role, column.role) + (f" in {unit}" if column.unit else "")
    term = "S({},{})".format(*column.term) if column.term else ""
    at = f"at {column.frequency_hz / 1e9:g} GHz" if column.frequency_hz else ""
    what = _PART_WORDS.get(column.part, "level")
    if column.loss and column.slot == "level":
        what = f"{column.loss}, so a level below 0 dB"
    owner = " ".join(filter(None, [column.label, term, column.polarisation, at]))
    return f"{owner}: {what}" if owner else what


def is_regular(values: np.ndarray) -> bool:
    """As the angles of a scan are, and levels are not: most steps go one way."""
    steps = np.sign(np.diff(values))
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.7 or len(np.unique(np.abs(np.diff(values)))) < 4)
