"""The options that steer the pipeline, checked and in SI units. `model/options.py` declares them."""

from __future__ import annotations

from typing import Unpack

from butlerlab.analysis.beams.levels import MODES
from butlerlab.analysis.correct.scans import GateChoice
from butlerlab.model.errors import InputError
from butlerlab.model.options import AnalysisOptions, parse_pairs, with_defaults
from butlerlab.model.sphere import Plane, parse_polarisation
from butlerlab.model.units import parse_centre, parse_frequency, parse_spacing, parse_time


def _gate(gate: str | tuple[float, float] | None) -> GateChoice:
    if gate is None or gate == "auto":
        return gate
    ends = tuple(map(parse_time, gate.split(":"))) if isinstance(gate, str) and ":" in gate else gate
    if isinstance(ends, str) or len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"the gate {gate!r} cannot be read. Write auto, or a start and a later stop like 88ns:95ns.")
    return ends[0], ends[1]


class Options:
    def __init__(self, **given: Unpack[AnalysisOptions]) -> None:
        given = with_defaults(AnalysisOptions, given)
        self.frequency_hz = None if given["frequency"] is None else parse_frequency(given["frequency"])
        self.centre_hz = parse_centre(given["centre"])
        self.spacing = None if given["spacing"] is None else parse_spacing(given["spacing"])
        self.mapping = parse_pairs(given["map"], "--map", "P1=P4,P4=P1")
        self.gate = _gate(given["gate"])
        self.cut = Plane.parse(given["cut"]) if given["cut"] else None
        self.pol = parse_polarisation(given["pol"])
        self.levels, self.conjugate = given["levels"], given["conjugate"]
        self.velocity_factor = given["velocity_factor"]
        if self.frequency_hz == 0:
            raise InputError("the frequency must be above 0 Hz.")
        if self.levels not in MODES:
            raise InputError(f"levels must be one of {', '.join(MODES)}, not {self.levels!r}.")
        if self.velocity_factor is not None and not 0 < self.velocity_factor <= 1:
            raise InputError(f"the velocity factor must be above 0 and at most 1, not {self.velocity_factor:g}.")
