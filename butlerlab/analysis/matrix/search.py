"""The accounts that one design can give of the data: in which labelling, at which centre, with which faults."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.matrix import labels
from butlerlab.analysis.matrix.fit import Explanation, Fit
from butlerlab.analysis.matrix.labels import Labelling
from butlerlab.analysis.matrix.paths import fitted
from butlerlab.analysis.matrix.prepared import Model
from butlerlab.analysis.matrix.reading import Reading, Terms, read, terms_of
from butlerlab.analysis.matrix.tuning import tuning_of
from butlerlab.model.data import Matrix
from butlerlab.model.units import interpolate, rms

_PLAIN_DEG = 10.0
"""RMS. Two shipped designs, or two labellings of one, are at least 22.5° apart, unless they are alike."""
_SHIFT_COST = 3.0
_SIGN_COST = 4.0
_NEEDLESS_MAP_COST = 1.0
_CLEAR_DELAY_DEG = 90.0
"""A unit delays by more than this, so a delay of this size tells the sign convention."""


@dataclass(frozen=True)
class Case:
    """One account of the data."""

    model: Model
    labelling: Labelling
    fit: Fit
    explanation: Explanation
    prior: float
    """The cost of supposing its labelling and its centre."""

    @property
    def cost(self) -> float:
        return self.prior + self.fit.tolerance_cost + self.explanation.cost

    @property
    def rough_cost(self) -> float:
        return self.prior + self.explanation.rough_cost

    @property
    def centre_hz(self) -> float:
        return self.fit.reading.frequency_hz

    def called(self, name: str) -> str:
        """What the data calls one of the design's ports, antennas or parts."""
        return self.labelling.called(self.model.design).get(name, name)


class Search:
    """The cases of one design. `starts` are the ways to part the labels into ports and antennas."""

    def __init__(
        self,
        model: Model,
        matrix: Matrix,
        nominal_hz: float,
        starts: Sequence[Labelling],
        expected: Labelling,
        cost: float,
    ) -> None:
        self.model, self._matrix, self._nominal_hz = model, matrix, nominal_hz
        self._starts, self.expected, self._cost = starts, expected, cost
        self.priors = {expected: 0.0}
        """The cost of supposing each labelling that has come up."""
        terms = self._terms(starts[0])
        usable = ~read(terms, nominal_hz, model.design.ideal_db).dead
        self.tuning = tuning_of(terms, nominal_hz, model.board is not None, usable)
        self._grid_hz = self.tuning.frequency_hz
        # A centre within a third of its tolerance is usual. Beyond that, any is as likely as another.
        shift = (self._grid_hz / nominal_hz - 1) / (model.design.centre_tolerance_percent / 100 / 3)
        self._centre_cost = np.minimum(shift**2 / 2, _SHIFT_COST) + self.tuning.cost
        self._centre_cost -= self._centre_cost.min()
        self._centre_hz = float(self._grid_hz[self._centre_cost.argmin()])
        self._readings: dict[Labelling, Reading] = {}

    def _terms(self, labelling: Labelling) -> Terms:
        return terms_of(self._matrix, labelling.ports, labelling.antennas, labelling.conjugate)

    def reading(self, labelling: Labelling) -> Reading:
        if labelling not in self._readings:
            self._readings[labelling] = read(self._terms(labelling), self._centre_hz, self.model.design.ideal_db)
        return self._readings[labelling]

    @property
    def as_labelled_deg(self) -> float:
        """The RMS error with the expected labels and no fault; unknown if there are no phases to compare."""
        return float(rms(fitted(self.reading(self.expected).phase_deg - self.model.design.ideal_deg)))

    @property
    def plainly_fits(self) -> bool:
        """As it is labelled, the phases are nearer to this design than they can be to another, or there are none."""
        return self._starts == [self.expected] and not self.as_labelled_deg > _PLAIN_DEG

    def _cases(self, labelling: Labelling, reading: Reading) -> list[Case]:
        """Wrong labels count as one of the two faults."""
        centre_cost = float(np.interp(reading.frequency_hz, self._grid_hz, self._centre_cost))
        prior, fit = self._cost + self.priors[labelling] + centre_cost, self.model.fit(reading)
        explanations = fit.explanations(2 if labelling == self.expected else 1)
        return [Case(self.model, labelling, fit, explanation, prior) for explanation in explanations]

    def by_phases(self, labelling: Labelling) -> list[Case]:
        """Gains and what comes back are much the same in every design, so they are left out."""
        return self._cases(labelling, self.reading(labelling).phases_only())

    def in_full(self, labelling: Labelling) -> list[Case]:
        """With every term, at each centre that is in question."""
        terms, ideal_db = self._terms(labelling), self.model.design.ideal_db
        readings = [self.reading(labelling), *(read(terms, hz, ideal_db) for hz in self._other_centres(labelling))]
        return [case for reading in readings for case in self._cases(labelling, reading)]

    def _other_centres(self, labelling: Labelling) -> Iterator[float]:
        """On a board: where the phases fit best, and the nominal centre, if the tuning has pointed elsewhere."""
        terms, grid_hz, design = self._terms(labelling), self._grid_hz[::2], self.model.design
        if self.model.board is None or len(grid_hz) < 2:
            return
        usable = terms.has_phase & ~self.reading(labelling).dead
        phase_deg = np.where(usable, np.angle(interpolate(terms.frequency_hz, terms.paths, grid_hz), deg=True), np.nan)
        costs = labels.rough_cost(self.model.allowed, labels.phasors(phase_deg - design.ideal_deg))
        by_phase = float(grid_hz[(costs + self._centre_cost[::2]).argmin()])
        for centre_hz in dict.fromkeys([by_phase, self._nominal_hz]):
            if abs(centre_hz / self._centre_hz - 1) > design.centre_tolerance_percent / 100 / 2:
                yield centre_hz

    def as_labelled(self) -> dict[Labelling, float]:
        """The expected labelling with its rough cost, unless it takes ports for antennas."""
        if self._starts != [self.expected]:
            return {}
        errors = labels.phasors(self.reading(self.expected).phase_deg - self.model.design.ideal_deg)
        return {self.expected: self._cost + float(labels.rough_cost(self.model.allowed, errors[None])[0])}

    def relabelled(self, most_cost: float) -> dict[Labelling, float]:
        """Other labellings, each with its rough cost, as far as that is below `most_cost`."""
        found, expected = {}, self.expected
        for start in self._starts:
            reading = self.reading(start)
            if np.isnan(fitted(reading.phase_deg - self.model.design.ideal_deg)).all():  # only the sides can be told
                found[start] = self.priors[start] = start.cost(expected)
                continue
            signs = {False: 0.0, True: _SIGN_COST}
            if abs(reading.delay_deg) > _CLEAR_DELAY_DEG:
                signs = {False: 0.0} if reading.delay_deg > 0 else {False: _SIGN_COST, True: 0.0}
            for conjugate, sign_cost in signs.items():
                phase_deg = -reading.phase_deg if conjugate else reading.phase_deg
                signed, left = replace(start, conjugate=conjugate), most_cost - self._cost - sign_cost
                options = labels.likely(self.model.allowed, phase_deg, signed, expected, left)
                for labelling in options.keys() - {expected}:
                    found[labelling] = options[labelling] + sign_cost
                    self.priors[labelling] = labelling.cost(expected) + sign_cost
        plain = Labelling.of(self.model.design, {})
        if plain != expected and {*plain.ports} == {*self._starts[0].ports}:
            found[plain] = self.priors[plain] = _NEEDLESS_MAP_COST
        return {labelling: self._cost + cost for labelling, cost in found.items() if labelling != expected}

    def twins(self, labelling: Labelling) -> tuple[Labelling, ...]:
        """The labellings that expect the same phases as this one and are no less likely, itself included."""
        design, cost = self.model.design, self.priors[labelling]
        alike = (other for other, prior in self.priors.items() if prior <= cost + 1e-9)
        return tuple(other for other in alike if other.expects(design) == labelling.expects(design))
