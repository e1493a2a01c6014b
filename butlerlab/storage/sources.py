"""Gather runs, folders and loose files into the dataset of one unit."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from butlerlab.model import shipped
from butlerlab.model.data import Connection, Dataset, Finding, PathSet, Pattern, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError, OtherLabels
from butlerlab.model.sphere import Sphere
from butlerlab.storage import joining, names
from butlerlab.storage.claims import Claim, settle, with_their_phases
from butlerlab.storage.content import Content
from butlerlab.storage.files import Unrecognised, read_file
from butlerlab.storage.formats.signatures import SUFFIXES
from butlerlab.storage.formats.touchstone import is_touchstone
from butlerlab.storage.run.manifest import MANIFEST
from butlerlab.storage.run.reader import add_run
from butlerlab.storage.samples import build_pattern
from butlerlab.storage.tables.columns import Stated

MAX_FILES = 200_000
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".prn", ".xlsx", *SUFFIXES}
_ASSIGN = "Say what each file is, like --assign {}=P1:Ant1 (or =thru, or =skip)."


class Unnamed(OtherLabels):
    """Nothing says which path a sweep is."""


def find_sources(path: Path) -> tuple[list[Path], dict[str, Path]]:
    """The runs at or below a path; or, if there are none, its data files by their names relative to it."""
    if not path.is_dir():
        return [], {path.name: path}
    runs, files = [], {}
    for folder, children, entries in os.walk(path):
        children[:] = [] if MANIFEST in entries else sorted(name for name in children if name[0] not in "._")
        if MANIFEST in entries:
            runs.append(Path(folder))
            continue
        for file in (Path(folder, name) for name in sorted(entries)):
            is_data = is_touchstone(file) or file.suffix.lower() in _SUFFIXES
            if is_data and not re.match(r"(?i)[.~]|licen[sc]e|readme", file.name):
                files[file.relative_to(path).as_posix()] = file
        if len(files) > MAX_FILES:
            raise InputError(f"{path} holds more than {MAX_FILES} data files. Name the folder of one unit.")
    if not runs and not files:
        raise InputError(f"{path} holds no run, and no Touchstone, CSV or xlsx file. Check the folder's name.")
    return runs, {} if runs else files


def keys_of(name: str) -> tuple[str, ...]:
    """By which --assign can name a file."""
    return name.lower(), Path(name).name.lower(), Path(name).stem.lower()


def _ports_used(sweep: Sweep) -> int:
    return int((sweep.known | sweep.known.T).any(axis=0).sum())


def _two_port(name: str, sweep: Sweep) -> Sweep:
    """The ports that a file really measured, such that its only transmission is S21."""
    used = [int(port) for port in np.flatnonzero((sweep.known | sweep.known.T).any(axis=0))]
    if not used:
        raise InputError(f"{name} holds no S-parameter. `butlerlab inspect` shows how it was understood.")
    if len(used) > 2:
        raise InputError(f"{name} must hold one path, but has data on {len(used)} ports.")
    backwards = len(used) == 2 and not sweep.known[used[1], used[0]] and sweep.known[used[0], used[1]]
    return sweep.part(used[::-1] if backwards else used)


def transmission(name: str, sweep: Sweep) -> Connection:
    pair = _two_port(name, sweep)
    if len(pair.known) < 2 or not pair.known[1, 0]:
        raise InputError(f"{name} holds no transmission. Save S21.")
    return Connection(name, (), pair)


def _both_ways(first: Connection, name: str, sweep: Sweep, design: Design) -> list[Connection]:
    """Two sweeps of one way each, named like 21 and 12, are S21 and S12: the unit was turned round between them."""
    pair = []
    for own_name, own in ((first.name, first.sweep), (name, sweep)):
        path = names.path_in(Path(own_name).stem, design, as_term=True)
        if path is None or len(own.known) < 2 or own.known[:, 1].any():
            return []
        pair.append(Connection(own_name, path, own))
    return pair if pair[0].ports == pair[1].ports[::-1] else []


class Collector:
    """Adds sources to `dataset` one by one. Loose sweeps are assigned by their names in `finish`."""

    def __init__(
        self, dataset: Dataset, assign: Mapping[str, str], ignored: Collection[Path] = (), columns: Stated | None = None
    ) -> None:
        """`ignored` are a calibration's own files, which may lie among the unit's."""
        self._ignored = {file.resolve() for file in ignored}
        self.dataset, self._design = dataset, dataset.design
        self._assign = {name.replace("\\", "/").lower(): meaning for name, meaning in assign.items()}
        self._unused = set(self._assign)
        self._loose: dict[str, Sweep] = {}
        self._claims: list[Claim] = []
        self._phases: list[Claim] = []
        self._columns = columns
        self._sets: list[tuple[str, tuple[Connection, ...]]] = []
        """The whole matrices and path tables so far, each with its file."""

    def add_path(self, path: Path) -> None:
        runs, files = find_sources(path)
        for run in runs:
            add_run(self.dataset, run)
        if runs:
            return
        if self._ignored:
            files = {name: file for name, file in files.items() if file.resolve() not in self._ignored}
        self.dataset.sources.append({"path": str(path), "kind": f"{len(files)} files" if path.is_dir() else "file"})
        contents = {}
        for name, file in files.items():
            try:
                if self._meaning(name).lower() != "skip":
                    contents[name] = read_file(file, self._design, self._columns)
            except Unrecognised:
                if not path.is_dir():
                    raise
                self.dataset.notes.append(Finding("file-skipped", f"{name} holds no measurement, and was left out."))
        whole = [name for name, content in contents.items() if self._is_whole(name, content.sweep)]
        tables = [name for name, content in contents.items() if content.paths]
        before = len(self._sets)
        for name, content in contents.items():
            if self._is_angle_folder(path, content):
                self.add_content(f"{path.parent.name}/{name}", content)
            elif whole and name in tables:
                self.dataset.assignment[name] = f"left out, in favour of {whole[0]}"
            else:
                self.add_content(name if name not in self._loose else str(files[name]), content)
        if len(units := [name for name, _ in self._sets[before:]]) > 1:
            raise InputError(
                f"{path} holds several whole units ({', '.join(units[:3])}). "
                "Name one of them, or give them to `butlerlab compare`."
            )
        if path.is_dir():
            self._assign_loose(path.resolve().name)

    def _is_angle_folder(self, path: Path, content: Content) -> bool:
        """A sweep that is named by itself, and whose own name says nothing, is known by its folder's."""
        if (
            path.is_dir()
            or content.sweep is None
            or self._is_whole(path.name, content.sweep)
            or self._meaning(path.name)
        ):
            return False
        is_named = names.has_angle(path.stem) or names.path_in(path.stem, self._design) or "thru" in path.stem.lower()
        return not is_named and bool(re.search(r"\d", path.parent.name)) and path.stem.isdigit()

    def add_content(self, name: str, content: Content) -> None:
        self.dataset.notes += content.notes
        self.dataset.simulated |= content.simulated
        labels = self._design.labels
        if content.sweep is not None and self._is_whole(name, content.sweep):
            self._add_set(name, (Connection(name, labels, joining.padded(content.sweep, len(labels))),))
            self.dataset.assignment[name] = "ports " + ", ".join(labels[: len(content.sweep.z0)])
        elif content.sweep is not None:
            self._loose[name] = content.sweep
        elif content.paths:
            self._add_set(name, tuple(content.paths))
        self._claims += [self._claim(name, title, pattern) for title, pattern in content.patterns.items()]
        self._phases += [self._claim(name, title, pattern) for title, pattern in content.phases.items()]

    def _add_set(self, name: str, connections: tuple[Connection, ...]) -> None:
        """It completes one that is there, or else it is another measurement."""
        for place, (other, earlier) in enumerate(self._sets):
            if both := joining.joined_paths(earlier, connections):
                self._sets[place] = other, both
                return
        self._sets.append((name, connections))

    def finish(self) -> Dataset:
        self._assign_loose("pattern")
        self.dataset.paths += [PathSet(connections) for _, connections in self._sets]
        settle(self.dataset, with_their_phases(self._claims, self._phases))
        if self._unused:
            raise InputError(f"--assign names {min(self._unused)}, which is not among the files. Check its spelling.")
        return self.dataset

    def _is_whole(self, name: str, sweep: Sweep | None) -> bool:
        """Its ports are numbered as the design's are, though it may hold only some of their terms."""
        if sweep is None or (_ports_used(sweep) < 3 and len(sweep.z0) > 2 and self._is_named(name)):
            return False
        size = len(self._design.labels)
        return (len(sweep.z0) == size and _ports_used(sweep) >= min(3, size)) or joining.is_part_of(sweep, self._design)

    def _is_named(self, name: str) -> bool:
        return bool(self._meaning(name) or self._path_of(name))

    def _meaning(self, name: str) -> str:
        key = next((key for key in keys_of(name) if key in self._assign), "")
        self._unused.discard(key)
        return self._assign.get(key, "")

    def _claim(self, name: str, title: str, pattern: Pattern | Sphere) -> Claim:
        stated = self._meaning(name)
        spelt = names.labels_in(stated or title, self._design)
        label = spelt[0] if len(spelt) == 1 else names.resolve_label(title, self._design, self._design.ports) or title
        if not stated and re.search(r"\s[-+]\d", title):  # "Beam -1" is a direction, and no port
            label = title
        if isinstance(pattern, Pattern) and not (stated or pattern.view.polarisation) and names.says_cross_polar(title):
            pattern = replace(pattern, view=replace(pattern.view, polarisation="cross"))
        return Claim(name, title, label, pattern, bool(stated))

    def _assign_loose(self, title: str) -> None:
        loose, self._loose = self._loose, {}
        for name in [n for n in loose if re.search(r"(?i)(?<![a-z])thru", self._meaning(n) or Path(n).stem)]:
            if self.dataset.thru:
                raise InputError(f"{name} is a second thru. {_ASSIGN.format(name)}")
            self.dataset.thru = (transmission(name, loose.pop(name)),)
            self.dataset.assignment[name] = "thru"
        stems = {name: str(Path(name).with_suffix("").as_posix()) for name in loose if not self._meaning(name)}
        scanned = [name for name, stem in stems.items() if names.has_angle(stem)]
        if not scanned and not all(self._path_of(name) for name in stems):
            scanned = list(stems)
        angles = names.angles_in([stems[name] for name in scanned]) if scanned else None
        if angles:
            self._add_scan(title, [(n, *a, loose.pop(n)) for n, a in zip(scanned, angles, strict=True)])
        if loose:
            self._add_paths(loose)

    def _path_of(self, name: str) -> tuple[str, str] | None:
        if stated := self._meaning(name):
            ends = [names.resolve_label(end, self._design) for end in re.split(r"[:>]", stated)]
            if len(ends) != 2 or not (ends[0] and ends[1]):
                raise OtherLabels(f"{stated!r} is no pair of {', '.join(self._design.labels)}. {_ASSIGN.format(name)}")
            return ends[0], ends[1]
        whole_name = Path(name).with_suffix("").as_posix()
        return names.path_in(Path(name).stem, self._design) or names.path_in(whole_name, self._design)

    def _add_paths(self, loose: Mapping[str, Sweep]) -> None:
        design = self._design
        connections: dict[tuple[str, ...], Connection] = {}
        for name in sorted(loose, key=lambda name: not self._meaning(name)):
            count = _ports_used(loose[name])
            if count > 2:
                fitting = shipped.names_of_size(count // 2, count - count // 2)
                remedy = f"Try --design {' or '.join(fitting)}" if fitting else "Give its design with --design"
                raise OtherLabels(
                    f"{name} has {count} ports, and design {design.name} has {len(design.labels)}. "
                    f"{remedy}, or look at the file with `butlerlab inspect`.",
                    len(loose[name].known) if loose[name].known.all() else None,
                )
            path, sweep = self._path_of(name), _two_port(name, loose[name])
            if path is None or (path[0] == path[1]) != (count == 1):
                raise Unnamed(f"the name {name} does not tell which path it is. {_ASSIGN.format(name)}")
            ports = path[:count]
            if ports in connections and (both := joining.joined(connections[ports].sweep, sweep)):
                connections[ports] = replace(connections[ports], sweep=both)
                self.dataset.assignment[name] = " -> ".join(ports)
                continue
            if ports in connections and (pair := _both_ways(connections[ports], name, sweep, design)):
                del connections[ports]
                for connection in pair:
                    connections[connection.ports] = connection
                    self.dataset.assignment[connection.name] = " -> ".join(connection.ports)
                continue
            if ports in connections:
                other = connections[ports].name
                if self._meaning(other) and not self._meaning(name):
                    self.dataset.assignment[name] = f"left out, in favour of {other}"
                    continue
                raise InputError(f"{other} and {name} both seem to be {'-'.join(ports)}. {_ASSIGN.format(name)}")
            connections[ports] = Connection(name, ports, sweep)
            self.dataset.assignment[name] = " -> ".join(ports)
        if not any(len({port in design.ports for port in ports}) == 2 for ports in connections):
            name = next(iter(loose))
            raise OtherLabels(
                f"read as port numbers, names such as {name} give no path from a port to an antenna, and they "
                f"could be meant in more than one other way. {_ASSIGN.format(name)} For one coupler, "
                "add --design hybrid-90."
            )
        self.dataset.paths.append(PathSet(tuple(connections.values())))

    def _add_scan(self, title: str, files: Sequence[tuple[str, float, str, Sweep]]) -> None:
        groups: dict[str, list[tuple[float, Sweep]]] = defaultdict(list)
        for name, angle_deg, rest, sweep in sorted(files, key=lambda file: file[1]):
            groups[rest].append((angle_deg, transmission(name, sweep).sweep))
        if len(groups) > min(64, max(len(files) // 3, 1)):
            raise InputError(
                f"the names {files[0][0]}, {files[-1][0]}, ... differ in more than beam and angle. Rename them."
            )
        for rest, members in groups.items():
            label = rest if len(groups) > 1 or names.labels_in(rest, self._design) else title
            pattern = build_pattern(
                label,
                np.concatenate([np.full(len(sweep.s), angle) for angle, sweep in members]),
                np.concatenate([sweep.frequency_hz for _, sweep in members]),
                np.concatenate([sweep.s[:, 1, 0] for _, sweep in members]),
                all(sweep.has_phase[1, 0] for _, sweep in members),
            )
            if any(len(sweep.s) != len(pattern.frequency_hz) for _, sweep in members):
                raise InputError(f"the sweeps of {label} are on different frequencies. Keep one set in each folder.")
            files_are = f"{len(members)} files, {members[0][0]:g}° to {members[-1][0]:g}°"
            self._claims.append(self._claim(files_are, label, pattern))
