"""Kit files, and calibrations that are folders of other people's files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from butlerlab.model.data import CalibrationData, Connection, Standards, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.kit import STANDARDS, Kit, Offset
from butlerlab.model.units import UNKNOWN, Complexes, Floats, format_frequency, interpolate
from butlerlab.storage.config import read_settings
from butlerlab.storage.files import read_file
from butlerlab.storage.formats.touchstone import read_touchstone
from butlerlab.storage.sources import find_sources

KIT_FILE = "kit.toml"
_WORDS = {"open": "open", "short": "short", "load": "load", "match": "load", "thru": "thru", "through": "thru"}
_PORT = re.compile(r"(?i)(?:(?<![a-z])(?:port|p)[ _-]?|(?:open|short|load|match)[ _-]?)([12])(?!\d)")
_LEADS = ("port1", "port2")


def _from_file(kit: Path, standard: Offset, frequency_hz: Floats, ports: int) -> Complexes:
    path = kit.parent / str(standard.file)
    sweep = read_touchstone(path)
    s = interpolate(sweep.frequency_hz, sweep.s, frequency_hz)[:, :ports, :ports]
    if s.shape[1] < ports or np.isnan(s[:, -1, 0]).any() or not np.allclose(sweep.z0, 50):
        low, high = map(format_frequency, frequency_hz[[0, -1]])
        raise InputError(f"{path} must be a {ports}-port at 50 ohms, from {low} to {high} at least. Correct {kit}.")
    return np.nan_to_num(np.where(np.isnan(s), s.swapaxes(1, 2), s))


def load_standards(path: Path | None, frequency_hz: Floats) -> Standards:
    """The kit at these frequencies. Its Touchstone files are found relative to it."""
    kit = read_settings(Kit, path) if path else Kit()
    reflections = {}
    for name in STANDARDS:
        standard = getattr(kit, name)
        if path and standard.file:
            reflections[name] = _from_file(path, standard, frequency_hz, 1)[:, 0, 0]
        else:
            reflections[name] = standard.reflection(frequency_hz)
    thru = None
    if path and kit.thru:
        thru = _from_file(path, kit.thru, frequency_hz, 2) if kit.thru.file else kit.thru.line(frequency_hz)
    return Standards(reflections, thru, path.name if path else None)


def standards_in(folder: Path) -> dict[Path, str]:
    """The files whose names say open, short, load or match, or thru; and which."""
    found = {}
    for file in find_sources(folder)[1].values():
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", file.stem).lower())
        if len(names := {_WORDS[word] for word in words if word in _WORDS}) == 1:
            found[file] = names.pop()
    return found


def _on_its_port(file: Path, sweep: Sweep) -> Sweep:
    """As a two-port. A name such as `open_port2` says where the standard was, and then only that port counts."""
    named = _PORT.search(file.stem)
    if len(sweep.known) == 2 and not named:
        return sweep
    port = int(named[1]) - 1 if named else 0
    stored = port if len(sweep.known) > port and sweep.known[port, port] else 0
    s = np.full((len(sweep.s), 2, 2), UNKNOWN)
    s[:, port, port] = sweep.s[:, stored, stored]
    return Sweep.of(sweep.frequency_hz, s, simulated=sweep.simulated)


def read_folder(folder: Path, kit: Path | None, design: Design) -> CalibrationData:
    """A `kit.toml` in the folder is its kit, unless another is named."""
    connections, owners = [], dict[tuple[str, int], Path]()
    for file, name in standards_in(folder).items():
        sweep = read_file(file, design).sweep
        if sweep is None or len(sweep.known) > 2 or not (sweep.has_phase & sweep.has_gain)[sweep.known].all():
            raise InputError(f"{file} must be a sweep of one or two ports, with gain and phase. Save it so.")
        sweep = sweep if name == "thru" else _on_its_port(file, sweep)
        for port in np.flatnonzero(np.diagonal(sweep.known)):
            if (other := owners.setdefault((name, int(port)), file)) != file:
                raise InputError(
                    f"{other.name} and {file.name} in {folder} are both the {name} on port {port + 1}. "
                    f"Keep one, or name the port, like {name}_port2."
                )
        connections.append(Connection(file.name, _LEADS if name == "thru" else (name, name), sweep, _LEADS))
    if missing := [name for name in (*STANDARDS, "thru") if (name, 0) not in owners]:
        raise InputError(
            f"{folder} is no calibration run, and has no {' and no '.join(missing)} with S11. "
            "Its files' names must say open, short, load or match, and thru."
        )
    frequency_hz = connections[0].sweep.frequency_hz
    for connection in connections:
        own_hz = connection.sweep.frequency_hz
        if len(own_hz) != len(frequency_hz) or not np.allclose(own_hz, frequency_hz, rtol=1e-9):
            raise InputError(f"{connection.name} in {folder} has other frequencies than {connections[0].name}.")
    kit = kit or (folder / KIT_FILE if (folder / KIT_FILE).is_file() else None)
    return CalibrationData(folder.resolve().name, tuple(connections), load_standards(kit, frequency_hz))
