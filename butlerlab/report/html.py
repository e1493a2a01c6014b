"""The report: one HTML file with its pictures inside, showing only the sections that the data can fill."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from butlerlab._version import __version__
from butlerlab.analysis.lot import Comparison
from butlerlab.analysis.result import Analysis
from butlerlab.model.data import About, Finding
from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab.report import beam_plots, lot_plots, lot_tables, path_plots, sphere_plots, tables, words
from butlerlab.report.circuit import drawing_of
from butlerlab.report.slider import slider_of
from butlerlab.report.style import render_for_page
from butlerlab.report.tables import TextTable

Plot = tuple[Callable[..., Any], dict[str, Any]]
_UNKNOWN, _MATCH = "not recorded", "Return loss and isolation"


@dataclass(frozen=True)
class Section:
    title: str
    tables: Sequence[TextTable] = ()
    plots: Sequence[Plot] = ()


def _provenance(result: Analysis) -> list[TextTable]:
    done = result.processing
    steps = [["thru", "applied" if done["thru"] else "none"], ["levels", done["levels"]]]
    if done["design_centre_hz"]:
        steps.append(["design", f"{result.design}, centred at {format_frequency(done['design_centre_hz'])}"])
    if done["calibration"]:
        steps.append(["calibration", ", ".join(filter(None, [done["calibration"], done["correction"]]))])
    if done["idle_removed"]:
        steps.append(["idle ports' reflections", "removed"])
    if done["map"]:
        steps.append(["map", ", ".join(f"{a}={b}" for a, b in done["map"].items())])
    if done["conjugate"]:
        steps.append(["sign of the paths' phases", "reversed"])
    steps += [
        [f"gate of the {kind}", f"{start:.1f} to {stop:.1f} ns"] for kind, (start, stop) in done["gates_ns"].items()
    ]
    steps.append(
        [
            "connector repeatability",
            f"{done['connector_deg']:g}°" if done["connector_deg"] else "not stated, so not in the intervals",
        ]
    )
    sources = [
        [source["path"], "\n".join(f"{key}: {value}" for key, value in source.items() if key != "path")]
        for source in result.sources
    ]
    return [
        TextTable("Sources", ["Source", "Details"], sources, 2),
        tables.assignment(result),
        TextTable("Processing", ["Step", "Setting"], steps, 2),
    ]


def _maps(result: Analysis) -> list[Plot]:
    """Each beam beside its array factor, and then the best beam in each direction."""
    source = sphere_plots.best_source(result)
    ports = [one.port for one in result._detail.maps if one.source == source]
    each: list[Plot] = [
        (sphere_plots.plot_map, {"port": port, "source": own}) for port in ports for own in (source, "ideal")
    ]
    return each + [(sphere_plots.plot_coverage, {"source": own}) for own in (source, "ideal")]


def unit_sections(result: Analysis) -> list[Section]:
    band, limits = result._detail.band, result._detail.limits
    swept = band is not None and len(band.frequency_hz) > 1
    fitted = bool(limits and limits.max_fitted_error_deg is not None and limits.max_phase_error_deg is None)
    over_band: list[Plot] = [(path_plots.plot_gain, {}), (path_plots.plot_phase_error, {"fitted": fitted})]
    of_ports: list[Plot] = [(path_plots.plot_return_loss, {}), (path_plots.plot_isolation, {})]
    steps = ("ideal", "predicted", "synthesized", "measured", "simulated")
    each: list[Plot] = [
        (beam_plots.plot_beams, {"polar": False, "ports": [port], "sources": steps})
        for port in dict.fromkeys(result.attribution["port"])
    ]
    return [
        Section("Gain and phase", [tables.summary(result)], over_band if swept else []),
        Section(
            "Phase steps",
            [tables.steps(result)],
            [(path_plots.plot_steps, {"error": e}) for e in (False, True) if swept],
        ),
        Section("Bandwidths", [tables.bandwidths(result)]),
        Section(_MATCH, tables.ports(result), of_ports if swept else []),
        Section("Beams", tables.beams(result), [(beam_plots.plot_beams, {"polar": polar}) for polar in (True, False)]),
        Section("The sphere", [tables.spheres(result), tables.coverage(result)], _maps(result)),
        Section("Element patterns", plots=[(beam_plots.plot_elements, {"polar": polar}) for polar in (True, False)]),
        Section("Frequency and delay", plots=[(beam_plots.plot_angle_frequency, {}), (beam_plots.plot_delay, {})]),
        Section("What changes the beams", [tables.attribution(result)], each),
        Section("What to change", [tables.trim(result)]),
        Section("Uncertainty", [tables.budget(result)]),
    ]


def _filled(
    result: Analysis | Comparison, sections: Sequence[Section], *, is_plain: bool = True
) -> list[dict[str, Any]]:
    """Those that the data can fill, with their pictures."""
    shown = []
    for section in sections:
        pictures = []
        for plot, options in section.plots:
            try:
                picture = render_for_page(plot, result, **options)
            except InputError:  # the data has nothing for this plot
                continue
            pictures.append(((plot.__doc__ or "").split(".")[0].replace("`", ""), base64.b64encode(picture).decode()))
        filled = [table for table in section.tables if table.rows]
        filled = [replace(own, note=words.for_customer(own.note)) if is_plain and own.note else own for own in filled]
        if filled or pictures:
            shown.append({"title": section.title, "tables": filled, "pictures": pictures})
    return shown


def _page(simulated: bool, **parts: Any) -> str:
    folder = resources.files("butlerlab.report")
    source, style, script = (
        (folder / name).read_text("utf-8") for name in ("report.html.jinja", "report.css", "slider.js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source).render(
        simulated=simulated,
        version=__version__,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **parts,
    )


def _facts(about: About, correction: str) -> dict[str, str]:
    facts = {
        "Measured": words.dates(about) or _UNKNOWN,
        "Operator": ", ".join(about.operators) or _UNKNOWN,
        "Instruments": "\n".join(re.sub(", ?", ", ", own) for own in about.instruments) or _UNKNOWN,
        "Calibration": correction,
    }
    return facts | ({"Notes": "\n".join(about.notes)} if about.notes else {})


def _plainly(findings: Sequence[Finding]) -> list[str]:
    return list(dict.fromkeys(words.for_customer(own.message) or "See the appendix for a remark." for own in findings))


def _in_full(findings: Sequence[Finding]) -> Section:
    rows = [[f"{own.severity}: {own.code}", own.message] for own in findings]
    return Section("Every finding in full", [TextTable("", ["Finding", "Message"], rows, 2)])


def unit_report(result: Analysis) -> str:
    design = result._detail.design
    facts = {"Unit": result.serial or "no serial number"}
    if result.design and len(result.paths):
        facts["Design"] = f"{len(design.ports)}×{len(design.antennas)} matrix, {result.design}"
    if result.frequency_hz:
        facts["Frequency"] = format_frequency(result.frequency_hz)
    suspects = [part for own in result.findings if own.severity == "fault" and not own.doubts for part in own.parts]
    record = [_in_full(result.findings), Section("Where the data came from", _provenance(result))]
    slider, sections = slider_of(result), unit_sections(result)
    if result.return_loss["through_switch"].any():  # too rough for a customer
        record += [own for own in sections if own.title == _MATCH]
        sections = [own for own in sections if own.title != _MATCH]
    return _page(
        result.simulated,
        title=f"Test report: {tables.heading(result)}",
        facts=facts | _facts(result.about, result._detail.correction),
        verdict=words.verdict(result),
        state="marginal" if result.marginal else result.verdict,
        opening=_filled(result, [Section("Limits", [tables.limits(result)])]),
        findings={heading: _plainly(own) for heading, own in words.grouped(result).items()},
        circuit=drawing_of(design, suspects) if result.design and len(result.paths) else None,
        slider=slider,
        frames=[asdict(frame) for frame in slider.frames] if slider else [],
        sections=_filled(result, sections),
        appendix=_filled(result, record, is_plain=False),
    )


def lot_report(lot: Comparison) -> str:
    figures = [*dict.fromkeys(lot.capability["limit"])] or [*lot_plots.OF_ANY_LOT]
    distributions: list[Plot] = [(lot_plots.plot_distribution, {"figure": figure}) for figure in figures]
    spreads: list[Plot] = [(path_plots.plot_spread, {"quantity": own}) for own in ("fitted_error_deg", "gain_db")]
    sections = [
        Section("Distribution of each figure", plots=distributions),
        Section("Each path", [lot_tables.spread(lot), lot_tables.outliers(lot), lot_tables.lone_paths(lot)], spreads),
    ]
    read, findings = lot.units[lot.units["error"].isna()], lot_tables.findings(lot)
    facts = {
        "Units": f"{len(lot.units)}"
        + (f", of which {len(lot.units) - len(read)} could not be read" if len(read) < len(lot.units) else ""),
        "Design": ", ".join(read["design"].dropna().unique()) or "none",
        "Frequency": ", ".join(map(format_frequency, read["frequency_hz"].dropna().unique())) or _UNKNOWN,
    }
    return _page(
        lot.simulated,
        title=f"Test report: a lot of {len(lot.units)} units",
        facts=facts | _facts(lot.about, "\n".join(lot.corrections)),
        verdict=lot_tables.verdict(lot),
        state=None if lot.yield_fraction is None else "pass" if lot.yield_fraction == 1 else "fail",
        opening=_filled(
            lot, [Section("Limits", [lot_tables.capability(lot)]), Section("Units", [lot_tables.units(lot)])]
        ),
        findings={heading: _plainly(own) for heading, own in lot_tables.grouped(lot).items()},
        sections=_filled(lot, sections),
        appendix=_filled(lot, [Section("Not read", [lot_tables.unread(lot)]), _in_full(findings)], is_plain=False),
    )
