"""The kinds of run, and what sets each apart."""

from __future__ import annotations

from dataclasses import dataclass

from butlerlab.model.data import ALL_FIGURES, MATRIX_FIGURES
from butlerlab.model.errors import InputError

ANTENNA = "antenna"
"""The label of an ordinary antenna, which is of no design."""


@dataclass(frozen=True)
class Kind:
    name: str
    slot: str
    """The field of a `Dataset` that it fills."""
    next_step: str
    """A command, whose blanks `api/planning.py` fills."""
    turns: bool = False
    is_of_bench: bool = False
    """It measures the leads, and no unit."""
    is_of_unit: bool = False
    """The bench's limits apply, and its serial number is the unit's."""
    doubts: tuple[str, ...] = ALL_FIGURES
    """What a suspect sweep puts in doubt."""


_ALL = (
    Kind("thru", "thru", "measure paths{bench} --thru {run} --out {paths}", is_of_bench=True),
    Kind("cal", "calibration", "measure paths{bench} --cal {run} --out {paths}", is_of_bench=True),
    Kind(
        "paths",
        "paths",
        "measure pattern{bench}{correction} --step auto --out {pattern}",
        is_of_unit=True,
        doubts=MATRIX_FIGURES,
    ),
    Kind(
        "pattern",
        "beams",
        "analyze {unit} --gate auto --report report.html",
        turns=True,
        is_of_unit=True,
        doubts=("beams",),
    ),
    Kind(
        "elements",
        "elements",
        "analyze {unit} --gate auto --report report.html",
        turns=True,
        doubts=(),
    ),
    Kind(
        ANTENNA,
        "beams",
        "analyze {run} --gate auto --report report.html",
        turns=True,
        doubts=("beams",),
    ),
    Kind("reference", "reference", "analyze {unit} --levels dbi --reference-gain DBI"),
)
KINDS = {kind.name: kind for kind in _ALL}


def kind_of(name: str) -> Kind:
    if name not in KINDS:
        raise InputError(f"there is no measurement {name!r}. Choose one of {', '.join(KINDS)}.")
    return KINDS[name]
