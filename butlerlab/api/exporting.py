"""Results as files: CSV, Touchstone, pictures and the report."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from butlerlab.analysis.beams.spheres import principal_cuts
from butlerlab.analysis.lot import Comparison
from butlerlab.analysis.options import Options
from butlerlab.analysis.pipeline import run_analysis
from butlerlab.analysis.result import Analysis
from butlerlab.model.data import Dataset, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.units import PathName
from butlerlab.storage.config import load_design
from butlerlab.storage.csv_out import write_csv
from butlerlab.storage.formats.msi import msi_text
from butlerlab.storage.formats.touchstone import touchstone_text
from butlerlab.storage.run.reader import RunReader, add_run, as_two_port
from butlerlab.storage.text import make_folder, require_ours, write_file

_TABLES = ["beams", "attribution", "trim", "limits", "steps", "bandwidths", "budget", "feeds"]
_TABLES += ["spheres", "coverage", "directions"]


def write_report(result: Analysis | Comparison, file: PathName) -> Path:
    """One HTML file that needs no network."""
    from butlerlab.report import html  # matplotlib is slow to import, and most commands draw nothing

    path = Path(file)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's name must end in .html, unlike {path}.")
    require_ours(path, rb"<footer>Written by butlerlab ", "report")
    make_folder(path.parent)
    write_file(path, html.unit_report(result) if isinstance(result, Analysis) else html.lot_report(result))
    return path


def save_plot(plot: Callable[..., Any], result: Analysis | Comparison, file: PathName, **options: Any) -> Path:
    """Draw one of the `plot_` functions, with its options, into a PNG, SVG or PDF file. It needs no screen."""
    from butlerlab.report.style import render

    path = Path(file)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"a picture's name must end in .png, .svg or .pdf, unlike {path}.")
    require_ours(path, rb"Matplotlib", "picture")
    make_folder(path.parent)
    write_file(path, render(plot, result, path.suffix.lower()[1:], **options))
    return path


def _comments(result: Analysis) -> list[str]:
    named = {"Serial": [result.serial] if result.serial else [], "Operator": result.about.operators}
    return [f"{key}: {text}" for key, texts in (named | {"Note": result.about.notes}).items() for text in texts]


def _write_tables(result: Analysis, folder: Path) -> None:
    tables = {"paths": result.band, "pattern": result.patterns} | {name: getattr(result, name) for name in _TABLES}
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table.assign(serial=result.serial or "", simulated=result.simulated))
    if sweep := result._detail.whole().sweep:
        corrected = "divided by the thru" if result.processing["thru"] else "with no thru"
        if result.processing["calibration"]:
            corrected = f"calibrated ({result.processing['correction']})"
        comments = [
            f"butlerlab matrix, {corrected}. Ports: {' '.join(result._detail.design.labels)}",
            *_comments(result),
        ]
        text = touchstone_text(replace(sweep, simulated=result.simulated), comments)
        write_file(folder / f"matrix.s{len(sweep.z0)}p", text)


def _file_name(label: str, number: int) -> str:
    return label if re.fullmatch(r"[A-Za-z0-9]{1,16}", label) else f"pattern{number}"


def _write_msi(result: Analysis, folder: Path) -> None:
    """One file for each sphere that holds both cuts whole. A level that is no gain is left out."""
    for number, one in enumerate(result._detail.maps, 1):
        if one.source == "ideal" or not (cuts := principal_cuts(one)):
            continue
        keywords = {"NAME": " ".join(filter(None, [result.serial, one.port]))}
        if result.frequency_hz:
            keywords["FREQUENCY"] = f"{result.frequency_hz / 1e6:g}"
        if one.sphere.quantity in ("gain", "directivity"):
            keywords["GAIN"] = f"{cuts.peak_db:.2f} dBi"
        keywords["COMMENT"] = f"butlerlab, {one.source}" + (", SIMULATED" if result.simulated else "")
        name = _file_name(one.port, number) + ("_synthesized" if one.source == "synthesized" else "")
        text = msi_text(keywords, cuts.horizontal_db, cuts.vertical_db)
        write_file(make_folder(folder / "msi") / f"{name}.msi", text)


def export(result: Analysis | Comparison, folder: PathName) -> Path:
    """Write tidy CSV tables, Touchstone and MSI files of the corrected data into a new or empty folder."""
    path = Path(folder)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists, and is never overwritten. Export to a new folder.")
    make_folder(path)
    if isinstance(result, Comparison):
        serials = result.units.set_index("unit")["serial"]
        for name in ("units", "paths", "spread", "outliers", "findings", "limits", "capability"):
            table = getattr(result, name)
            if name != "units":
                table = table.assign(serial=table["unit"].map(serials)) if "unit" in table else table
                table = table.assign(simulated=result.simulated)
            write_csv(path / f"{name}.csv", table)
        return path
    _write_tables(result, path)
    _write_msi(result, path)
    patterns = [item for scan in result._detail.scans.values() for item in scan.patterns.items() if item[1].has_phase]
    for number, (label, pattern) in enumerate(patterns, 1):
        name = _file_name(label, number)
        for azimuth_deg, values in zip(pattern.azimuth_deg, pattern.field, strict=True):
            sweep = Sweep.of(pattern.frequency_hz, as_two_port(values), simulated=result.simulated)
            text = touchstone_text(sweep, ["butlerlab corrected sweep", *_comments(result)])
            write_file(make_folder(path / "pattern") / f"{name}_az{azimuth_deg:07.3f}.s2p", text)
    return path


def write_pictures(result: Analysis, folder: Path) -> None:
    from butlerlab.report.beam_plots import plot_beams

    write_report(result, folder / "report.html")
    if len(result.beams):
        save_plot(plot_beams, result, folder / "beams.png")


def finish_run(run: RunReader, report: bool) -> Analysis:
    """Write what follows from a run's raw sweeps. All of it can be made again by `analyze`."""
    data = Dataset(load_design(), is_design_named=False) if run.kind == ANTENNA else Dataset(run.design)
    axis = run.frequency_hz
    add_run(data, run.folder)
    data.serial = run.manifest.serial
    can_choose = data.design.has_default_centre or axis[0] <= data.design.frequency <= axis[-1]
    result = run_analysis(data, Options(frequency=None if can_choose else float(axis[len(axis) // 2])))
    _write_tables(result, run.folder)
    columns = ["key", "file", "time", "azimuth_deg", "table_deg", "readback_deg"]
    if run.plan.elevation_deg:
        columns.append("tilt_deg")
    log = pd.DataFrame([vars(record) for record in run.journal.sweeps.values()], columns=columns)
    write_csv(run.folder / "sweeps.csv", log.assign(serial=run.manifest.serial or "", simulated=result.simulated))
    if report:
        write_pictures(result, run.folder)
    return result
