"""The report: one HTML file with its pictures inside, showing only the sections that the data can fill."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import matplotlib as mpl
from markupsafe import Markup

from butlerlab._version import __version__
from butlerlab.analysis.lot import Comparison
from butlerlab.analysis.result import Analysis
from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab.report import beam_plots, path_plots, sphere_plots, tables
from butlerlab.report.style import render_for_page
from butlerlab.report.tables import TextTable

Plot = tuple[Callable[..., Any], dict[str, Any]]


@dataclass(frozen=True)
class Section:
    title: str
    tables: Sequence[TextTable] = ()
    plots: Sequence[Plot] = ()
    shades: dict[tuple[int, int], str] = field(default_factory=dict)
    """Background colours for cells of the first table."""


def _shades(result: Analysis) -> dict[tuple[int, int], str]:
    design, scale = result._detail.design, max(10.0, result.summary["max_error_deg"])
    colours = mpl.colormaps["PuOr_r"]
    return {
        (design.antennas.index(row.antenna), design.ports.index(row.port) + 1): mpl.colors.to_hex(
            colours(0.5 + 0.27 * row.error_deg / scale)
        )
        for row in result.paths.itertuples()
        if not math.isnan(row.error_deg)
    }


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
        Section("Limits", [tables.limits(result)]),
        Section("Paths", [tables.paths(result), tables.summary(result)], over_band * swept, _shades(result)),
        Section(
            "Phase steps",
            [tables.steps(result)],
            [(path_plots.plot_steps, {"error": e}) for e in (False, True) if swept],
        ),
        Section("Bandwidths", [tables.bandwidths(result)]),
        Section("Return loss and isolation", tables.ports(result), of_ports * swept),
        Section(
            "Beams", [tables.beams(result)], [(beam_plots.plot_beams, {"polar": polar}) for polar in (True, False)]
        ),
        Section("The sphere", [tables.spheres(result), tables.coverage(result)], _maps(result)),
        Section("Element patterns", plots=[(beam_plots.plot_elements, {"polar": polar}) for polar in (True, False)]),
        Section("Frequency and delay", plots=[(beam_plots.plot_angle_frequency, {}), (beam_plots.plot_delay, {})]),
        Section("Matrix, antennas or room?", [tables.attribution(result)], each),
        Section("What to change", [tables.trim(result)]),
        Section("Uncertainty", [tables.budget(result)]),
        Section("Where the data came from", _provenance(result)),
    ]


def _with_code(text: str) -> Markup:
    """Set commands and options apart, so that none is broken across lines."""
    pieces = re.split(r"(`[^`]*`|--map [\w=,]+|--[a-z][a-z-]*)", text)
    return Markup().join(Markup("<code>{}</code>").format(p.strip("`")) if i % 2 else p for i, p in enumerate(pieces))


def _page(result: Analysis | Comparison, sections: Sequence[Section], **top: Any) -> str:
    shown = []
    for section in sections:
        pictures = []
        for plot, options in section.plots:
            try:
                picture = render_for_page(plot, result, **options)
            except InputError:  # the data has nothing for this plot
                continue
            pictures.append(((plot.__doc__ or "").split(".")[0], base64.b64encode(picture).decode()))
        filled = [table for table in section.tables if table.rows]
        if filled or pictures:
            shown.append({"title": section.title, "tables": filled, "pictures": pictures, "shades": section.shades})
    source = (resources.files("butlerlab.report") / "report.html.jinja").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["with_code"] = _with_code
    return environment.from_string(source).render(
        sections=shown, simulated=result.simulated, version=__version__, **top
    )


def unit_report(result: Analysis) -> str:
    state = "marginal" if result.marginal else result.verdict
    return _page(
        result,
        unit_sections(result),
        title=tables.heading(result),
        verdict=tables.verdict(result),
        state=state,
        findings=result.findings,
        basis=tables.design_basis(result),
    )


def lot_report(lot: Comparison) -> str:
    *units, spread = tables.lot(lot)
    plots: list[Plot] = [
        (path_plots.plot_spread, {"quantity": quantity}) for quantity in ("fitted_error_deg", "gain_db")
    ]
    sections = [Section("Units", units), Section("Spread", [spread], plots)]
    state = None if lot.yield_fraction is None else "pass" if lot.yield_fraction == 1 else "fail"
    return _page(
        lot,
        sections,
        title=f"Comparison of {len(lot.units)} units",
        verdict=tables.lot_verdict(lot),
        state=state,
        findings=tables.lot_findings(lot),
    )
