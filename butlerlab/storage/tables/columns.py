"""What a column heading means, and how columns combine into complex values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butlerlab.model.data import Finding
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Quantity
from butlerlab.model.units import FREQUENCY_UNITS, Complexes, Floats, from_polar
from butlerlab.storage.names import polarisation_of
from butlerlab.storage.tables.table import Table

_TERM = re.compile(r"(?<![a-rt-z])s(?:\((\d+)(?::\d)?, ?(\d+)(?::\d)?\)|(\d+)[_,](\d+)|(\d)(\d))(?!\d)", re.IGNORECASE)
_FREQUENCY = re.compile(r"(\d+(?:[.,]\d+)?(?:e\+?\d+)?)[ _]?([kmg]?hz)", re.IGNORECASE)
_PARTS = {
    "rad": {"rad", "radians"},
    "deg": {"phase", "deg", "degrees", "ang", "cang", "arg", "angle", "°"},
    "db": {"db", "dbm", "dbi", "log", "logmag", "mlog"},
    "re": {"re", "real"},
    "im": {"im", "imag", "imaginary"},
    "power": {"solvergain", "dir", "grlz", "mw"},
    "field": {"field", "mag", "magnitude", "lin", "linear", "abs", "amplitude", "v"},
    "level": {"gain", "level", "power", "value", "attenuation", "directivity"},
}
_ROLES = {
    "frequency": {"freq", "frequency", "frequenz", "f", "hz", "khz", "mhz", "ghz", "stimulus"},
    "ignored": {"table", "readback", "commanded", "time", "timestamp", "index", "no", "temp", "temperature", "serial"}
    | {"simulated", "ideal", "error", "relative", "reliable", "interval", "ratio", "note", "notes", "comment", "date"}
    | {"source"},
    "port": {"port", "input", "in", "beam"},
    "antenna": {"antenna", "ant", "output", "out", "element"},
    "polarisation": {"pol", "polarisation", "polarization"},
    "theta": {"theta", "θ"},
    "elevation": {"elevation", "elev", "el"},
    "angle": {
        "angle",
        "ang",
        "az",
        "azimuth",
        "phi",
        "φ",
        "winkel",
        "position",
        "pan",
        "deg",
        "degree",
        "degrees",
        "°",
    },
}
_SOLVERS = re.compile(r"(?<![A-Za-z])(RealizedGain|Gain|Dir|rE)(Total|Theta|Phi|[RL]HCP|L3[XY])(?![A-Za-z])")
"""How HFSS joins a quantity and a polarisation."""
_SOLVER_WORDS = {"RealizedGain": "solvergain", "Gain": "solvergain", "Dir": "dir", "rE": "field"}
_POLARISATION = re.compile(
    r"(?i)(?<![a-z])(total|e?theta|e?phi|(?:co|cross|x)[ _-]?pol(?:ar)?|co|cross|[rl]hcp?|l3[xy]"
    r"|right(?=\s*\))|left(?=\s*\))|horiz|verti)(?![a-z])"
)
_ASIDE = re.compile(r"(?i)return.?loss|v?swr|\[\s*(mm|cm|um|mil|in|ohms?)\s*\]")
"""A match, or a design variable with its unit."""


@dataclass(frozen=True)
class Column:
    """`role` is one of the keys of `_ROLES`, or 'value'. A value has a `part`, one of the keys of `_PARTS` or ''."""

    index: int
    role: str
    part: str = ""
    term: tuple[int, int] | None = None
    frequency_hz: float | None = None
    label: str = ""
    polarisation: str = ""
    quantity: Quantity = "level"
    is_computed: bool = False
    is_aside: bool = False
    """It is no level of a pattern."""
    theta_deg: float | None = None
    phi_deg: float | None = None
    """These two are fixed by its heading."""


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", text.lower().replace("º", "°"))


def part_of(words: list[str]) -> str:
    if "abs" in words and "gain" in words and not _PARTS["db"] & {*words}:
        return "power"
    return next((part for part, names in _PARTS.items() if names & {*words}), "")


def classify(table: Table) -> list[Column]:
    columns: list[Column] = []
    for index, heading in enumerate(table.header):
        if not any(table.texts(index)):
            continue
        name, _, variation = heading.partition(" - ")  # HFSS: "dB(GainTotal) [] - Freq='5.86GHz' Phi='0deg'"
        match, frequency = _TERM.search(name), _FREQUENCY.search(heading)
        rest = _FREQUENCY.sub(" ", _TERM.sub(" ", name))
        is_computed = bool(_SOLVERS.search(rest) or re.match(r"(?i)(abs|phase)\(", rest))
        rest = _SOLVERS.sub(lambda own: f" {_SOLVER_WORDS[own[1]]} {own[2]} ", rest)
        words = words_of(rest)
        taken = {column.role for column in columns}
        role = next((role for role, names in _ROLES.items() if words[:1] and words[0] in names), "value")
        if role == "value" and _ROLES["ignored"] & {*words}:
            role = "ignored"
        elif role == "value" and "angle" in words and "phase" not in words and not taken & {"angle", "theta"}:
            role = "angle"
        if role == "angle" and "elevation" in words:
            role = "elevation"
        has_number = any(character.isdigit() for character in rest)
        late_angle = (
            role == "angle" and words[0] not in ("phi", "az", "azimuth") and bool(taken & {"frequency", "angle"})
        )
        if (
            match
            or frequency
            or (role != "ignored" and (role in taken or has_number))
            or (late_angle and "value" in taken)
        ):
            role = "value"
        if role == "value" and not (match or part_of(words) or table.holds_numbers(index)):
            role = "ignored"
        numbers = [int(n) for n in match.groups() if n] if match else []
        hz = float(frequency[1].replace(",", ".")) * FREQUENCY_UNITS[frequency[2].lower()] if frequency else None
        if re.fullmatch(r"\d[\d.]*(e\+?\d+)?", heading.lower()) and heading.count(".") < 2 and float(heading) >= 1e6:
            hz, rest = float(heading), ""
        polarisation = _POLARISATION.search(rest) if role == "value" else None
        spent = {word for names in _PARTS.values() for word in names} | {"f", "freq", "at", "m", "e", "mv"}
        named = re.findall(r"[^\W_]+(?:\.\d+)?", _POLARISATION.sub(" ", rest))
        fixed = {axis.lower(): float(at) for axis, at in re.findall(r"(?i)(phi|theta)='(-?\d+\.?\d*)deg'", variation)}
        column = Column(
            index,
            role,
            part_of(words),
            (numbers[0], numbers[1]) if numbers else None,
            hz,
            " ".join(word for word in named if word.lower() not in spent),
            polarisation_of(polarisation[1]) if polarisation else "",
            _quantity(words, bool(numbers)),
            is_computed,
            bool(_ASIDE.search(heading)),
            fixed.get("theta"),
            fixed.get("phi"),
        )
        columns.append(column)
    return columns


def _quantity(words: list[str], is_term: bool) -> Quantity:
    if is_term:
        return "S21"
    if {"dir", "directivity"} & {*words}:
        return "directivity"
    if "attenuation" in words:
        return "relative"
    return "gain" if {"dbi", "solvergain", "grlz"} & {*words} else "level"


def find(columns: list[Column], role: str) -> Column | None:
    return next((column for column in columns if column.role == role), None)


def frequencies(table: Table, column: Column, notes: list[Finding]) -> Floats:
    values = table.numbers(column.index, complete=True)
    stated = " ".join([table.header[column.index], *(c for c in table.comments if "FREQ UNIT" in c.upper())])
    unit = next((word for word in words_of(stated) if word in FREQUENCY_UNITS), None)
    if unit is None:
        unit = "hz" if values.max() >= 1e6 else "mhz" if values.max() >= 200 else "ghz"
        if unit != "hz":
            message = f"{table.name} gives no frequency unit; {unit.upper()[0]}Hz was assumed. State it in the heading."
            notes.append(Finding("unit-assumed", message))
    if values.min() < 0:
        raise table.error(int(values.argmin()), "the frequency is negative. Correct it.")
    return np.round(values * FREQUENCY_UNITS[unit], 4)


def combine(table: Table, group: list[Column]) -> tuple[Complexes, bool, bool]:
    """The complex values of one quantity's columns, and whether they give the phase and the gain."""
    parts: dict[str, Floats] = {}
    for column in group:
        if column.part in parts:
            names = " and ".join(repr(table.header[c.index]) for c in group if c.part == column.part)
            raise InputError(
                f"{table.name}: the columns {names} cannot be told apart. Name them, like P1_db and P1_deg."
            )
        parts[column.part] = table.numbers(column.index)
    if "re" in parts and "im" in parts:
        return parts["re"] + 1j * parts["im"], True, True
    phase = np.degrees(parts["rad"]) if "rad" in parts else parts.get("deg")
    level = _level_db(table, parts)
    if level is not None and any(column.quantity == "relative" for column in group):
        level = -np.abs(level)  # an attenuation, with whichever sign it was written
    if level is None and phase is None:
        raise InputError(f"{table.name}: a real part needs its imaginary part. Export both.")
    if level is not None and np.any(level > 300):
        raise table.error(int(np.nanargmax(level)), "this level is too large to be in dB. Check the column's unit.")
    values = from_polar(0.0 if level is None else level, 0.0 if phase is None else phase)
    return values, phase is not None, level is not None


def _level_db(table: Table, parts: Mapping[str, Floats]) -> Floats | None:
    part = next((part for part in ("db", "field", "power", "level", "") if part in parts), None)
    if part is None:
        return None
    values = parts[part]
    stated = part_of(words_of(" ".join(comment for comment in table.comments if "DATA UNIT" in comment.upper())))
    if part in ("level", "") and stated:
        if stated not in ("db", "field"):
            raise InputError(f"{table.name}: its DATA UNIT is not a level. Save the trace as log magnitude.")
        part = stated
    if part == "db" or np.any(values < 0):
        return values
    if part in ("field", "power"):
        return np.asarray((20 if part == "field" else 10) * np.log10(np.maximum(values, 1e-30)))
    if not np.any(values > 1):
        raise InputError(
            f"{table.name}: the levels lie between 0 and 1 and have no unit. Head the column dB or linear."
        )
    return values
