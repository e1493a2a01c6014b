"""Several units side by side."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from butlerlab.analysis import verdict
from butlerlab.analysis.result import Analysis, to_plain
from butlerlab.model.data import About
from butlerlab.model.units import wrap_deg

# A unit is an outlier on a path if it is this far from the median, and also 3.5 robust standard deviations.
_LEAST_OUTLIER = {"fitted_error_deg": 6.0, "gain_db": 1.0}
_FIGURES = [
    "max_error_deg",
    "rms_error_deg",
    "max_fitted_error_deg",
    "rms_fitted_error_deg",
    "mean_gain_db",
    "excess_loss_db",
]
_FEWEST_FOR_CPK = 3
_VALUES = ["gain_db", "error_deg", "fitted_error_deg"]


@dataclass(frozen=True, repr=False)
class Comparison:
    """`yield_fraction` is the share of all units that pass; one that could not be read does not."""

    units: pd.DataFrame
    paths: pd.DataFrame
    spread: pd.DataFrame
    outliers: pd.DataFrame
    yield_fraction: float | None
    simulated: bool
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each unit's faults and warnings."""
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each unit's `limits` table."""
    capability: pd.DataFrame = field(default_factory=pd.DataFrame)
    about: About = field(default_factory=About)
    corrections: tuple[str, ...] = ()
    judged: tuple[str, ...] = ()
    """These two say in words how the units were corrected, and at which frequencies the limits apply."""

    def to_json(self) -> str:
        return json.dumps(to_plain(vars(self)), indent=1, allow_nan=False)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.units)} units>"

    def _repr_html_(self) -> str:
        tables = (self.units, self.findings, self.spread, self.outliers)
        return "".join(t.to_html(index=False, na_rep="", float_format="{:.2f}".format) for t in tables if len(t))


def compare_units(results: Iterable[tuple[str, Analysis | str]]) -> Comparison:
    """Each unit comes with its analysis, or with the reason why it has none. Only its summary is kept."""
    units, frames, findings, checks, about = [], [], [], [], About()
    corrections, judged = dict[str, None](), dict[str, None]()
    for name, result in results:
        row = {
            "unit": name,
            "serial": None,
            "simulated": False,
            "design": None,
            "frequency_hz": math.nan,
            "verdict": None,
            "marginal": False,
        }
        row |= dict.fromkeys(_FIGURES, math.nan) | {
            "faults": "",
            "failed": "",
            "error": result if isinstance(result, str) else None,
        }
        if not isinstance(result, str):
            row |= {
                key: getattr(result, key)
                for key in ("serial", "simulated", "design", "frequency_hz", "verdict", "marginal")
            }
            row |= {key: result.summary[key] for key in _FIGURES}
            row["faults"] = " ".join(
                dict.fromkeys(f.code for f in result.findings if f.severity == "fault" or f.doubts)
            )
            findings += [[name, f.severity, f.code, f.message] for f in result.findings if f.severity != "info"]
            row["failed"] = " ".join(result.limits["limit"][result.limits["status"] != "pass"])
            checks += [{"unit": name} | own for own in result.limits.to_dict("records")]
            about += result.about
            corrections[result._detail.correction] = judged[result._detail.judged] = None
            frames.append(result.paths[["port", "antenna", *_VALUES, "phase_deg"]].assign(unit=name))
        units.append(row)
    columns = ["unit", "port", "antenna", *_VALUES, "phase_deg"]
    frames = [frame for frame in frames if len(frame)]
    paths = (
        pd.concat(frames, ignore_index=True)[columns]
        if frames
        else pd.DataFrame(columns=columns).astype(dict.fromkeys(_VALUES, float))
    )
    by_path = paths.groupby(["port", "antenna"], sort=False)
    spread = by_path[_VALUES].agg(["mean", "std", "min", "max"])
    spread.columns = [f"{statistic}_{value}" for value, statistic in spread.columns]
    outliers = []
    for value, least in _LEAST_OUTLIER.items():
        median = by_path[value].transform("median")
        away = pd.Series(
            wrap_deg(paths[value] - median) if value.endswith("deg") else paths[value] - median, dtype=float
        )
        robust_sigma = 1.4826 * away.abs().median()  # pooled over the paths, since a lot may be only three units
        odd = (away.abs() > np.fmax(least, 3.5 * robust_sigma)) & (by_path[value].transform("count") >= 3)
        outliers.append(paths.loc[odd, columns[:3]].assign(quantity=value, value=paths[value][odd], median=median[odd]))
    table, limits = pd.DataFrame(units), pd.DataFrame(checks, columns=["unit", *verdict.COLUMNS])
    return Comparison(
        table,
        paths,
        spread.reset_index(),
        pd.concat(outliers, ignore_index=True),
        float((table["verdict"] == "pass").mean()) if table["verdict"].notna().any() else None,
        bool(table["simulated"].any()),
        pd.DataFrame(findings, columns=["unit", "severity", "code", "message"]),
        limits,
        _capability(limits),
        about,
        tuple(corrections),
        tuple(filter(None, judged)),
    )


def _capability(limits: pd.DataFrame) -> pd.DataFrame:
    """Every limit is one-sided, so Cpk is the mean margin over three standard deviations."""
    rows = []
    for (limit, bound), own in limits.groupby(["limit", "bound"], sort=False):
        worst = own["worst"].astype(float)
        spread = worst.std() if worst.count() >= _FEWEST_FOR_CPK else math.nan
        cpk = own["margin"].astype(float).mean() / (3 * spread) if spread > 1e-9 else math.nan
        passing = int((own["status"] == "pass").sum())
        rows.append([limit, bound, len(own), passing, worst.min(), worst.mean(), worst.max(), spread, cpk])
    return pd.DataFrame(rows, columns=["limit", "bound", "units", "passing", "min", "mean", "max", "std", "cpk"])
