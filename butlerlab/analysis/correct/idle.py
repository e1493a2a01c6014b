"""Remove the reflections of the ports that were idle, where every pair of ports was measured.

With the terminations Γ on the idle ports B, a sweep of the ports A reads M = S_AA + S_AB·Γ·(I - S_BB·Γ)⁻¹·S_BA. That
is the problem of Tippet and Speciale (1982), solved here by iteration. The terminations need not be known: each
reflection was measured beside several of them, and its readings differ by just what they add.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.model.data import Connection, PathSet
from butlerlab.model.units import Complexes

_ROUNDS = 4
_RIDGE = 1e-5
_MUST_EXPLAIN = 0.5
"""If more than this share of the readings' differences remains, the terminations did not stay on their ports."""


@dataclass(frozen=True)
class Removal:
    paths: PathSet
    left: float
    """How well the terminations are known, as an RMS reflection."""


class _Pairs:
    def __init__(self, connections: Sequence[Connection], labels: Sequence[str]) -> None:
        self.read = [connection.sweep.s for connection in connections]
        self.live = [[labels.index(port) for port in connection.ports] for connection in connections]
        self.idle = [[k for k in range(len(labels)) if k not in live] for live in self.live]
        names = [
            [connection.idle.get(labels[k], f"load on {labels[k]}") for k in idle]
            for connection, idle in zip(connections, self.idle, strict=True)
        ]
        self.terminations = sorted({name for own in names for name in own})
        self.ended = [[self.terminations.index(name) for name in own] for own in names]
        self.counts = np.zeros((len(labels), len(labels)))
        for live in self.live:
            self.counts[np.ix_(live, live)] += 1

    def mean(self, blocks: Sequence[Complexes]) -> Complexes:
        """The whole matrix, from one block for each sweep. Blocks may have more axes behind."""
        total = np.zeros((len(blocks[0]), *self.counts.shape, *blocks[0].shape[3:]), dtype=complex)
        for live, block in zip(self.live, blocks, strict=True):
            total[:, np.array(live)[:, None], live] += block
        return np.asarray(total / np.expand_dims(self.counts, tuple(range(2, total.ndim - 1))))

    def differences(self, blocks: Sequence[Complexes]) -> Complexes:
        """(frequency, reading, ...): each reading of a term that has several, less their mean."""
        mean, rows = self.mean(blocks), []
        for live, block in zip(self.live, blocks, strict=True):
            rows.append((block - mean[:, np.array(live)[:, None], live])[:, self.counts[np.ix_(live, live)] > 1])
        return np.concatenate(rows, axis=1)

    def without(self, s: Complexes, reflections: Complexes) -> list[Complexes]:
        blocks = []
        for read, live, idle, ended in zip(self.read, self.live, self.idle, self.ended, strict=True):
            own, rows = reflections[:, None, ended], s[:, idle]
            arriving = np.linalg.solve(np.eye(len(idle)) - rows[:, :, idle] * own, rows[:, :, live])
            blocks.append(read - (s[:, live][:, :, idle] * own) @ arriving)
        return blocks

    def sensitivities(self, s: Complexes) -> list[Complexes]:
        """For each sweep, (frequency, row, column, termination): what a unit reflection adds."""
        blocks = []
        for live, idle, ended in zip(self.live, self.idle, self.ended, strict=True):
            block = np.zeros((len(s), len(live), len(live), len(self.terminations)), dtype=complex)
            block[..., ended] = np.einsum("frk,fkc->frck", s[:, live][:, :, idle], s[:, idle][:, :, live])
            blocks.append(block)
        return blocks


def remove_idle(paths: PathSet, labels: Sequence[str]) -> Removal | None:
    """None unless every term was measured with its phase, on one sweep, and the terminations explain the readings."""
    connections = paths.connections
    first_hz = connections[0].sweep.frequency_hz
    for sweep in (connection.sweep for connection in connections):
        is_whole = not np.isnan(sweep.s).any() and sweep.has_phase.all() and sweep.has_gain.all()
        if not is_whole or len(sweep.known) == len(labels) or not np.array_equal(sweep.frequency_hz, first_hz):
            return None
    pairs = _Pairs(connections, labels)
    if not pairs.counts.all():
        return None
    blocks, reflections = pairs.read, np.zeros((len(first_hz), len(pairs.terminations)), dtype=complex)
    before = np.linalg.norm(pairs.differences(blocks))
    for _ in range(_ROUNDS):
        s = pairs.mean(blocks)
        basis = pairs.differences(pairs.sensitivities(s))
        adjoint = basis.conj().swapaxes(1, 2)
        normal = adjoint @ basis + _RIDGE * np.eye(len(pairs.terminations))
        left = pairs.differences(pairs.without(s, reflections))
        reflections = reflections + np.linalg.solve(normal, adjoint @ left[..., None])[..., 0]
        blocks = pairs.without(s, reflections)
    left = pairs.differences(blocks)
    if not np.linalg.norm(left) < _MUST_EXPLAIN * before:
        return None
    # What is left has no more freedom to hide in than the readings less the terminations.
    freedom = max(left.shape[1] - np.sum(pairs.counts > 1) - len(pairs.terminations), 1)
    variance = np.sum(np.abs(left) ** 2, axis=1) / freedom * np.trace(np.linalg.inv(normal), axis1=1, axis2=2).real
    corrected = (replace(c, sweep=replace(c.sweep, s=block)) for c, block in zip(connections, blocks, strict=True))
    known_to = float(np.sqrt(np.median(variance) / len(pairs.terminations)))
    return Removal(replace(paths, connections=tuple(corrected)), known_to)
