"""The figures that take more than a cut: direction in both angles, polarisation, directivity, efficiency, coverage."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from butlerlab.analysis.beams import grids
from butlerlab.analysis.beams.array_factor import array_factor
from butlerlab.analysis.beams.metrics import FLOOR_DB, beam_metrics
from butlerlab.analysis.beams.polarisation import axial_ratio_db, co_polar, component, crossing
from butlerlab.analysis.matrix.assemble import some
from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.sphere import Plane, Sphere
from butlerlab.model.units import Complexes, Floats, db, from_polar

FIGURES = ["theta_deg", "phi_deg", "peak_db", "width_theta_deg", "width_across_deg", "cross_polar_db", "axial_ratio_db"]
FIGURES += ["directivity_dbi", "max_directivity_dbi", "efficiency", "missing_percent"]
COVERAGE_COLUMNS = ["within_db", "percent", "ideal_percent"]
_WITHIN_DB = (3.0, 6.0, 10.0, 20.0)
_WHOLE_PERCENT = 0.1
_STEPS_IN_A_WIDTH = 2
_MOST_EFFICIENCY = 1.12
"""Half a decibel, which is as well as a gain is usually known."""


@dataclass(frozen=True)
class Map:
    """One pattern at the frequency of the analysis."""

    port: str
    source: str
    sphere: Sphere

    @property
    def has_all_power(self) -> bool:
        """A solver's single level is taken as the total. A probe's is one polarisation."""
        is_single_total = self.sphere.fields.keys() == {""} and self.sphere.quantity in ("gain", "directivity")
        return is_single_total or component(self.sphere, "total") is not None

    @cached_property
    def level_db(self) -> Floats:
        """(theta, phi), of both polarisations if they are known."""
        total = component(self.sphere, "total")
        field = next(iter(self.sphere.fields.values())) if total is None else total
        return grids.with_poles(self.sphere, db(field[..., 0]))


def synthesized(design: Design, weights: Complexes, elements: Mapping[str, Sphere]) -> list[Map]:
    """Each polarisation is added by itself. It takes every element on one grid, with phases."""
    own = [elements[name] for name in design.antennas if name in elements]
    if len(own) < len(design.antennas) or not all(one.has_phase and _same_grid(one, own[0]) for one in own):
        return []
    names = [name for name in own[0].fields if name != "total" and all(name in one.fields for one in own)]
    maps = []
    for port, row in zip(design.ports, weights, strict=True):
        if names and not np.isnan(row).any():
            fields = {name: np.tensordot(row, [one.fields[name] for one in own], 1) for name in names}
            maps.append(Map(port, "synthesized", replace(own[0], fields=fields)))
    return maps


def ideal(design: Design, like: Sphere) -> list[Map]:
    """The array factors, on this grid."""
    fields = array_factor(design, like.phi_deg[None], like.theta_deg[:, None], frequency_hz=float(like.frequency_hz[0]))
    return [
        Map(port, "ideal", replace(like, fields={"total": field[..., None]}, quantity="level"))
        for port, field in zip(design.ports, fields, strict=True)
    ]


def _same_grid(one: Sphere, other: Sphere) -> bool:
    return np.array_equal(one.theta_deg, other.theta_deg) and np.array_equal(one.phi_deg, other.phi_deg)


def _near(angles_deg: Floats, level_db: Floats, at_deg: float) -> dict[str, float]:
    """The figures of the lobe at this angle, though the cut may have another as high."""
    tilt_db = 1e-9 * np.cos(np.radians(angles_deg - at_deg))
    return beam_metrics(angles_deg, level_db + tilt_db)


def _direction(sphere: Sphere, level_db: Floats, row: int, column: int) -> dict[str, float]:
    """Theta and its width from the plane through the peak, and phi from the cone through it."""
    field = from_polar(level_db)[..., None]
    theta_deg, phi_deg = float(sphere.theta_deg[row]), float(sphere.phi_deg[column])
    angles, values = grids.cut(sphere, field, Plane("phi", phi_deg))
    down = _near(angles, db(values[:, 0]), theta_deg)
    angles, values = grids.cut(sphere, field, Plane("theta", theta_deg))
    around = _near(angles, db(values[:, 0]), phi_deg) if theta_deg % 180 else {}
    found = {
        "theta_deg": down["peak_deg"],
        "phi_deg": around.get("peak_deg", math.nan),
        "width_theta_deg": down["beamwidth_deg"],
    }
    if len(sphere.theta_deg) == 1:
        found |= {"width_across_deg": around.get("beamwidth_deg", math.nan) * math.sin(math.radians(theta_deg))}
    if found["theta_deg"] > 180:  # just beyond the pole
        found |= {"theta_deg": 360 - found["theta_deg"], "phi_deg": (phi_deg + 180) % 360}
    elif not theta_deg % 180 and found["theta_deg"] % 180:
        found["phi_deg"] = phi_deg
    rises_db = np.nan_to_num([own.get("peak_db", math.nan) - level_db[row, column] for own in (down, around)])
    found["peak_db"] = float(level_db[row, column] + np.maximum(rises_db, 0).sum())
    if len(sphere.theta_deg) > 1 and (grids.is_surface(sphere) or not theta_deg % 180):
        along_deg, step_deg = np.arange(0.0, 360.0), float(np.median(np.diff(sphere.theta_deg)))
        if not theta_deg % 180:
            angles, values = grids.cut(sphere, field, Plane("phi", phi_deg + 90))
            across_db = db(values[:, 0])
        else:
            angles = along_deg[:: max(int(step_deg // 4), 1)]
            across_db = grids.level_at(sphere, field, *grids.across(theta_deg, phi_deg, angles))[:, 0]
        found["width_across_deg"] = _near(angles, across_db, 0.0)["beamwidth_deg"] if len(angles) else math.nan
    return found


def _figures(one: Map) -> dict[str, float]:
    sphere, level_db = one.sphere, one.level_db
    row, column = grids.strongest(level_db)
    found = dict.fromkeys(FIGURES, math.nan) | _direction(sphere, level_db, row, column)
    co = co_polar([sphere])
    wanted, unwanted = component(sphere, co), component(sphere, crossing(co) or "none")
    if wanted is not None and unwanted is not None:
        found["cross_polar_db"] = max(float(db(unwanted[row, column, 0]) - db(wanted[row, column, 0])), -FLOOR_DB)
    if (ratio_db := axial_ratio_db(sphere)) is not None:
        found["axial_ratio_db"] = float(ratio_db[row, column, 0])
    if not grids.is_surface(sphere):
        return found
    shares = grids.solid_angles(sphere) * ~np.isnan(level_db)
    mean_power = float(np.sum(shares * np.nan_to_num(10 ** (level_db / 10))))
    found["missing_percent"] = max(round(100 * (1 - float(shares.sum())), 6), 0.0)
    found["max_directivity_dbi"] = found["peak_db"] - 10 * math.log10(mean_power)
    if found["missing_percent"] <= _WHOLE_PERCENT and one.has_all_power:
        found["directivity_dbi"] = found["max_directivity_dbi"]
        found["efficiency"] = mean_power if sphere.quantity == "gain" else math.nan
    return found


def sphere_table(maps: Sequence[Map], notes: list[Finding]) -> pd.DataFrame:
    shown = [one for one in maps if one.source != "ideal" and not np.isnan(one.level_db).all()]
    rows = [{"port": one.port, "source": one.source} | _figures(one) for one in shown]
    table = pd.DataFrame(rows, columns=["port", "source", *FIGURES])
    partial = table[table["missing_percent"] > _WHOLE_PERCENT]
    if len(partial):
        message = (
            f"{partial['missing_percent'].max():.0f} % of the sphere is missing for {_named(partial['port'])}. "
            "So the efficiency is unknown, the directivity is only an upper bound, and a higher lobe may lie there."
        )
        notes.append(Finding("sphere-incomplete", message, "info"))
    if single := [one.port for one in shown if grids.is_surface(one.sphere) and not one.has_all_power]:
        message = (
            f"Only one polarisation is known of {_named(single)}. So the directivity is that of this one alone, "
            "and the efficiency, the cross-polar level and the axial ratio are unknown."
        )
        notes.append(Finding("sphere-incomplete", message, "info"))
    if len(excess := table[table["efficiency"] > _MOST_EFFICIENCY]):
        message = (
            f"{_named(excess['port'])} would radiate up to {excess['efficiency'].max():.2f} times the power fed in"
        )
        notes.append(
            Finding("gain-too-high", f"{message}, so the gain is too high. Check the reference, or the power.")
        )
    widths_deg = table[["width_theta_deg", "width_across_deg"]].min(axis=1)
    coarse = [
        one.port
        for one, width_deg in zip(shown, widths_deg, strict=True)
        if grids.is_surface(one.sphere) and _step_deg(one.sphere) > width_deg / _STEPS_IN_A_WIDTH
    ]
    if coarse:
        message = f"The grid is coarse beside the main lobe of {_named(coarse)}, so the sphere's figures are rough."
        notes.append(Finding("sphere-coarse", f"{message} Take steps of half the width or less."))
    return table


def _named(ports: Iterable[str]) -> str:
    return some([*dict.fromkeys(ports)])


def _step_deg(sphere: Sphere) -> float:
    return float(max(np.median(np.diff(sphere.theta_deg)), np.median(np.diff(sphere.phi_deg))))


@dataclass(frozen=True)
class PrincipalCuts:
    """At every degree, relative to the peak: over phi at the peak's theta, and over theta in the plane of its phi."""

    peak_db: float
    horizontal_db: Floats
    vertical_db: Floats


def principal_cuts(one: Map) -> PrincipalCuts | None:
    """None unless the sphere holds both whole."""
    if not grids.is_surface(one.sphere):
        return None
    level_db, turn_deg = one.level_db, np.arange(360.0)
    row, column = grids.strongest(level_db)
    field, peak_db = from_polar(level_db)[..., None], float(level_db[row, column])
    theta_deg = one.sphere.theta_deg[row] if one.sphere.theta_deg[row] % 180 else 90.0
    around = grids.level_at(one.sphere, field, np.full(360, theta_deg), turn_deg)
    down = grids.level_at(
        one.sphere, field, 180 - np.abs(180 - turn_deg), one.sphere.phi_deg[column] + np.where(turn_deg > 180, 180, 0)
    )
    if np.isnan([around, down]).any():
        return None
    return PrincipalCuts(peak_db, around[:, 0] - peak_db, down[:, 0] - peak_db)


def beams_together(maps: Sequence[Map], source: str) -> list[Map]:
    """Those of one source, if they are several on one surface."""
    own = [one for one in maps if one.source == source and grids.is_surface(one.sphere)]
    return own if len(own) > 1 and all(_same_grid(one.sphere, own[0].sphere) for one in own) else []


def coverage_table(maps: Sequence[Map], source: str) -> pd.DataFrame:
    """The share of the measured directions in which the best beam is within so much of the highest peak."""
    beams, factors = beams_together(maps, source), beams_together(maps, "ideal")
    if not beams:
        return pd.DataFrame(columns=COVERAGE_COLUMNS)
    best_db = np.max([one.level_db for one in beams], axis=0)
    shares = grids.solid_angles(beams[0].sphere) * ~np.isnan(best_db)

    def percents(level_db: Floats) -> list[float]:
        return [100 * float(shares[level_db >= np.nanmax(level_db) - own].sum() / shares.sum()) for own in _WITHIN_DB]

    if not shares.any():
        return pd.DataFrame(columns=COVERAGE_COLUMNS)
    of_factors = percents(np.max([one.level_db for one in factors], axis=0)) if factors else math.nan
    return pd.DataFrame(dict(zip(COVERAGE_COLUMNS, (_WITHIN_DB, percents(best_db), of_factors), strict=True)))


def tidy(maps: Sequence[Map]) -> pd.DataFrame:
    """One row for each direction and polarisation."""
    frames = []
    for one in (one for one in maps if one.source != "ideal"):
        theta_deg, phi_deg = np.meshgrid(one.sphere.theta_deg, one.sphere.phi_deg, indexing="ij")
        for name, field in one.sphere.fields.items():
            known = ~np.isnan(field[..., 0])
            values, has_phase = field[..., 0][known], one.sphere.has_phase and name != "total"
            columns = {"port": one.port, "source": one.source, "polarisation": name}
            place = {
                "theta_deg": theta_deg[known],
                "phi_deg": phi_deg[known],
                "frequency_hz": one.sphere.frequency_hz[0],
            }
            level = {"gain_db": db(values), "phase_deg": np.angle(values, deg=True) if has_phase else np.nan}
            frames.append(pd.DataFrame(columns | place | level))
    names = ["port", "source", "polarisation", "theta_deg", "phi_deg", "frequency_hz", "gain_db", "phase_deg"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)
