"""Find mislabelled ports: the fewest exchanges that make the phases fit the design."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from butlerlab.analysis.matrix.paths import fitted
from butlerlab.model.data import Finding
from butlerlab.model.design import Design
from butlerlab.model.units import Floats, rms

FITS_DEG = 20.0
_Order = tuple[int, ...]


def _exchanges(order: _Order) -> list[tuple[int, int]]:
    """The fewest exchanges that sort it."""
    work, pairs = list(order), []
    for place in range(len(work)):
        if work[place] != place:
            other = work.index(place)
            work[place], work[other] = work[other], work[place]
            pairs.append((place, other))
    return pairs


def _orders(count: int) -> list[_Order]:
    """Every order of a few antennas; of many, those within two exchanges (one above 8), and the reverse."""
    if count <= 5:
        return list(itertools.permutations(range(count)))
    orders = {tuple(range(count))}
    for _ in range(2 if count <= 8 else 1):
        for order, (a, b) in itertools.product(list(orders), itertools.combinations(range(count), 2)):
            orders.add(tuple(order[b] if i == a else order[a] if i == b else order[i] for i in range(count)))
    return [*sorted(orders), tuple(reversed(range(count)))]


def _candidates(design: Design, phase_deg: Floats) -> list[tuple[float, _Order, _Order]]:
    """For each order of the antennas, the best order of the ports and the RMS error that it leaves."""
    from scipy.optimize import linear_sum_assignment

    found, count = [], max(np.sum(~np.isnan(fitted(phase_deg))), 1)
    for antennas in _orders(len(design.antennas)):
        cost = np.nansum(fitted(phase_deg[:, None, :] - design.ideal_deg[None, :, antennas]) ** 2, axis=-1)
        rows, ports = linear_sum_assignment(cost + 1e-3 * (1 - np.eye(len(cost))))
        found.append((float(np.sqrt(cost[rows, ports].sum() / count)), tuple(map(int, ports)), antennas))
    return found


def _describe(design: Design, orders: Sequence[_Order]) -> tuple[str, str]:
    sides = list(zip((design.ports, design.antennas), orders, strict=True))
    swaps = [f"{labels[a]}↔{labels[b]}" for labels, order in sides for a, b in _exchanges(order)]
    pairs = [f"{labels[i]}={labels[j]}" for labels, order in sides for i, j in enumerate(order) if i != j]
    return " then ".join(swaps), ",".join(pairs)


def check_labels(design: Design, mapped: Design, phase_deg: Floats) -> Finding | None:
    """None if the phases, shaped (port, antenna), fit the design as mapped. A map is never applied here."""
    present_deg = float(rms(fitted(phase_deg - mapped.ideal_deg)))
    if not present_deg > FITS_DEG:
        return None
    candidates = _candidates(design, phase_deg)
    best_deg = min(error for error, _, _ in candidates)
    fitting = [
        (sum(len(_exchanges(o)) for o in orders), error, orders)
        for error, *orders in candidates
        if error <= best_deg + 3
    ]
    fewest = min(count for count, _, _ in fitting)
    # Enough exchanges fit anything to a table that is mostly empty.
    if best_deg > min(FITS_DEG, present_deg / 2) or (fewest > 2 and np.isnan(phase_deg).mean() > 0.25):
        message = (
            f"The phases are {present_deg:.0f}° RMS from design {design.name}, and no exchange of labels explains it. "
            "Check the design, the frequency and the cables to the VNA."
        )
        return Finding("design-mismatch", message, "fault")
    if not fewest:
        return Finding("ports-swapped", "The data fits the design as it is labelled. Leave out the --map.", "fault")
    ties = [(error, *_describe(design, orders)) for count, error, orders in fitting if count == fewest]
    message = (
        f"The labels do not fit the design ({present_deg:.0f}° RMS). "
        f"They fit ({min(ties)[0]:.1f}° RMS) after exchanging "
        + ", or equally well ".join(f"{swaps} (--map {pairs})" for _, swaps, pairs in ties)
        + (". The data cannot tell which: check the cabling." if len(ties) > 1 else ". Check the cabling.")
        + " Nothing was remapped."
    )
    return Finding("ports-swapped", message, "fault")
