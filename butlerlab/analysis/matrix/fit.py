"""Find the faults that explain a reading: none, one or two, each of any kind, site and size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from butlerlab.analysis.matrix.evidence import Evidence, PhaseEvidence, Tolerances, Vector, gather, misfit
from butlerlab.analysis.matrix.faults import FAULTS, Change, Fault, Scale
from butlerlab.analysis.matrix.reading import Reading
from butlerlab.analysis.matrix.sites import Site
from butlerlab.model.units import Floats, rms

TIE_COST = 3.0
"""Explanations within odds of 20 to 1 of the best are named with it."""
_ODD_PORTS_COST = 2.0
"""Of a phase common to a port. It is less than a tie, since no beam shows it and no design need control it."""
_NEAR_COST = TIE_COST + _ODD_PORTS_COST
_UNEVEN_DB = 1.0
_STARTS = 6
ANY_PHASE_COST = 4.3
"""Of a phase that could be anything, and is then found to 5° in 360°."""
_LEADS_COST = 4.0
"""Of antenna leads that were never matched."""
AllEvidence = tuple[Evidence, ...]


@dataclass(frozen=True)
class Suspect:
    """One fault at one site. `cost` is that of supposing it, its size included."""

    fault: Fault
    site: Site
    index: int
    size: float
    change: Change
    cost: float
    other_turn: bool
    """A length that differs by whole turns would fit as well."""

    @property
    def moves_phase(self) -> bool:
        return bool(self.change.phase_deg)


@dataclass(frozen=True)
class Explanation:
    suspects: tuple[Suspect, ...]
    cost: float
    left: AllEvidence = field(repr=False)
    """The evidence that it does not explain."""
    tolerance_deg: float
    unequal_leads: bool = False

    @property
    def phases(self) -> PhaseEvidence:
        assert isinstance(self.left[1], PhaseEvidence)
        return self.left[1]

    @property
    def gains(self) -> Evidence:
        return self.left[0]

    @property
    def is_loose(self) -> bool:
        """It leaves phases beyond the tolerances."""
        if not self.phases.is_loose:
            return False
        return self.rms_deg > self.tolerance_deg / 2 or np.abs(self.phases.values).max() > 1.5 * self.tolerance_deg

    @property
    def has_loose_gains(self) -> bool:
        return self.gains.is_loose and np.abs(self.gains.values - self.gains.values.mean()).max() > _UNEVEN_DB

    def proves(self, suspect: Suspect) -> bool:
        """Whether what is left of the kind of error that it causes is within the tolerances."""
        return not (self.is_loose if suspect.moves_phase else self.has_loose_gains)

    @property
    def is_sound(self) -> bool:
        return not (self.suspects or self.unequal_leads or self.is_loose)

    @property
    def rough_cost(self) -> float:
        """Its cost if only phases counted."""
        others = sum(suspect.cost for suspect in self.suspects if not suspect.moves_phase)
        return self.cost - others - sum(part.cost for part in self.left if part is not self.phases)

    @property
    def rms_deg(self) -> float:
        return float(np.nan_to_num(rms(self.phases.values))) if self.phases.count > 0 else 0.0


@dataclass(frozen=True)
class _Hypotheses:
    """One kind of fault, at all of its sites and sizes."""

    fault: Fault
    sites: Vector
    sizes: Floats
    change: Change
    cost: Floats


def port_offsets_deg(offsets_deg: Floats, expected_deg: Floats, tolerance_deg: float) -> Floats:
    """Each port's common phase against the most typical port's, by the row of `expected_deg` that suits most ports."""
    relative = offsets_deg - expected_deg
    against = ((relative[:, None, :] - relative[:, :, None] + 180) % 360 - 180).reshape(-1, len(offsets_deg))
    misses = np.fmin(np.abs(against), 2 * tolerance_deg).sum(axis=1)
    return np.asarray(against[misses.argmin()])


class Fit:
    """One reading, held against one design."""

    def __init__(self, allowed: Tolerances, reading: Reading, scale: Scale, board_db: float) -> None:
        self.allowed, self.reading, self.scale = allowed, reading, scale
        self.evidence = gather(allowed, reading, board_db)
        design, topology = allowed.design, allowed.design.topology()
        absolute = [np.array([design.phase_deg[port] for port in design.ports])]
        absolute += [topology.phase_deg] if topology else []
        self._port_deg = np.array([(phase_deg - design.ideal_deg)[:, 0] for phase_deg in absolute])
        self.tolerance_cost = -sum(float(np.linalg.slogdet(part.weights)[1]) for part in self.evidence[:2]) / 2
        """A design with wide tolerances of gain and phase fits more, and so proves less."""
        self._hypotheses = list(self._offer())

    def _offer(self) -> Iterator[_Hypotheses]:
        sites = self.allowed.sites
        places = [np.flatnonzero([fault.applies(site, self.scale) for site in sites]) for fault in FAULTS]
        total = sum(fault.weight * len(where) for fault, where in zip(FAULTS, places, strict=True))
        for fault, where in zip(FAULTS, places, strict=True):
            sizes = fault.sizes(self.scale)
            steps = np.diff(sizes)
            share = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / np.abs(sizes)
            if len(where):
                cost = -np.log(fault.weight / total * share / share.sum())
                yield _Hypotheses(fault, where, sizes, fault.change(sizes, self.scale), cost)

    def port_offsets_deg(self, explanation: Explanation) -> Floats:
        return port_offsets_deg(explanation.phases.offsets_deg, self._port_deg, self.scale.tolerance_deg)

    def _cost(self, left: AllEvidence) -> float:
        assert isinstance(left[1], PhaseEvidence)
        offsets_deg = port_offsets_deg(left[1].offsets_deg, self._port_deg, self.scale.tolerance_deg)
        odd = bool(np.any(np.abs(offsets_deg) > self.scale.tolerance_deg))
        return sum(part.cost for part in left) + _ODD_PORTS_COST * odd

    def _explain(self, *suspects: Suspect) -> Explanation:
        left = self.evidence
        for suspect in suspects:
            left = _without(left, suspect)
        return Explanation(
            suspects, sum(suspect.cost for suspect in suspects) + self._cost(left), left, self.scale.tolerance_deg
        )

    def _scan(self, evidence: AllEvidence, within: float = 0.0, must_pay: bool = False) -> list[Suspect]:
        """The best single fault, then those `within` this cost of it. Each kind and site counts once.

        With `must_pay`, there are none unless the best could beat supposing no fault.
        """
        tables, totals = [], []
        for offer in self._hypotheses:
            table = np.tile(offer.cost, (len(offer.sites), 1))
            for part in evidence:
                if part.shows(offer.change):
                    table += misfit(part.squares_with(offer.sites, offer.change), part.count) - part.cost
            least = table.min(axis=1)
            tables.append(table)
            totals.append(least - np.log(np.exp(np.maximum(least[:, None] - table, -30)).sum(axis=1)))
        bound = min(total.min() for total in totals) + within
        if must_pay and bound - within > _ODD_PORTS_COST:
            return []
        found = [
            (total[row], self._suspect(offer, int(row), table[row], total[row]))
            for offer, table, total in zip(self._hypotheses, tables, totals, strict=True)
            for row in np.flatnonzero(total <= bound)
        ]
        return [suspect for _, suspect in sorted(found, key=lambda pair: pair[0])]

    def _suspect(self, offer: _Hypotheses, row: int, costs: Floats, total: float) -> Suspect:
        best, index = int(costs.argmin()), int(offer.sites[row])
        size = offer.sizes[best]
        if 0 < best < len(costs) - 1 and offer.sizes[best - 1] * offer.sizes[best + 1] > 0:
            below, here, above = costs[best - 1 : best + 2] - offer.cost[best - 1 : best + 2]
            if (bend := below - 2 * here + above) > 1e-9:  # the bottom of the parabola through these three
                size = np.interp(np.clip((below - above) / (2 * bend), -1, 1), [-1, 0, 1], offer.sizes[best - 1 :][:3])
        phase_deg = np.broadcast_to(offer.change.phase_deg, costs.shape)
        far = np.abs(phase_deg - phase_deg[best]) > 180
        other_turn = bool(np.any((costs - offer.cost)[far] < costs[best] - offer.cost[best] + TIE_COST))
        cost = total - costs[best] + offer.cost[best]
        change = offer.fault.change(np.asarray(size), self.scale)
        return Suspect(offer.fault, self.allowed.sites[index], index, float(size), change, cost, other_turn)

    def _pairs(self) -> Iterator[Explanation]:
        """From each likely site: find a second fault while blind to that site, then each in turn given the other."""
        evidence, seen = self.evidence, set()
        blind_cost = sum(misfit(part.rest, part.count) for part in evidence)
        for start in np.argsort(blind_cost)[:_STARTS]:
            second = self._scan(tuple(part.blind_to(start) for part in evidence))[0]
            if (second.fault, second.index) in seen:
                continue
            seen.add((second.fault, second.index))
            first = self._scan(_blind(evidence, second))[0]
            second = self._scan(_without(evidence, first))[0]
            yield self._explain(first, second)

    def _neighbours(self, pair: Explanation) -> Iterator[Explanation]:
        """The pairs that differ from this in one fault."""
        for kept in pair.suspects:
            for other in self._scan(_without(self.evidence, kept), _NEAR_COST, must_pay=True):
                yield self._explain(kept, other)

    def _unequal_leads(self) -> Explanation:
        """Every antenna with a phase of its own, as when the leads were never matched or never measured."""
        left = self.evidence
        antennas = [index for index, site in enumerate(self.allowed.sites) if site.kind == "antenna"]
        gains, phases, slopes, *backs = left
        assert isinstance(phases, PhaseEvidence)
        columns = phases.patterns[antennas]
        table = phases.ports.T @ (np.exp(1j * np.radians(phases.values))[:, None] * columns.T)
        phases = phases.with_values(phases.values - np.angle(np.linalg.svd(table)[2][0], deg=True) @ columns)
        for index in antennas:
            slopes = slopes.blind_to(index)
        left = (gains, phases, slopes, *backs)
        return Explanation(
            (),
            _LEADS_COST + ANY_PHASE_COST * (len(antennas) - 1) + self._cost(left),
            left,
            self.scale.tolerance_deg,
            True,
        )

    def explanations(self, most_faults: int) -> list[Explanation]:
        """The best first, then its ties."""
        found = [self._explain()]
        found += [self._explain(suspect) for suspect in self._scan(self.evidence, _NEAR_COST, must_pay=True)]
        best = min(found, key=lambda explanation: explanation.cost)
        least_cost = min(offer.cost.min() for offer in self._hypotheses) - 1
        # A second fault can pay only if more is left than a sound unit leaves.
        spare = sum(max(part.squares - part.count / 2, 0) / 2 for part in best.left if part.count > 0)
        if most_faults > 1 and spare > least_cost:
            pairs = list(self._pairs())
            bound = min(pair.cost for pair in [best, *pairs]) + _NEAR_COST
            distinct = {_key(pair): pair for pair in pairs if pair.cost <= bound}
            found += pairs + [near for pair in distinct.values() for near in self._neighbours(pair)]
            antennas = len(self.allowed.design.antennas)
            if min(found, key=lambda e: e.cost).is_loose and 3 < antennas < self.evidence[1].count:
                found.append(self._unequal_leads())
        found.sort(key=lambda explanation: explanation.cost)
        distinct = {_key(explanation): explanation for explanation in reversed(found)}
        return sorted((e for e in distinct.values() if e.cost <= found[0].cost + TIE_COST), key=lambda e: e.cost)


def _key(explanation: Explanation) -> object:
    return frozenset((suspect.fault, suspect.index) for suspect in explanation.suspects), explanation.unequal_leads


def _without(evidence: AllEvidence, suspect: Suspect) -> AllEvidence:
    change = suspect.change
    return tuple(part.without(suspect.index, change) if part.shows(change) else part for part in evidence)


def _blind(evidence: AllEvidence, suspect: Suspect) -> AllEvidence:
    """Without a fault, and blind to any error in its size."""
    left = _without(evidence, suspect)
    return tuple(part.blind_to(suspect.index) if part.shows(suspect.change) else part for part in left)
