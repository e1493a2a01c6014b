"""Choose among designs, labellings, centres and faults on equal terms. It gives numbers; `advice` words them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.matrix import labels
from butlerlab.analysis.matrix.fit import ANY_PHASE_COST, TIE_COST
from butlerlab.analysis.matrix.labels import Labelling
from butlerlab.analysis.matrix.prepared import Model
from butlerlab.analysis.matrix.reading import near
from butlerlab.analysis.matrix.search import Case, Search
from butlerlab.analysis.matrix.tuning import Tuning
from butlerlab.model.data import Matrix
from butlerlab.model.design import Design
from butlerlab.model.units import Floats, interpolate

FITS_DEG = 20.0
"""Beyond this RMS error the data is not of the design at all."""
_EQUAL_COST = 0.1
_ROUGH_MARGIN = 5.0
"""By how much a rough cost may exceed the true one."""
_EXCUSE_COST = 4.0
_MOST_FITS = 10


@dataclass(frozen=True)
class Diagnosis:
    cases: tuple[Case, ...]
    """The best first, then its ties."""
    expected: Labelling
    """As the user has it: the design's own order, or the map."""
    as_labelled_deg: float
    """The RMS error against the best case's design, with the expected labels and no fault."""
    twins: tuple[Labelling, ...]
    """The labellings that give the same phases as the best one, and are as likely."""
    tuning: Tuning
    rivals: tuple[str, ...]
    """The other designs that fit about as well."""
    phase_cost: float
    """Of the design, labels and faults that explain the phases."""

    @property
    def best(self) -> Case:
        return self.cases[0]

    @property
    def shows_design(self) -> bool:
        """Whether there are phases to compare at all."""
        return self.best.explanation.phases.count > 0

    @property
    def is_relabelled(self) -> bool:
        return self.best.labelling != self.expected

    def count_faults(self, case: Case) -> int:
        """Wrong labels count as one."""
        return len(case.explanation.suspects) + (case.labelling != self.expected) - self.is_relabelled

    @property
    def has_faults(self) -> bool:
        return self.is_relabelled or not self.best.explanation.is_sound

    @property
    def is_tuned_board(self) -> bool:
        return self.best.model.board is not None and not math.isnan(self.tuning.centre_hz)

    @property
    def is_at_edge(self) -> bool:
        """The centre was found at an end of the band that was searched."""
        return not self.tuning.frequency_hz[0] < self.best.centre_hz < self.tuning.frequency_hz[-1]

    @property
    def is_better_than_none(self) -> bool:
        """The design, with all that it needs excused, is simpler than taking each phase as it comes."""
        explanation = self.best.explanation
        excuses = sum(not suspect.moves_phase for suspect in explanation.suspects) + explanation.has_loose_gains
        excuses += bool(self.best.fit.reading.dead.any())
        return self.phase_cost + _EXCUSE_COST * excuses < ANY_PHASE_COST * explanation.phases.count

    @property
    def fits(self) -> bool:
        """Some labelling fits almost anything roughly, so a new one must at least halve the error."""
        left_deg = self.best.explanation.rms_deg
        if self.is_relabelled and self.best.explanation.is_loose:
            return left_deg <= min(FITS_DEG, self.as_labelled_deg / 2)
        return left_deg <= FITS_DEG


def _power(matrix: Matrix, frequency_hz: float) -> Floats:
    sweep = matrix.sweep
    return np.where(sweep.has_gain, np.abs(interpolate(sweep.frequency_hz, sweep.s, frequency_hz)[0]) ** 2, np.nan)


def _best(cases: Sequence[Case]) -> Case:
    """Of cases that are all but equal, the one that was found first."""
    least = min(case.cost for case in cases)
    return next(case for case in cases if case.cost <= least + _EQUAL_COST)


def _fit_in_turn(options: dict[Search, dict[Labelling, float]], cases: list[Case], most_cost: float) -> float:
    """Add the cases of the options whose rough cost is below `most_cost`, which falls with each better case."""
    queue = [(search, labelling) for search, found in options.items() for labelling in sorted(found)]
    queue.sort(key=lambda entry: round(options[entry[0]][entry[1]], 3))
    for search, labelling in queue[:_MOST_FITS]:
        rough_cost = options[search][labelling]
        # A rough cost allows for one fault only, so it cannot rule out two until something fits.
        may_have_two = cases and _best(cases).explanation.is_loose and labelling == search.expected
        if may_have_two or rough_cost <= most_cost:
            cases += search.by_phases(labelling)
            best = _best(cases)
            if (best.model, best.labelling) == (search.model, labelling):
                # Over hundreds of paths a rough cost is far above the true one, but as far for each labelling.
                comparable = rough_cost if len(best.explanation.suspects) < 2 else 0.0
                most_cost = max(best.rough_cost, comparable) + _ROUGH_MARGIN
    return most_cost


def _contest(searches: Sequence[Search]) -> list[Case]:
    """The best case of each design and labelling that ties with the best of all, which comes first."""
    cases: list[Case] = []
    most_cost = _fit_in_turn({search: search.as_labelled() for search in searches}, cases, math.inf)
    _fit_in_turn({search: search.relabelled(most_cost) for search in searches}, cases, most_cost)
    best, entries = _best(cases), dict[tuple[Model, Labelling], Case]()
    for case in (best, *cases):
        if case.cost <= best.cost + TIE_COST:
            entries.setdefault((case.model, case.labelling), case)
    return list(entries.values())


def diagnose(
    designs: Sequence[Design],
    matrix: Matrix,
    nominal_hz: float,
    roles: Mapping[str, str],
    velocity_factor: float | None,
    other_cost: float,
) -> Diagnosis:
    """The designs share their labels. All but the first cost `other_cost`. `roles` is the user's map.

    The phases settle the design and the labels. Then every term is fitted, for those that won.
    """
    matrix, expected = near(matrix, nominal_hz), Labelling.of(designs[0], roles)
    starts = labels.sides(_power(matrix, nominal_hz), expected)
    searches: list[Search] = []
    for design in designs:
        cost = other_cost if searches else 0.0
        searches.append(Search(Model(design, velocity_factor), matrix, nominal_hz, starts, expected, cost))
        if other_cost and searches[0].plainly_fits:
            break
    if plain := [search for search in searches if search.plainly_fits]:
        plain.sort(key=lambda search: search.as_labelled_deg > search.model.design.phase_tolerance_deg / 2)
        search, handicaps, phase_cost = plain[0], {expected: 0.0}, 0.0
        rivals = [other.model for other in plain[1:]]
    else:
        entries = _contest(searches)
        winner = entries[0]
        search = next(search for search in searches if search.model is winner.model)
        handicaps = {c.labelling: max(c.cost - winner.cost, 0) for c in entries if c.model is winner.model}
        phase_cost = winner.rough_cost
        rivals = [case.model for case in entries if case.model is not winner.model]
    ties = []
    for labelling, handicap in handicaps.items():
        cases = search.in_full(labelling)
        best = _best(cases)
        cases.sort(key=lambda case: (case is not best, case.cost))
        shifted = (replace(case, prior=case.prior - best.cost + handicap) for case in cases)
        ties += [case for case in shifted if case.cost <= TIE_COST]
    first = ties[0]
    twins = search.twins(first.labelling) if first.labelling != expected and first.explanation.phases.count > 0 else ()
    names = tuple(dict.fromkeys(model.design.name for model in rivals))
    return Diagnosis(tuple(ties), expected, search.as_labelled_deg, twins, search.tuning, names, phase_cost)
