"""Remove cables and switches by dividing by a thru.

A route's response is the product of its two leads, T(i, o) = a(i)·b(o). So the thrus from the first input to
every output, and from every input to the first output, determine them all: T(i, o) = T(i, 1)·T(1, o) / T(1, 1).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from butlerlab.analysis.correct.noise import noise_rms
from butlerlab.model.data import Connection
from butlerlab.model.errors import InputError
from butlerlab.model.units import Complexes, Flags, Floats, format_frequency, interpolate, rms


class Thru:
    def __init__(self, connections: Sequence[Connection]) -> None:
        self._routes = {connection.leads: connection.sweep for connection in connections}
        self._first = connections[0].sweep
        self.by_lead = bool(connections[0].leads)
        """False for a single file, which knows nothing of switches and divides every transmission alike."""
        self.has_phase = bool(self._first.has_phase[1, 0])
        self._gains: dict[bytes, dict[str, Complexes]] = {}
        self._inputs = {leads[0] for leads in self._routes if leads}
        trace = self._first.s[:, 1, 0]
        self.relative_noise = float(np.nan_to_num(noise_rms(self._first.frequency_hz, trace) / rms(trace)))

    def _trace(self, leads: tuple[str, ...], frequency_hz: Floats) -> Complexes:
        sweep = self._routes[leads]
        trace = interpolate(sweep.frequency_hz, sweep.s[:, 1, 0], frequency_hz)
        if not np.all(np.abs(trace) > 0):
            low, high = (format_frequency(f) for f in sweep.frequency_hz[[0, -1]])
            raise InputError(f"the thru ({low} to {high}) does not cover the data. Measure it with the same sweep.")
        return trace

    def _lead_gains(self, frequency_hz: Floats) -> dict[str, Complexes]:
        first_in, first_out = corner = min(self._routes)
        inputs = {i: self._trace((i, o), frequency_hz) for i, o in self._routes if o == first_out}
        anchor = self._trace(corner, frequency_hz)
        outputs = {o: self._trace((i, o), frequency_hz) / anchor for i, o in self._routes if i == first_in}
        # A thru cannot tell how the loss splits between the two sides. It is taken as even.
        sides = [np.mean(np.log(np.abs(list(side.values()))), axis=0) for side in (inputs, outputs)]
        shift = np.exp((sides[0] - sides[1]) / 2)
        return {i: gain / shift for i, gain in inputs.items()} | {o: gain * shift for o, gain in outputs.items()}

    def factors(self, leads: Sequence[str], ports: int, frequency_hz: Floats) -> tuple[Complexes, Flags]:
        """What to divide a sweep by, and which of its terms that corrects only roughly."""
        if not self.by_lead:
            across = ~np.eye(ports, dtype=bool)
            return np.where(across, self._trace((), frequency_hz)[:, None, None], 1), np.zeros_like(across)
        if (key := frequency_hz.tobytes()) not in self._gains:
            self._gains[key] = self._lead_gains(frequency_hz)
        if not leads or set(leads) - self._gains[key].keys():
            raise InputError(
                f"the thru run does not cover the route {'-'.join(leads) or 'of these files'}. "
                "Finish it with `butlerlab resume`, or measure a thru on the bench that took this data."
            )
        gains = np.stack([self._gains[key][lead] for lead in leads], axis=1)
        sides = np.array([lead in self._inputs for lead in leads])
        return gains[:, :, None] * gains[:, None, :], sides[:, None] == sides[None, :]
