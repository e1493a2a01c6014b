"""Direction, width, side lobe and front-to-back ratio of one cut. What the samples cannot give is NaN."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from butlerlab.model.units import Flags, Floats, azimuth_deg

_FLAT_DB = 0.01
"""A cut that varies less is a circle, and has no direction."""
Sector = tuple[float, float] | None
HALF_POWER_DB = 10 * math.log10(2)
FLOOR_DB = 100.0
"""A perfect null counts as this far below the peak."""
METRICS = ("peak_deg", "peak_db", "beamwidth_deg", "sidelobe_db", "front_to_back_db")


@dataclass(frozen=True)
class Cut:
    """Levels at rising angles. A closed cut goes all the way round; an open one starts after its widest gap."""

    angle_deg: Floats
    level_db: Floats
    closed: bool
    gap_deg: float
    """Neighbours further apart than this have a hole between them."""

    @classmethod
    def of(cls, azimuths_deg: Floats, level_db: Floats) -> Cut | None:
        known = ~np.isnan(level_db)
        if known.sum() < 3:
            return None
        angle, level = azimuths_deg[known], np.maximum(level_db[known], level_db[known].max() - FLOOR_DB)
        gaps = np.diff(angle, append=angle[0] + 360)
        gap_deg = max(2.5 * float(np.median(gaps)), 15.0)
        if gaps.max() <= gap_deg:
            return cls(angle, level, True, gap_deg)
        start = (int(gaps.argmax()) + 1) % len(angle)
        return cls(np.concatenate([angle[start:], angle[:start] + 360]), np.roll(level, -start), False, gap_deg)

    def level_at(self, angle_deg: Floats) -> Floats:
        """Linear in dB; unknown in a hole."""
        angles = np.append(self.angle_deg, self.angle_deg[0] + 360)
        wanted = (angle_deg - angles[0]) % 360 + angles[0]
        after = np.clip(np.searchsorted(angles, wanted), 1, len(angles) - 1)
        on_sample = np.minimum(angles[after] - wanted, wanted - angles[after - 1]) < 1e-6
        covered = on_sample | (angles[after] - angles[after - 1] <= self.gap_deg)
        return np.where(covered, np.interp(wanted, angles, np.append(self.level_db, self.level_db[0])), np.nan)

    def _outwards(self, top: int, sense: int) -> tuple[Floats, Floats]:
        """Distance from the highest sample, and level, going one way until the end or a hole."""
        count = len(self.angle_deg)
        steps = np.arange(count if self.closed else count - top if sense > 0 else top + 1)
        order = (top + sense * steps) % count
        distance = sense * (self.angle_deg[order] - self.angle_deg[top]) % 360
        holes = np.flatnonzero(np.diff(distance) > self.gap_deg)
        end = holes[0] + 1 if len(holes) else len(order)
        return distance[:end], self.level_db[order[:end]]

    def metrics(self) -> dict[str, float]:
        top = int(self.level_db.argmax())
        sides = [self._outwards(top, sense) for sense in (-1, 1)]
        result = dict.fromkeys(METRICS, math.nan)
        if min(len(distance) for distance, _ in sides) < 2:
            return result  # the highest sample is at an end, so the peak may lie beyond it
        if np.ptp(self.level_db) < _FLAT_DB:
            return result | {"peak_db": float(self.level_db[top]), "front_to_back_db": 0.0}
        offset_deg, peak_db = _refine(sides)
        peak_deg = self.angle_deg[top] + offset_deg
        result["peak_deg"], result["peak_db"] = float(azimuth_deg(round(peak_deg, 3))), peak_db
        result["beamwidth_deg"] = sum(_crossing(*side, peak_db - HALF_POWER_DB) for side in sides)
        result["front_to_back_db"] = peak_db - float(self.level_at(np.array([peak_deg + 180]))[0])
        outside = np.ones(len(self.angle_deg), dtype=bool)
        for sense, (_, level) in zip((-1, 1), sides, strict=True):
            # The main lobe ends at the lowest point before the level, once below half power, rises by 1 dB.
            lowest = np.minimum.accumulate(level)
            rises = np.flatnonzero((level > lowest + 1) & (lowest < peak_db - HALF_POWER_DB))
            length = int(level[: rises[0]].argmin()) + 1 if len(rises) else len(level)
            outside[(top + sense * np.arange(length)) % len(outside)] = False
        if outside.any():
            lobe = int(np.where(outside, self.level_db, -np.inf).argmax())
            flanks = [self._outwards(lobe, sense) for sense in (-1, 1)]
            lobe_db = _refine(flanks)[1] if min(len(level) for _, level in flanks) > 1 else self.level_db[lobe]
            result["sidelobe_db"] = min(float(lobe_db) - peak_db, 0.0)
        return result


def _refine(sides: list[tuple[Floats, Floats]]) -> tuple[float, float]:
    """The top of a quartic through the samples within 1 dB, or of a parabola through the highest three."""
    (left_deg, left_db), (right_deg, right_db) = sides
    top_db = left_db[0]
    counts = [int(np.argmax(np.append(level, -np.inf) < top_db - 1)) for _, level in sides]
    many = sum(counts) > 9 and min(counts) > 2
    if sum(counts) > 40:  # dense samples that bend one way throughout have no noise to average
        many = not all(np.all(np.diff(own[:count], 2) < 0) for (_, own), count in zip(sides, counts, strict=True))
    left, right = counts if many else (2, 2)
    x = np.concatenate([-left_deg[left - 1 : 0 : -1], right_deg[:right]])
    y = np.concatenate([left_db[left - 1 : 0 : -1], right_db[:right]])
    if np.ptp(x) > 200 or (not many and top_db - y.min() > 20):
        return 0.0, float(top_db)
    scale = np.abs(x).max()
    curve = np.linalg.lstsq(np.vander(x / scale, 5 if many else 3), y, rcond=None)[0]
    fine = np.linspace(x[0], x[-1], 201) / scale
    best = fine[np.polyval(curve, fine).argmax()]
    fine = np.clip(best + np.linspace(-0.01, 0.01, 401), fine[0], fine[-1])
    values = np.polyval(curve, fine)
    return float(fine[values.argmax()] * scale), float(values.max())


def _crossing(distance: Floats, level: Floats, threshold_db: float) -> float:
    below = np.flatnonzero(level < threshold_db)
    if not len(below) or below[0] == 0:
        return math.nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(threshold_db, level[pair], distance[pair]))


def in_sector(azimuths_deg: Floats, sector: Sector) -> Flags:
    start, stop = sector or (0, 360)
    return np.asarray((azimuths_deg - start) % 360 <= stop - start)


def beam_metrics(azimuths_deg: Floats, level_db: Floats, sector: Sector = None) -> dict[str, float]:
    """Outside the sector, where a line array mirrors its beams, only the level of the back is read."""
    cut = Cut.of(azimuths_deg, np.where(in_sector(azimuths_deg, sector), level_db, np.nan))
    metrics = cut.metrics() if cut else dict.fromkeys(METRICS, math.nan)
    if sector and not math.isnan(metrics["peak_deg"]) and (whole := Cut.of(azimuths_deg, level_db)):
        metrics["front_to_back_db"] = metrics["peak_db"] - float(
            whole.level_at(np.array([metrics["peak_deg"] + 180]))[0]
        )
    return metrics


def crossover_db(cut: Cut, peak: dict[str, float], neighbour: Cut, neighbour_deg: float) -> float:
    """Where a beam meets its counter-clockwise neighbour, relative to its own peak."""
    angles = peak["peak_deg"] + np.linspace(0, (neighbour_deg - peak["peak_deg"]) % 360, 721)
    own = cut.level_at(angles)
    lead = own - neighbour.level_at(angles)
    behind = np.flatnonzero(~(lead > 0))
    if not len(behind) or behind[0] == 0 or np.isnan(lead[behind[0]]) or angles[-1] - angles[0] > 180:
        return math.nan
    pair = [behind[0], behind[0] - 1]
    return float(np.interp(0, lead[pair], own[pair])) - peak["peak_db"]
