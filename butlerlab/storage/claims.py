"""Which pattern is whose. Only one can be a port's beam, or an antenna's pattern."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from butlerlab.model.data import Dataset, Pattern, Scan
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import AZIMUTH, Sphere
from butlerlab.storage.joining import with_phases


@dataclass(frozen=True)
class Claim:
    file: str
    title: str
    label: str
    data: Pattern | Sphere
    is_stated: bool
    """By --assign."""

    @property
    def is_computed(self) -> bool:
        return self.data.is_computed if isinstance(self.data, Sphere) else self.data.view.is_computed

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """The lower, the better its claim: it was stated; it is not cross-polar; it is in the design's plane."""
        if isinstance(self.data, Sphere):
            return not self.is_stated, False, False
        return not self.is_stated, self.data.view.polarisation == "cross", self.data.view.plane != AZIMUTH


def with_their_phases(claims: Sequence[Claim], phases: Sequence[Claim]) -> list[Claim]:
    """A file of phases goes with the levels of the same name, or with the only ones on its grid."""
    found = list(claims)
    for phase in phases:
        fitting = {place: both for place, own in enumerate(found) if (both := with_phases(own.data, phase.data))}
        places = [place for place in fitting if found[place].label == phase.label] or [*fitting]
        if len(places) != 1:
            raise InputError(
                f"{phase.file} holds phases alone. Give the file of their levels too, and name both alike."
            )
        own = found[places[0]]
        found[places[0]] = replace(own, file=f"{own.file} + {phase.file}", data=fitting[places[0]])
    return found


def _with(scan: Scan | None, label: str, data: Pattern | Sphere) -> Scan:
    scan = scan or Scan({})
    if isinstance(data, Sphere):
        return replace(scan, spheres={**scan.spheres, label: data})
    return replace(scan, patterns={**scan.patterns, label: data})


def settle(dataset: Dataset, claims: Sequence[Claim]) -> None:
    """A solver's pattern is laid over a measured one of the same label."""
    rivals: dict[str, list[Claim]] = defaultdict(list)
    for claim in claims:
        rivals[claim.label].append(claim)
    for label, own in rivals.items():
        kind = "elements" if label in dataset.design.antennas else "beams"
        in_run = label in (getattr(dataset, kind) or Scan({})).measured_labels
        computed = [claim for claim in own if claim.is_computed]
        if len(computed) == 1 and (in_run or len(own) > 1):
            own.remove(computed[0])
            dataset.overlay = _with(dataset.overlay, label, computed[0].data)
            _record(dataset, computed[0], f"simulated pattern {label}")
        own.sort(key=lambda claim: claim.rank)
        if label in dataset.design.labels and not in_run and len(own) > 1 and own[0].rank == own[1].rank:
            raise InputError(
                f"{own[0].file} and {own[1].file} could both be the pattern of {label}. Say which, like "
                f"--assign {own[1].file}={label} (or =skip)."
            )
        for place, claim in enumerate(own):
            name = f"{claim.title} ({claim.file})" if place or in_run else label
            setattr(dataset, kind, _with(getattr(dataset, kind), name, claim.data))
            _record(dataset, claim, f"pattern {name}")


def _record(dataset: Dataset, claim: Claim, meaning: str) -> None:
    dataset.assignment[claim.file if claim.title == Path(claim.file).stem else f"{claim.file}: {claim.title}"] = meaning
