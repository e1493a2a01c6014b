"""Which label plays which role: the orders of ports and antennas that are worth a fit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.analysis.matrix.evidence import Tolerances, misfit
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, Floats

Order = tuple[int, ...]
_ALL_ORDERS = 4
"""Up to this many ports and antennas, every order is tried."""
_MOST_SEEDS = 4000
_KEPT = 8
_ANY_ORDER_COST = 3.0
"""Of a side being numbered by some other scheme; one of its orders must then be chosen, too."""
_MISTAKE_COST = 1.5
"""Of making one exchange; the pair must then be chosen, too."""
_ONE_FAULT_COST = 7.0
_OTHER_SIDES = 1.25
"""Other sides must pass this much more power. One port taken for an antenna costs a 4x4 three eighths of it."""


@dataclass(frozen=True, order=True)
class Labelling:
    """For each of the design's ports and antennas, the place among the data's labels of what has its role."""

    ports: Order
    antennas: Order
    conjugate: bool = False
    """The data's phases have the opposite sign."""

    @classmethod
    def of(cls, design: Design, roles: Mapping[str, str]) -> Labelling:
        """`roles` says which of the design's labels the data's are, where they differ."""
        place = {roles.get(label, label): place for place, label in enumerate(design.labels)}
        return cls(tuple(place[port] for port in design.ports), tuple(place[name] for name in design.antennas))

    def called(self, design: Design) -> dict[str, str]:
        """The data's label for each of the design's."""
        pairs = zip(design.ports + design.antennas, self.ports + self.antennas, strict=True)
        return {role: design.labels[place] for role, place in pairs}

    def expects(self, design: Design) -> dict[tuple[int, int], int]:
        """Each path's phase in the data, in tenths of a degree, against its port's path to one and the same label."""
        ideal_deg = -design.ideal_deg if self.conjugate else design.ideal_deg
        ideal_deg = ideal_deg - ideal_deg[:, [int(np.argmin(self.antennas))]]
        return {(self.ports[p], self.antennas[a]): round(10 * deg) % 3600 for (p, a), deg in np.ndenumerate(ideal_deg)}

    def exchanges(self, other: Labelling) -> list[tuple[int, int]]:
        """The fewest exchanges of places that turn the other into this one."""
        work, wanted, pairs = list(other.ports + other.antennas), self.ports + self.antennas, []
        for index, place in enumerate(wanted):
            if work[index] != place:
                partner = work.index(place)
                pairs.append((min(work[index], place), max(work[index], place)))
                work[index], work[partner] = work[partner], work[index]
        return pairs

    def cost(self, expected: Labelling) -> float:
        """A few exchanges are mistakes. Many are another scheme of numbering, in which any order is as likely."""
        exchanges = self.exchanges(expected)
        if {*self.ports} != {*expected.ports}:
            return _side_cost(len(exchanges), len(self.ports + self.antennas))
        among_ports = sum(first in self.ports for first, _ in exchanges)
        return _side_cost(among_ports, len(self.ports)) + _side_cost(len(exchanges) - among_ports, len(self.antennas))


def _side_cost(exchanges: int, labels: int) -> float:
    if not exchanges:
        return 0.0
    mistakes = exchanges * (_MISTAKE_COST + math.log(math.comb(labels, 2)))
    return min(mistakes, _ANY_ORDER_COST + _MISTAKE_COST + math.lgamma(labels + 1))


def sides(power: Floats, expected: Labelling) -> list[Labelling]:
    """Which labels are ports, from the `power` between all labels: a port feeds every antenna, and no other port."""
    power = np.nan_to_num(np.fmax(power, power.T)) * (1 - np.eye(len(power)))
    ranked = np.argsort(np.linalg.eigh(power)[1][:, 0]).tolist()
    count = len(expected.ports)
    options = [
        Labelling(tuple(sorted(order[:count])), tuple(sorted(order[count:]))) for order in (ranked, ranked[::-1])
    ]
    passed = {option: power[np.ix_(option.ports, option.antennas)].sum() for option in (expected, *options)}
    most = max(passed.values())
    if most <= _OTHER_SIDES * passed[expected]:
        return [expected]
    return [option for option in options if math.isclose(passed[option], most)]


def phasors(phase_deg: Floats) -> Complexes:
    """0 where the phase is unknown."""
    return np.asarray(np.where(np.isnan(phase_deg), 0, np.exp(1j * np.radians(np.nan_to_num(phase_deg)))))


def _assign(score: Floats) -> Order:
    """For each column, the row that goes with it."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and a 4x4 does without

    return tuple(linear_sum_assignment(score.T, maximize=True)[1].tolist())


def _telling(ideal: Complexes, antennas: Sequence[int]) -> list[int]:
    """The fewest antennas, from the front of these, whose phases tell all the ports apart."""
    chosen = [antennas[0]]

    def alike(columns: list[int]) -> int:
        return int(np.sum(np.abs(ideal[:, columns] @ ideal[:, columns].conj().T) > 0.999 * len(columns)))

    while alike(chosen) > len(ideal) and math.perm(len(antennas), len(chosen) + 1) <= _MOST_SEEDS:
        rest = [antenna for antenna in antennas if antenna not in chosen]
        if not rest:
            break
        chosen.append(min(rest, key=lambda antenna: alike([*chosen, antenna])))
    return chosen


def _grown(measured: Complexes, ideal: Complexes, antennas_first: Sequence[int]) -> Iterator[tuple[Order, Order]]:
    """Guess which labels a few antennas have. That tells the ports, the ports tell the other antennas, and so on."""
    count, known = ideal.shape[1], _telling(ideal, antennas_first)
    for guess in itertools.permutations(range(count), len(known)):
        roles, antennas = known, guess
        for _ in range(2):
            agreement = measured[:, antennas] @ ideal[:, roles].conj().T
            ports = _assign(np.abs(agreement))
            turned = measured[list(ports)] * np.exp(-1j * np.angle(agreement[ports, range(len(ports))]))[:, None]
            roles, antennas = list(range(count)), _assign(_alikeness(turned.T @ ideal.conj()))
        yield ports, antennas


def _cleaned(measured: Complexes, ideal: Complexes, orders: Sequence[tuple[Order, Order]]) -> Complexes:
    """The data without its scatter, going by the order that fits best if each antenna may have a phase of its own."""

    def errors(order: tuple[Order, Order]) -> Complexes:
        return np.asarray(measured[np.ix_(*order)] * ideal.conj())

    best = max(orders, key=lambda order: np.linalg.norm(errors(order).T @ errors(order).conj()))
    cleaned = np.zeros_like(measured)
    cleaned[np.ix_(*best)] = ideal * np.exp(1j * np.angle(np.linalg.svd(errors(best))[2][0]))
    return cleaned


def _alikeness(agreement: Complexes) -> Floats:
    """An antenna with a fault agrees with its role in all but its phase, so both count."""
    return np.asarray(agreement.real + 2 * np.abs(agreement))


def _orders(measured: Complexes, ideal: Complexes) -> list[tuple[Order, Order]]:
    ports, antennas = (range(count) for count in ideal.shape)
    if max(ideal.shape) <= _ALL_ORDERS:
        return list(itertools.product(itertools.permutations(ports), itertools.permutations(antennas)))
    plain = tuple(antennas)
    only_ports = _assign(np.abs(measured @ ideal.conj().T)), plain
    only_antennas = tuple(ports), _assign(np.abs(measured.T @ ideal.conj()))
    orders = [(tuple(ports), plain), only_ports, only_antennas, *_grown(measured, ideal, antennas)]
    # Scatter can mislead the right guess, and leave only an order that is right but for some antennas' signs. So
    # guess again without it, from the other end of the array in case the first has a fault.
    orders += _grown(_cleaned(measured, ideal, list(dict.fromkeys(orders))), ideal, antennas[::-1])
    mirrored = [(first[::-1], second[::-1]) for first, second in orders]
    return list(dict.fromkeys(orders + mirrored))


def rough_cost(allowed: Tolerances, errors: Complexes) -> Floats:
    """Of unit phasors shaped (case, port, antenna), 0 if unknown: as they are, or with any one connection turned."""
    count = int(np.count_nonzero(errors[0]) - np.count_nonzero(errors[0].any(axis=1)))
    sigma = math.radians(allowed.design.phase_tolerance_deg / 2)
    masks = np.array([site.paths for site in allowed.sites if site.kind != "port"], dtype=complex)
    inside = (errors.swapaxes(0, 1) @ masks.transpose(1, 2, 0)).swapaxes(0, 1)
    outside = errors.sum(axis=2)[..., None] - inside
    turn = np.exp(-1j * np.angle(np.sum(inside * outside.conj(), axis=1, keepdims=True)))
    whole = np.abs(errors).sum(axis=(1, 2))
    plain = whole - np.abs(errors.sum(axis=2)).sum(axis=1)
    mended = whole - np.abs(outside + inside * turn).sum(axis=1).max(axis=1)
    return np.minimum(misfit(2 * plain / sigma**2, count), _ONE_FAULT_COST + misfit(2 * mended / sigma**2, count))


def likely(
    allowed: Tolerances, phase_deg: Floats, start: Labelling, expected: Labelling, most_cost: float
) -> dict[Labelling, float]:
    """The most promising labellings, each with a rough cost. `phase_deg` is in the order of `start`."""
    measured = phasors(phase_deg)
    ideal = phasors(allowed.design.ideal_deg)
    orders = _orders(measured, ideal)
    ports, antennas = (np.array(side) for side in zip(*orders, strict=True))
    errors = measured[ports[:, :, None], antennas[:, None, :]] * ideal.conj()
    if max(ideal.shape) > _ALL_ORDERS:
        kept = np.argsort(-np.abs(errors.sum(axis=2)).sum(axis=1))[: 8 * _KEPT]
        ports, antennas, errors = ports[kept], antennas[kept], errors[kept]
    costs = rough_cost(allowed, errors)
    found = {}
    for index in np.argsort(costs, kind="stable")[: 16 * _KEPT]:
        if costs[index] > most_cost:
            break
        labelling = Labelling(
            tuple(start.ports[p] for p in ports[index]),
            tuple(start.antennas[a] for a in antennas[index]),
            start.conjugate,
        )
        found[labelling] = float(costs[index]) + labelling.cost(expected)
    return dict(sorted(found.items(), key=lambda pair: pair[1])[:_KEPT])
