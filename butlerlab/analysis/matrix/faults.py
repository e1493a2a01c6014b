"""The kinds of fault. Each says where it can occur, which sizes it can have, what it does, and how to put it.

To add a kind, write one class and list it in `FAULTS`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from butlerlab.analysis.matrix.sites import CONNECTIONS, Kind, Site
from butlerlab.model.units import Floats, db

_LONGEST_MM = 60.0
_STEP_DEG = 2.0
_LEAST_DB, _MOST_DB = 0.7, 12.0
"""Less is within what parts scatter by. More is a dead path, which is found before the fit."""
_REFLECTIONS = np.geomspace(0.14, 0.9, 60)
"""From 17 dB of return loss, which is worse than a sound launch, to 1 dB."""
_Z0_OHM = 50.0


@dataclass(frozen=True)
class Scale:
    """What sizes mean in this unit, at its centre."""

    centre_hz: float
    tolerance_deg: float
    cable_deg_per_mm: float
    track_deg_per_mm: float | None
    """None if the unit has no board."""
    track_db_per_deg: float


@dataclass(frozen=True)
class Change:
    """What a fault does to the paths through its site. Slopes are in degrees per 100 % of frequency."""

    gain_db: Floats | float = 0.0
    beside_db: Floats | float = 0.0
    phase_deg: Floats | float = 0.0
    slope_deg: Floats | float = 0.0
    reflection: Floats | float = 0.0


def _both_signs(sizes: Floats) -> Floats:
    return np.concatenate([-sizes[::-1], sizes])


def _degrees(scale: Scale, most_deg: float) -> Floats:
    return _both_signs(np.arange(0.8 * scale.tolerance_deg, max(most_deg, 2 * scale.tolerance_deg), _STEP_DEG))


def _subject(site: Site, noun: str) -> str:
    """The first part of a site names it. A crossover that is not the site itself counts with one of its arms."""
    name = site.parts[0]
    if site.kind not in CONNECTIONS:
        return f"{'crossover' if site.kind == 'crossover' else 'hybrid'} {name}"
    return f"one arm of crossover {name}" if name in site.crossovers else f"the {name} {noun}"


def _noun(site: Site) -> str:
    return "line" if site.has_layout else "cable"


class Fault(ABC):
    sites: ClassVar[frozenset[Kind]]
    weight: ClassVar[float] = 1.0
    """How common it is, against the other kinds."""
    code: ClassVar[str]
    inner_code: ClassVar[str]
    """The finding's code on a port, an antenna or a cable; and on a printed line, a crossover or a hybrid."""
    nature: ClassVar[str]
    """What it is called where the data cannot tell it from another kind."""
    trimmable: ClassVar[bool] = False

    def applies(self, site: Site, scale: Scale) -> bool:
        return site.kind in self.sites

    @abstractmethod
    def sizes(self, scale: Scale) -> Floats:
        """Rising, and fine enough to fit. Each octave of size is taken to be as likely as any other."""

    @abstractmethod
    def change(self, size: Floats, scale: Scale) -> Change: ...

    @abstractmethod
    def describe(self, site: Site, size: float, scale: Scale) -> str: ...

    @abstractmethod
    def remedy(self, site: Site, size: float, scale: Scale) -> str: ...


class Length(Fault):
    """A line or cable of the wrong length. The size x is its lag at the centre: phase = slope = -x."""

    sites = frozenset({"antenna", "cable", "track", "crossover"})
    weight, code, inner_code, nature, trimmable = 3.0, "cable-length", "line-length", "a length error", True

    def applies(self, site: Site, scale: Scale) -> bool:
        return super().applies(site, scale) and (site.kind in ("antenna", "cable") or scale.track_deg_per_mm is None)

    def sizes(self, scale: Scale) -> Floats:
        return _degrees(scale, max(_LONGEST_MM * scale.cable_deg_per_mm, 400))

    def change(self, size: Floats, scale: Scale) -> Change:
        return Change(phase_deg=-size, slope_deg=-size)

    def _millimetres(self, site: Site, size: float, scale: Scale) -> str:
        cable_mm = abs(size) / scale.cable_deg_per_mm
        if scale.track_deg_per_mm is None or site.kind == "cable":
            return f"{cable_mm:.1f} mm"
        track_mm = abs(size) / scale.track_deg_per_mm
        track = f"{track_mm:.{1 if track_mm >= 1 else 2}f} mm of track"
        return f"{track} (or {cable_mm:.1f} mm of cable)" if site.kind == "antenna" else track

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        lags, long = ("lags", "long") if size > 0 else ("leads", "short")
        length = self._millimetres(site, size, scale)
        return f"{_subject(site, _noun(site))} {lags} by {abs(size):.1f}°, as if {length} too {long}"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        verb = "Shorten" if size > 0 else "Lengthen"
        return f"{verb} {_subject(site, _noun(site))} by {self._millimetres(site, size, scale)}."


class TrackLength(Length):
    """A `Length` of printed track, which also has the board's loss a for each degree: gain = -a·x."""

    sites, weight = Length.sites - {"cable"}, 5.0

    def applies(self, site: Site, scale: Scale) -> bool:
        return site.kind in self.sites and scale.track_deg_per_mm is not None

    def change(self, size: Floats, scale: Scale) -> Change:
        return Change(gain_db=-scale.track_db_per_deg * size, phase_deg=-size, slope_deg=-size)


class FixedPhase(Fault):
    """A phase x that is the same across the band: phase = x, slope = 0."""

    sites = Length.sites
    weight, code, inner_code, nature, trimmable = 1.5, "phase-offset", "phase-offset", "a fixed offset", True

    def sizes(self, scale: Scale) -> Floats:
        return _degrees(scale, 181)

    def change(self, size: Floats, scale: Scale) -> Change:
        return Change(phase_deg=size)

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        return f"{_subject(site, _noun(site))} {'leads' if size > 0 else 'lags'} by {abs(size):.1f}°"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        return "The error is the same across the band, so a trim cures it at one frequency only."


class Quadrature(FixedPhase):
    """A hybrid whose coupled paths are x away from their phase, against its through paths."""

    sites = frozenset({"coupled arms"})
    weight, inner_code, nature, trimmable = 0.7, "hybrid-phase", "a hybrid's own phase", False

    def sizes(self, scale: Scale) -> Floats:
        return _degrees(scale, 45)

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        return f"the coupled paths of hybrid {site.parts[0]} {'lead' if size > 0 else 'lag'} by {abs(size):.1f}°"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        return "No trim cures that: look at the hybrid's grounding and junctions, or replace it."


class Loss(Fault):
    """A part that loses x dB more than it should: gain = -x."""

    sites = CONNECTIONS | {"crossover", "hybrid", "ring"}
    weight, code, inner_code, nature = 2.0, "bad-connector", "lossy-part", "a loss"

    def sizes(self, scale: Scale) -> Floats:
        return np.arange(_LEAST_DB, _MOST_DB, 0.1)

    def change(self, size: Floats, scale: Scale) -> Change:
        return Change(gain_db=-size)

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        through = site.parts[0] if site.parts[0] not in site.crossovers else _subject(site, "")
        return f"every path through {through} loses more, by {size:.1f} dB"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        if site.kind in ("port", "antenna", "cable"):
            return "Clean and torque its connectors."
        return "Look for a crack, flux or a poor ground there."


class UnevenSplit(Fault):
    """A hybrid whose through paths are x dB above its coupled ones. With k = 10^(x/10), they carry k/(1 + k) and
    1/(1 + k) of the power, in place of a half each."""

    sites = frozenset({"coupled arms"})
    weight, code, inner_code, nature = 3.0, "uneven-split", "uneven-split", "an uneven split"

    def sizes(self, scale: Scale) -> Floats:
        return _both_signs(np.arange(_LEAST_DB, _MOST_DB, 0.1))

    def change(self, size: Floats, scale: Scale) -> Change:
        coupled_db = 10 * np.log10(2 / (1 + 10 ** (size / 10)))
        return Change(gain_db=coupled_db, beside_db=coupled_db + size)

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        strong = "through" if size > 0 else "coupled"
        return f"hybrid {site.parts[0]} splits {abs(size):.1f} dB unevenly, in favour of its {strong} paths"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        if scale.track_deg_per_mm is None:
            return "Check its type and band, or replace it."
        return f"Its coupling arms are too {'narrow' if size > 0 else 'wide'}: check their width."


class Mistuned(Fault):
    """A branch-line whose arms are a share d too long: phase = slope = -(1 + √2)·90°·d, and it leaks (1 + √2)·π/4·d
    to its isolated port. The size is d in percent."""

    sites = frozenset({"hybrid"})
    code, inner_code, nature = "hybrid-length", "hybrid-length", "a mistuned hybrid"
    lag_deg, leak = (1 + math.sqrt(2)) * 90, (1 + math.sqrt(2)) * math.pi / 4

    def sizes(self, scale: Scale) -> Floats:
        return _both_signs(np.arange(4, 20, 0.5))

    def change(self, size: Floats, scale: Scale) -> Change:
        lag_deg, leak = self.lag_deg * size / 100, self.leak * np.abs(size) / 100
        power = 1 + 2 * leak**2  # as much is reflected as leaks
        return Change(-10 * np.log10(power), 0.0, -lag_deg, -lag_deg, leak / np.sqrt(power))

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        return f"hybrid {site.parts[0]} is tuned about {abs(size):.0f} % too {'low' if size > 0 else 'high'}"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        return f"Its arms are too {'long' if size > 0 else 'short'}: check its size, or its type."


class MistunedRing(Mistuned):
    """The same for a rat-race: its paths lag by 3·√2·45°·d on average, and it leaks π/(4·√2)·d."""

    sites = frozenset({"ring"})
    lag_deg, leak = 3 * math.sqrt(2) * 45, math.pi / (4 * math.sqrt(2))


class _Joint(Fault):
    """An impedance in series. The size is its reflection Γ, and it passes 1 - Γ."""

    sites = CONNECTIONS
    weight, code, inner_code, nature = 1.2, "bad-connector", "bad-joint", "a bad joint"

    def sizes(self, scale: Scale) -> Floats:
        return _REFLECTIONS

    @abstractmethod
    def _cause(self, size: float, scale: Scale) -> str: ...

    def describe(self, site: Site, size: float, scale: Scale) -> str:
        where = site.parts[0] if site.kind in ("port", "antenna") else _subject(site, _noun(site))
        return f"a joint at {where} reflects ({-float(db(size)):.0f} dB return loss), like {self._cause(size, scale)}"

    def remedy(self, site: Site, size: float, scale: Scale) -> str:
        what = "connector and its solder" if site.kind != "track" else "track"
        return f"Inspect the {what} there. A trim would not cure it."


class LoosePin(_Joint):
    """A gap, as a capacitance in series. With Γ = sin θ: phase = +θ, gain = cos θ, slope = -sin θ·cos θ."""

    def change(self, size: Floats, scale: Scale) -> Change:
        turn = np.arcsin(size)
        return Change(db(np.cos(turn)), 0.0, np.degrees(turn), -np.degrees(size * np.cos(turn)), size)

    def _cause(self, size: float, scale: Scale) -> str:
        farads = 1 / (2 * math.pi * scale.centre_hz * 2 * _Z0_OHM * math.tan(math.asin(size)))
        return f"a loose pin or a crack ({farads * 1e12:.2g} pF in series)"


class Blob(_Joint):
    """A capacitance to ground, or an inductance in series. With Γ = sin θ: phase = -θ, and else as `LoosePin`."""

    def change(self, size: Floats, scale: Scale) -> Change:
        turn = np.arcsin(size)
        return Change(db(np.cos(turn)), 0.0, -np.degrees(turn), -np.degrees(size * np.cos(turn)), size)

    def _cause(self, size: float, scale: Scale) -> str:
        farads = 2 * math.tan(math.asin(size)) / (2 * math.pi * scale.centre_hz * _Z0_OHM)
        return f"a blob of solder ({farads * 1e12:.2g} pF to ground) or a long ground return"


class ColdJoint(_Joint):
    """A resistance R in series: Γ = R / (R + 100 Ω), gain = 1 - Γ."""

    def change(self, size: Floats, scale: Scale) -> Change:
        return Change(gain_db=db(1 - size), reflection=size)

    def _cause(self, size: float, scale: Scale) -> str:
        return f"a cold joint ({2 * _Z0_OHM * size / (1 - size):.0f} ohms in series)"


FAULTS: list[Fault] = [
    Length(),
    TrackLength(),
    FixedPhase(),
    Quadrature(),
    Loss(),
    UnevenSplit(),
    Mistuned(),
    MistunedRing(),
    LoosePin(),
    Blob(),
    ColdJoint(),
]
