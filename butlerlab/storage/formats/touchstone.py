"""Touchstone files. The text is checked and tidied here, then read by scikit-rf's parser, never by pickle."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import skrf

from butlerlab.model.bench import MAX_POINTS
from butlerlab.model.data import MAX_PORTS, Finding, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.units import FREQUENCY_UNITS, UNKNOWN, Complexes, Flags, Floats
from butlerlab.storage.text import plain, read_text

SIMULATED = "SIMULATED data, not a measurement"
_LISTS = ("Not measured", "No phase", "No gain")
_Row = tuple[int, list[str]]


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([syz]\d+p|ts)", path.suffix.lower()) is not None


def term_name(row: int, column: int) -> str:
    return f"S{row + 1}{column + 1}" if max(row, column) < 9 else f"S{row + 1}_{column + 1}"


def touchstone_text(sweep: Sweep, comments: Sequence[str] = ()) -> str:
    """Every digit is kept. An unknown term is written as 0 and listed in a comment."""
    ports, known = sweep.s.shape[1], sweep.known
    lines = [f"! {comment}" for comment in [*comments, *[SIMULATED] * sweep.simulated]]
    for title, mask in zip(_LISTS, (~known, known & ~sweep.has_phase, known & ~sweep.has_gain), strict=True):
        if mask.any():
            lines.append(f"! {title}: {' '.join(term_name(*term) for term in np.argwhere(mask))}")
    whole = ~np.isnan(sweep.s[:, known]).any(axis=1)
    s = np.nan_to_num(sweep.s[whole])
    option, ending = f"# Hz S RI R {sweep.z0[0]:.12g}", ""
    if np.ptp(sweep.z0):
        order = ["[Two-Port Data Order] 21_12"] * (ports == 2)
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


@dataclass
class _Parts:
    option: list[str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    lines: list[_Row] = field(default_factory=list)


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
            separators = r"[\s;,]+" if "." in line else r"[\s;]+" if re.search(r"[\s;]", line) else ","
            tokens = re.split(separators, line) if "," in line or ";" in line else line.split()
            parts.lines.append((number, [token.replace(",", ".") for token in tokens] if "," in line else tokens))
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


def _float(token: str) -> float:
    try:
        return float(token)
    except ValueError:
        return math.nan


def _port_count(path: Path, parts: _Parts) -> int:
    suffix = re.fullmatch(r"\.[syz](\d+)p", path.suffix.lower())
    stated = parts.keywords.get("number of ports") or (suffix[1] if suffix else "")
    if not stated and parts.lines:
        rest = next((i for i, (_, tokens) in enumerate(parts.lines) if i and len(tokens) % 2), len(parts.lines))
        stated = str(math.isqrt(sum(len(tokens) for _, tokens in parts.lines[:rest]) // 2))
    if not 1 <= _float(stated) <= MAX_PORTS:
        raise InputError(f"{path}: the number of ports must be from 1 to {MAX_PORTS}. Check the file's suffix.")
    return int(_float(stated))


def _rows(path: Path, lines: list[_Row], ports: int, width: int, notes: list[Finding]) -> list[_Row]:
    """Gather the lines of each frequency."""
    if ports == 1 and len(lines[0][1]) > 3 and len({len(tokens) for _, tokens in lines}) == 1:
        notes.append(Finding("extra-columns", f"{path.name} has columns beyond S11. They were left out."))
        return [(number, tokens[:3]) for number, tokens in lines]
    rows: list[_Row] = []
    for index, (number, tokens) in enumerate(lines):
        if rows and len(rows[-1][1]) < width:
            rows[-1][1].extend(tokens)
        elif (
            ports == 2
            and rows
            and len(tokens) == 5
            and _float(tokens[0]) <= _float(rows[-1][1][0])
            and all(len(later) == 5 for _, later in lines[index:])
        ):
            break  # noise parameters
        else:
            rows.append((number, list(tokens)))
        if len(rows[-1][1]) > width or len(rows) > MAX_POINTS:
            break
    if len(rows) > MAX_POINTS:
        raise InputError(f"{path} has more than {MAX_POINTS} frequencies, which is the limit. Thin it out.")
    if len(rows[-1][1]) != width:
        raise InputError(
            f"{path}, line {rows[-1][0]}: a row of a {ports}-port file needs {width} numbers, and this one is "
            "incomplete or too long. Save the file again, or remove that row."
        )
    return rows


def order_frequencies(name: str, frequency_hz: Floats, notes: list[Finding]) -> list[int]:
    """The rows in rising order, each frequency once."""
    order = np.unique(frequency_hz, return_index=True)[1]
    if np.any(np.diff(frequency_hz) < 0):
        notes.append(Finding("out-of-order", f"{name}: the frequencies were out of order, and have been sorted."))
    if len(order) < len(frequency_hz):
        notes.append(Finding("repeated-frequency", f"{name} repeats a frequency. The first row of each was kept."))
    return [int(index) for index in order]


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
    rows = _rows(path, parts.lines, ports, 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1)), notes)
    try:
        table = np.array([tokens for _, tokens in rows], dtype=float)
    except ValueError:
        table = np.array([[_float(token) for token in tokens] for _, tokens in rows])
    if form == "db":
        table[:, 1::2] = np.maximum(table[:, 1::2], -400)  # minus infinity is a common way to write 0
    bad = ~(np.abs(table) < 1e15)
    bad[:, 0] |= table[:, 0] < 0
    bad[:, 1::2] |= table[:, 1::2] > (200 if form == "db" else 1e10)
    for row, column in np.argwhere(bad)[:1]:
        raise InputError(
            f"{path}, line {rows[row][0]}: {rows[row][1][column][:30]!r} is not a usable number. Correct it."
        )
    if _float(parts.keywords.get("number of frequencies", str(len(rows)))) != len(rows):
        raise InputError(f"{path} has {len(rows)} frequencies, not as many as it announces. Save it again.")
    z0 = np.array(_impedances(path, parts.keywords["reference"]) if "reference" in parts.keywords else [ohms] * ports)
    if len(z0) != ports:
        raise InputError(f"{path}: [Reference] needs one impedance for each of the {ports} ports.")
    by_rows = shape != "full" or "12_21" in parts.keywords.get("two-port data order", "")
    tidy = io.StringIO(
        f"[Version] 2.0\n# {unit} s {form} r 50\n[Number of Ports] {ports}\n[Matrix Format] {shape}\n"
        f"[Two-Port Data Order] {'12_21' if by_rows else '21_12'}\n[Network Data]\n"
        + "\n".join(
            " ".join(map(repr, row)) for row in table[order_frequencies(path.name, table[:, 0], notes)].tolist()
        )
    )
    tidy.name = "tidy.ts"
    frequency_hz, s = skrf.io.Touchstone(tidy).get_sparameter_arrays()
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
