"""Several units side by side."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from butlerlab.analysis.lot import Comparison, compare_units
from butlerlab.analysis.result import Analysis
from butlerlab.api.analysing import analyze
from butlerlab.api.loading import Source, assignment_of
from butlerlab.api.options import accepting
from butlerlab.model.errors import InputError
from butlerlab.model.options import AnalysisOptions
from butlerlab.storage.archives import Archives
from butlerlab.storage.config import load_limits
from butlerlab.storage.run.manifest import read_manifest
from butlerlab.storage.sources import Unnamed, find_sources, keys_of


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
        if manifest.kind == "paths":
            units[manifest.serial or run.relative_to(folder).as_posix()].append(run)
    if len(units) < 2:
        return []
    branches = {name: {run.relative_to(folder).parts[0] for run in own} for name, own in units.items()}
    for run, manifest in manifests.items():
        branch = run.relative_to(folder).parts[0]
        owners = [name for name in units if branch in branches[name] or name == manifest.serial]
        if manifest.kind in ("thru", "cal"):
            owners = owners or list(units)
        elif manifest.kind == "paths" or len(owners) != 1:
            continue
        for name in owners:
            units[name].append(run)
    tops = Counter(branch for own in branches.values() for branch in own)
    return [
        _Unit(min(branches[name]) if len(branches[name]) == 1 and tops[min(branches[name])] == 1 else name, own)
        for name, own in units.items()
    ]


def _files(unit: _Unit) -> set[str]:
    """Every name by which `assign` can mean one of its files."""
    found = (find_sources(Path(source))[1] for source in unit.sources if isinstance(source, str | PathLike))
    return {key for files in found for name in files for key in keys_of(name)}


def _attempt(unit: _Unit, options: dict[str, Any]) -> Analysis | str:
    """A lone sweep whose name says nothing is taken as the first path, so that states of a device can be compared."""
    try:
        known = _files(unit) if options["assign"] else set()
        assign = {key: own for key, own in options["assign"].items() if key.replace("\\", "/").lower() in known}
        own: dict[str, Any] = {**options, "assign": assign}
        try:
            return analyze(*unit.sources, **own)
        except Unnamed:
            source = unit.sources[0]
            if len(unit.sources) > 1 or not isinstance(source, str | PathLike) or Path(source).is_dir():
                raise
            own["assign"] = {Path(source).name: "in1:out1"}
            return analyze(source, **own)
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


@accepting(AnalysisOptions)
def compare(*units: Source, **options: Unpack[AnalysisOptions]) -> Comparison:
    """Analyse each source as one unit, with the options of `analyze`. One that cannot be read is listed as such.

    A folder that holds several units, as runs, files or folders, is taken as a lot.
    """
    if not units:
        raise InputError("name the units to compare.")
    if options["limits"]:
        options["limits"] = load_limits(options["limits"])
    options["assign"] = assignment_of(options["assign"])
    names = [
        Path(unit).resolve().name if isinstance(unit, str | PathLike) else f"unit {n}"
        for n, unit in enumerate(units, 1)
    ]
    counts, seen = Counter(names), Counter[str]()

    def results() -> Iterator[tuple[str, Analysis | str]]:
        for number, (name, unit) in enumerate(zip(names, units, strict=True), 1):
            with Archives() as archives:
                whole = _Unit(name if counts[name] == 1 else f"{number}: {unit}", [archives.opened(unit)])
                for own, result in _results(whole, dict(options)):
                    seen[own] += 1
                    result = archives.named(result) if isinstance(result, str) else result
                    yield own if seen[own] == 1 else f"{own} ({seen[own]})", result

    comparison = compare_units(results())
    if comparison.units["error"].notna().all():
        raise InputError(f"no unit could be read: {comparison.units['error'][0]}")
    return comparison
