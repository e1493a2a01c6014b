"""Very long sweeps are analysed at fewer frequencies, since each costs a whole matrix. Every extreme is among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from butlerlab.model.data import Connection
from butlerlab.model.units import Complexes, Floats, db, interpolate

_MOST_TERMS = 1_300_000
"""20,001 frequencies of a 4x4."""
_EVEN, _STRETCHES = 2000, 50


def _curves(connections: Sequence[Connection], axis: Floats) -> Iterator[Floats]:
    """Every level; and what a limit can be about: each term against the first and the last with its driven port."""
    first: dict[str, Complexes] = {}
    last: dict[str, Complexes] = {}
    for connection in connections:
        sweep = connection.sweep
        for row, column in np.argwhere(sweep.known):
            values, driven = interpolate(sweep.frequency_hz, sweep.s[:, row, column], axis), connection.ports[column]
            yield db(values)
            if row == column:
                continue
            for other in (own[driven] for own in (first, last) if driven in own):
                yield db(values) - db(other)
                yield np.unwrap(np.nan_to_num(np.angle(values * other.conj())))
            first.setdefault(driven, values)
            last[driven] = values


def thinned(axis: Floats, connections: Sequence[Connection], labels: int, needed_hz: Sequence[float]) -> Floats:
    """The axis itself if it is short. The frequencies on either side of the needed ones are kept."""
    if len(axis) * labels**2 <= _MOST_TERMS or len(axis) <= 5 * _EVEN:
        return axis
    above = np.searchsorted(axis, needed_hz)
    rows = [np.linspace(0, len(axis) - 1, _EVEN).astype(int), above - 1, above]
    edges = np.unique(np.concatenate([np.linspace(0, len(axis), _STRETCHES + 1).astype(int), above]))
    for curve in map(np.nan_to_num, _curves(connections, axis)):
        stretches = zip(edges, np.split(curve, edges[1:-1]), strict=False)
        rows += [start + np.array([own.argmin(), own.argmax()]) for start, own in stretches]
    return np.asarray(axis[np.unique(np.clip(np.concatenate(rows), 0, len(axis) - 1))])
