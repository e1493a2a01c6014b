"""Several units side by side."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from butlerlab.analysis.lot import Comparison, compare_units
from butlerlab.analysis.result import Analysis
from butlerlab.api.analysing import Source, analyze
from butlerlab.model.errors import InputError
from butlerlab.storage.config import load_limits
from butlerlab.storage.run.journal import read_manifest
from butlerlab.storage.sources import find_sources


@dataclass(frozen=True)
class _Unit:
    name: str
    sources: Sequence[Source]


def _of_runs(folder: Path, runs: Sequence[Path]) -> list[_Unit]:
    """Each serial number is a unit; without one, each run of paths is. Other runs go with the unit whose serial
    number or folder they share. A thru or a calibration beside the units serves them all."""
    manifests = {run: read_manifest(run) for run in runs}
    units: dict[str, list[Path]] = defaultdict(list)
    for run, manifest in manifests.items():
        if manifest["kind"] == "paths":
            units[manifest["serial"] or run.relative_to(folder).as_posix()].append(run)
    if len(units) < 2:
        return []
    branches = {name: {run.relative_to(folder).parts[0] for run in own} for name, own in units.items()}
    for run, manifest in manifests.items():
        branch = run.relative_to(folder).parts[0]
        owners = [name for name in units if branch in branches[name] or name == manifest["serial"]]
        if manifest["kind"] in ("thru", "cal"):
            owners = owners or list(units)
        elif manifest["kind"] == "paths" or len(owners) != 1:
            continue
        for name in owners:
            units[name].append(run)
    tops = Counter(branch for own in branches.values() for branch in own)
    return [
        _Unit(min(branches[name]) if len(branches[name]) == 1 and tops[min(branches[name])] == 1 else name, own)
        for name, own in units.items()
    ]


def _attempt(unit: _Unit, options: dict[str, Any]) -> Analysis | str:
    try:
        return analyze(*unit.sources, **options)
    except InputError as error:
        return str(error)


def _results(unit: _Unit, options: dict[str, Any]) -> Iterator[tuple[str, Analysis | str]]:
    """One unit's; or, for a folder of units, each one's."""
    source = unit.sources[0]
    folder = Path(source) if isinstance(source, str | PathLike) and Path(source).is_dir() else None
    try:
        runs, files = find_sources(folder) if folder else ([], {})
        members = _of_runs(folder, runs) if folder and len(runs) > 1 else []
    except InputError as error:
        yield unit.name, str(error)
        return
    if members:
        yield from ((member.name, _attempt(member, options)) for member in members)
        return
    result = _attempt(unit, options)
    if folder and files and isinstance(result, str):
        # Loose files are a lot if they are no unit together, and at least two of the folder's entries are one each.
        entries = dict.fromkeys(Path(name).parts[0] for name in files)
        alone = [(entry, _attempt(_Unit(entry, [folder / entry]), options)) for entry in entries]
        if sum(not isinstance(own, str) and own.paths["gain_db"].count() > 1 for _, own in alone) > 1:
            yield from alone
            return
    yield unit.name, result


def compare(*units: Source, **options: Any) -> Comparison:
    """Analyse each source as one unit, with the options of `analyze`. One that cannot be read is listed as such.

    A folder that holds several units, as runs, files or folders, is taken as a lot.
    """
    if not units:
        raise InputError("name the units to compare.")
    if options.get("limits"):
        options["limits"] = load_limits(options["limits"])
    names = [
        Path(unit).resolve().name if isinstance(unit, str | PathLike) else f"unit {n}"
        for n, unit in enumerate(units, 1)
    ]
    counts, seen = Counter(names), Counter[str]()

    def results() -> Iterator[tuple[str, Analysis | str]]:
        for number, (name, unit) in enumerate(zip(names, units, strict=True), 1):
            for own, result in _results(_Unit(name if counts[name] == 1 else f"{number}: {unit}", [unit]), options):
                seen[own] += 1
                yield own if seen[own] == 1 else f"{own} ({seen[own]})", result

    comparison = compare_units(results())
    if comparison.units["error"].notna().all():
        raise InputError(f"no unit could be read: {comparison.units['error'][0]}")
    return comparison
