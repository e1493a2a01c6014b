"""Predict the yield of a design before a unit is built."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from butlerlab.analysis.recognition import is_far, moved_note
from butlerlab.analysis.verdict import Judge
from butlerlab.api.options import ToleranceOptions, YieldOptions, accepting
from butlerlab.model.bench import DEFAULT_DESIGN
from butlerlab.model.data import Finding, Matrix, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.limits import BEAM_LIMITS, Limits
from butlerlab.model.options import with_defaults
from butlerlab.model.simulation import Simulation
from butlerlab.model.tolerances import Tolerances
from butlerlab.model.units import PathName
from butlerlab.sim.unit import Unit
from butlerlab.storage.config import load_design, load_limits

_BAND_POINTS = 11


@dataclass(frozen=True)
class YieldPrediction:
    """`interval` is Wilson's 95 % interval. `limits` has each one's own yield, and the bound that 95 % meet."""

    trials: int
    yield_fraction: float
    interval: tuple[float, float]
    limits: pd.DataFrame
    findings: tuple[Finding, ...] = ()


@accepting(YieldOptions)
def predict_yield(limits: PathName | Limits, **options: Unpack[YieldOptions]) -> YieldPrediction:
    """Build simulated units from the design's circuit within these ± tolerances, and hold each against the limits.

    Without `centre`, a shipped design moves to the middle of the limits' band, if that is far from its own.
    """
    centre, trials, seed = options["centre"], options["trials"], options["seed"]
    chosen = load_design(options["design"] or DEFAULT_DESIGN, centre=centre, spacing=options["spacing"])
    loaded = load_limits(limits)
    band_hz = loaded.band or (loaded.frequency or chosen.frequency,) * 2
    findings, middle_hz = [], (band_hz[0] + band_hz[1]) / 2
    if centre is None and chosen.has_default_centre and is_far(chosen, middle_hz, band_hz):
        findings.append(moved_note(chosen, middle_hz))
        chosen = chosen.moved(middle_hz)
    if chosen.known_circuit() is None:
        message = (
            f"Design {chosen.name} has no circuit, so each path was given one coupler's errors, the same across the "
            "band. A real unit will do worse. Add a [circuit]; `butlerlab design linear-4` shows one."
        )
        findings.append(Finding("no-circuit", message))
    unit = "circuit" if chosen.known_circuit() else "typical"
    tolerances = Tolerances(**with_defaults(ToleranceOptions, options))
    if not 1 <= trials <= 1_000_000 or seed < 0 or not all(0 <= value < 100 for value in vars(tolerances).values()):
        raise InputError("trials must be from 1 to 1000000, and the seed and the tolerances must not be negative.")
    if loaded.bounds.keys() & {*BEAM_LIMITS}:
        raise InputError(
            f"{' and '.join(BEAM_LIMITS)} depend on the antennas, and cannot be predicted. Leave them out."
        )
    frequency_hz = np.unique(np.linspace(*band_hz, _BAND_POINTS))
    order = [(chosen.ports + chosen.antennas).index(label) for label in chosen.labels]
    tables = []
    for trial_seed in np.random.default_rng(seed).integers(2**62, size=trials).tolist():
        simulation = Simulation.from_dict({"seed": trial_seed, "unit": unit})
        sweep = Sweep.of(frequency_hz, Unit(chosen, simulation, bounds=tolerances).s(frequency_hz)).part(order)
        matrix = Matrix(sweep, ~sweep.known, 0 * sweep.s)
        tables.append(Judge(chosen, matrix, None, []).table(loaded, loaded.bounds, frequency_hz[0])["margin"])
    margins = np.array(tables)
    share, spread = float(np.mean(np.all(margins >= 0, axis=1))), 1.96**2 / trials
    middle, half = share + spread / 2, math.sqrt(spread * (share * (1 - share) + spread / 4))
    bounds = np.array([*loaded.bounds.values()])
    signs = np.array([1 if name.startswith("max") else -1 for name in loaded.bounds])
    each = {"limit": [*loaded.bounds], "bound": bounds, "yield_fraction": np.mean(margins >= 0, axis=0)}
    each["worst_95"] = bounds - signs * np.percentile(margins, 5, axis=0)
    interval = (middle - half) / (1 + spread), (middle + half) / (1 + spread)
    return YieldPrediction(trials, share, interval, pd.DataFrame(each), tuple(findings))
