"""Touchstone files. scikit-rf's reader would try to unpickle one, and drops rows that are out of order."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skrf

from butlerlab.model.bench import MAX_POINTS
from butlerlab.model.data import MAX_PORTS, Finding, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.units import FREQUENCY_UNITS, UNKNOWN, Complexes, Flags, Floats, from_polar
from butlerlab.storage.text import plain, read_text

SIMULATED = "SIMULATED data, not a measurement"
_LISTS = ("Not measured", "No phase", "No gain")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([syz]\d+p|ts)", path.suffix.lower()) is not None


def term_name(row: int, column: int) -> str:
    return f"S{row + 1}{column + 1}" if max(row, column) < 9 else f"S{row + 1}_{column + 1}"


def touchstone_text(sweep: Sweep, comments: Sequence[str] = ()) -> str:
    """Every digit is kept. An unknown term is written as 0 and listed in a comment."""
    ports, known = sweep.s.shape[1], sweep.known
    lines = [f"! {' '.join(_CONTROL.split(own))}" for own in [*comments, *([SIMULATED] if sweep.simulated else [])]]
    for title, mask in zip(_LISTS, (~known, known & ~sweep.has_phase, known & ~sweep.has_gain), strict=True):
        if mask.any():
            lines.append(f"! {title}: {' '.join(term_name(*term) for term in np.argwhere(mask))}")
    whole = ~np.isnan(sweep.s[:, known]).any(axis=1)
    s = np.nan_to_num(sweep.s[whole])
    option, ending = f"# Hz S RI R {sweep.z0[0]:.12g}", ""
    if np.ptp(sweep.z0):
        order = ["[Two-Port Data Order] 21_12"] if ports == 2 else []
        keywords = [f"[Number of Ports] {ports}", *order, f"[Number of Frequencies] {len(s)}"]
        references = " ".join(f"{z:.12g}" for z in sweep.z0)
        option = "\n".join(["[Version] 2.0", option, *keywords, f"[Reference] {references}", "[Network Data]"])
        ending = "[End]\n"
    pairs = [" ".join(["%.17g %.17g"] * min(4, ports - start)) for start in range(0, ports, 4)]
    layout = "%.17g " + (" " if ports <= 2 else "\n  ").join(pairs * ports) + "\n"
    values = np.ascontiguousarray(s.swapaxes(1, 2) if ports == 2 else s).reshape(len(s), -1).view(np.float64)
    table = np.column_stack([sweep.frequency_hz[whole], values])
    return "\n".join([*lines, option, (layout * len(s)) % tuple(table.ravel().tolist()) + ending])


def parse_own(data: bytes, ports: int, transmission_only: bool) -> Complexes:
    """The S-parameters of a raw sweep that `touchstone_text` wrote and whose checksum holds."""
    tokens = data[data.index(b"\n", data.index(b"# Hz")) :].split()
    if transmission_only:
        return np.asarray(np.array(tokens[3::9], dtype=float) + 1j * np.array(tokens[4::9], dtype=float))
    table = np.array(tokens, dtype=float).reshape(-1, 1 + 2 * ports**2)
    s = (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, ports, ports)
    if _LISTS[0].encode() in data[: data.index(b"# Hz")]:  # by a VNA that measures one way
        s[:, ~s.any(axis=0)] = UNKNOWN
    return np.asarray(s.swapaxes(1, 2) if ports == 2 else s)


class _Row(NamedTuple):
    line: int
    tokens: list[str]


@dataclass
class _Parts:
    option: list[str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    lines: list[tuple[int, str]] = field(default_factory=list)


def _split(text: str) -> _Parts:
    parts, keyword = _Parts(), ""
    for number, raw in enumerate(plain(text).split("\n"), 1):
        line, mark, comment = raw.partition("!")
        line = line.strip(' \t\f\v";,')
        if mark:
            parts.comments.append(comment.strip())
        if line.startswith("#"):
            words = line[1:].lower().replace(",", ".").split()
            if parts.option is None and (not words or {*words} & {"s", "y", "z", "g", "h", "r", "ri", "ma", "db"}):
                parts.option = words
        elif line.startswith("["):
            keyword, _, value = (part.strip().lower() for part in line[1:].partition("]"))
            parts.keywords[keyword] = value
        elif keyword == "reference":
            parts.keywords[keyword] += " " + line
        elif line and keyword not in ("noise data", "begin information", "end") and parts.option is not None:
            if "," in line or ";" in line:
                separators = r"[\s;,]+" if "." in line else r"[\s;]+" if re.search(r"[\s;]", line) else ","
                line = " ".join(re.split(separators, line)).replace(",", ".")
            parts.lines.append((number, line))
    return parts


def _options(path: Path, words: list[str] | None) -> tuple[str, str, str, float]:
    if words is None:
        raise InputError(f"{path} has no option line such as '# GHz S DB R 50', so it is not Touchstone. Add one.")
    unit, kind, form, ohms = "ghz", "s", "ma", 50.0
    stream = iter(words)
    for word in stream:
        if word in FREQUENCY_UNITS:
            unit = word
        elif word in ("s", "y", "z"):
            kind = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif word == "r":
            ohms = _impedances(path, next(stream, ""))[0]
        else:
            raise InputError(
                f"{path}: {word!r} in the option line is not supported. Save S-parameters, as RI, MA or DB."
            )
    return unit, kind, form, ohms


def _impedances(path: Path, text: str) -> list[float]:
    values = [_float(word.replace(",", ".")) for word in text.split()]
    if not values or not all(0 < value < 1e9 for value in values):
        raise InputError(f"{path}: the reference impedance {text!r} must be a positive number, like R 50.")
    return values


def _float(token: str, otherwise: float = math.nan) -> float:
    try:
        return float(token)
    except ValueError:
        return otherwise


def _port_count(path: Path, parts: _Parts) -> int:
    suffix = re.fullmatch(r"\.[syz](\d+)p", path.suffix.lower())
    stated = parts.keywords.get("number of ports") or (suffix[1] if suffix else "")
    if not stated and parts.lines:
        counts = (len(line.split()) for _, line in parts.lines[1:])
        first_row = len(parts.lines[0][1].split()) + sum(itertools.takewhile(lambda count: count % 2 == 0, counts))
        stated = str(math.isqrt(first_row // 2))
    if not 1 <= _float(stated) <= MAX_PORTS:
        raise InputError(f"{path}: the number of ports must be from 1 to {MAX_PORTS}. Check the file's suffix.")
    return int(_float(stated))


def _rows(path: Path, lines: list[_Row], ports: int, width: int, notes: list[Finding]) -> list[_Row]:
    """Gather the lines of each frequency."""
    if ports == 1 and len(lines[0].tokens) > 3 and len({len(tokens) for _, tokens in lines}) == 1:
        notes.append(Finding("extra-columns", f"{path.name} has columns beyond S11. They were left out."))
        return [_Row(number, tokens[:3]) for number, tokens in lines]
    rows: list[_Row] = []
    for index, (number, tokens) in enumerate(lines):
        if rows and len(rows[-1].tokens) < width:
            rows[-1].tokens.extend(tokens)
        elif (
            ports == 2
            and rows
            and len(tokens) == 5
            and _float(tokens[0]) <= _float(rows[-1].tokens[0])
            and all(len(later) == 5 for _, later in lines[index:])
        ):
            break  # noise parameters
        else:
            rows.append(_Row(number, list(tokens)))
        if len(rows[-1].tokens) > width or len(rows) > MAX_POINTS:
            break
    if len(rows) > MAX_POINTS:
        raise InputError(f"{path} has more than {MAX_POINTS} frequencies, which is the limit. Thin it out.")
    if len(rows[-1].tokens) != width:
        raise InputError(
            f"{path}, line {rows[-1].line}: a row of a {ports}-port file needs {width} numbers, and this one is "
            "incomplete or too long. Save the file again, or remove that row."
        )
    return rows


def _plain_table(lines: list[tuple[int, str]], width: int) -> Floats | None:
    """If every row is whole and starts a line, and all are numbers."""
    ends = np.cumsum([len(line.split()) for _, line in lines])
    if ends[-1] % width or np.count_nonzero(ends % width == 0) != ends[-1] // width or ends[-1] > width * MAX_POINTS:
        return None
    try:
        tokens = itertools.chain.from_iterable(line.split() for _, line in lines)
        return np.fromiter(map(float, tokens), float, ends[-1]).reshape(-1, width)
    except ValueError:
        return None


def _unusable(table: Floats, form: str) -> Flags:
    """`nan` is a term that was not measured, and minus infinity a common way to write 0 in dB."""
    if form == "db":
        table[:, 1::2] = np.maximum(table[:, 1::2], -400)
    bad = np.abs(table) >= 1e15
    bad[:, 0] |= ~(table[:, 0] >= 0)
    bad[:, 1::2] |= table[:, 1::2] > (200 if form == "db" else 1e10)
    return bad


def _table(path: Path, lines: list[tuple[int, str]], ports: int, width: int, form: str, notes: list[Finding]) -> Floats:
    """One row for each frequency. Only a file that is not plain is gone through token by token."""
    is_wide = ports == 1 and len(lines[0][1].split()) > 3
    table = None if is_wide else _plain_table(lines, width)
    if table is not None and not _unusable(table, form).any():
        return table
    rows = _rows(path, [_Row(number, line.split()) for number, line in lines], ports, width, notes)
    table = np.array([[_float(token, math.inf) for token in tokens] for _, tokens in rows])
    if len(unusable := np.argwhere(_unusable(table, form))):
        row, column = unusable[0]
        line, tokens = rows[row]
        raise InputError(f"{path}, line {line}: {tokens[column][:30]!r} is not a usable number. Correct it.")
    return table


def from_pairs(first: Floats, second: Floats, form: str) -> Complexes:
    """`form` is "ri", "ma" or "db"."""
    if form == "ri":
        return np.asarray(first + 1j * second)
    return from_polar(first, second) if form == "db" else first * from_polar(0, second)


def _matrices(values: Complexes, ports: int, shape: str, by_rows: bool) -> Complexes:
    """A two-port file goes by columns, unless it says otherwise."""
    if shape == "full":
        s = values.reshape(-1, ports, ports)
        return np.ascontiguousarray(s.swapaxes(1, 2)) if ports == 2 and not by_rows else s
    rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
    s = np.empty((len(values), ports, ports), dtype=complex)
    s[:, rows, columns] = s[:, columns, rows] = values
    return s


def order_frequencies(name: str, frequency_hz: Floats, notes: list[Finding]) -> np.ndarray:
    """The rows in rising order, each frequency once."""
    order = np.unique(frequency_hz, return_index=True)[1]
    if np.any(np.diff(frequency_hz) < 0):
        notes.append(Finding("out-of-order", f"{name}: the frequencies were out of order, and have been sorted."))
    if len(order) < len(frequency_hz):
        notes.append(Finding("repeated-frequency", f"{name} repeats a frequency. The first row of each was kept."))
    return order


def without_placeholders(s: Complexes) -> Complexes:
    """Instruments write a term that they did not measure as 0 or as -200 dB, at every frequency."""
    return np.where(np.all(~(np.abs(s) > 1.001e-10), axis=0), UNKNOWN, s)


def _listed(comments: list[str], title: str, ports: int) -> Flags:
    names = {name for comment in comments if comment.startswith(f"{title}:") for name in comment.split()}
    return np.array([[term_name(row, column) in names for column in range(ports)] for row in range(ports)])


def read_touchstone(path: Path) -> Sweep:
    parts = _split(read_text(path))
    unit, kind, form, ohms = _options(path, parts.option)
    if "mixed-mode order" in parts.keywords or not parts.lines:
        raise InputError(f"{path} holds no single-ended data rows. Save it again as plain S-parameters.")
    ports, shape = _port_count(path, parts), parts.keywords.get("matrix format", "full")
    shape = shape if shape in ("lower", "upper") else "full"
    notes: list[Finding] = []
    table = _table(
        path, parts.lines, ports, 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1)), form, notes
    )
    parts.lines.clear()
    if _float(parts.keywords.get("number of frequencies", str(len(table)))) != len(table):
        raise InputError(f"{path} has {len(table)} frequencies, not as many as it announces. Save it again.")
    z0 = np.array(_impedances(path, parts.keywords["reference"]) if "reference" in parts.keywords else [ohms] * ports)
    if len(z0) != ports:
        raise InputError(f"{path}: [Reference] needs one impedance for each of the {ports} ports.")
    table = table[order_frequencies(path.name, table[:, 0], notes)]
    by_rows = "12_21" in parts.keywords.get("two-port data order", "")
    frequency_hz = table[:, 0] * FREQUENCY_UNITS[unit]
    s = _matrices(from_pairs(table[:, 1::2], table[:, 2::2], form), ports, shape, by_rows)
    if kind != "s":
        scale = 1.0 if "version" in parts.keywords else ohms  # version 1 normalises Y and Z
        s = skrf.network.z2s(s * scale, z0) if kind == "z" else skrf.network.y2s(s / scale, z0)
    impedances = [
        c.lower().removeprefix("port impedance").split() for c in parts.comments if c.lower().startswith("port imp")
    ]
    if any(abs(_float(words[0]) - ohms) > 0.01 * ohms for words in impedances if words):
        notes.append(Finding("reference-impedance", f"{path.name} is referred to each port's own impedance."))
    unknown, no_phase, no_gain = (_listed(parts.comments, title, ports) for title in _LISTS)
    s = np.where(unknown, UNKNOWN, without_placeholders(s))
    return Sweep(np.round(frequency_hz, 4), s, ~no_phase, ~no_gain, z0, tuple(notes), SIMULATED in parts.comments)
