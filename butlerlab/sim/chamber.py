"""From the array's elements to the probe: where they stand, how they ring, and what the room adds.

In the ideal chamber an antenna answers with one impulse, from the axis, to a probe that is infinitely far away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.model.simulation import Echo, Simulation
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar

_RING_S = np.arange(0.3e-9, 7e-9, 0.3e-9)
_RAYS, _FLOOR_RAYS = 16, 150
_REVERBERATION_S = 25e-9
_MOUNT_MM = 8.0
"""How far off the axis an array comes to stand, along x and along y, when it is centred by eye."""
_PROBE_ROLL_RAD, _DEPOLARISED = np.radians(0.5), 0.3
"""In the real chamber: how far the probe is from upright, and how much of an echo arrives in the other polarisation."""


@dataclass(frozen=True)
class Sight:
    """Where the probe is in the array's frame, for each frequency; and whether it takes E(phi) in place of E(theta)."""

    azimuth_rad: Floats
    elevation_rad: Floats
    is_turned: bool = False


def _random(rng: np.random.Generator, *shape: int) -> Complexes:
    return np.asarray(rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2))


class Chamber:
    """At one set of frequencies. Whatever the settings leave open is drawn from the seed."""

    def __init__(
        self, simulation: Simulation, positions_m: Floats, frequency_hz: Floats, names: Sequence[str] = ()
    ) -> None:
        self._simulation, self._frequency_hz = simulation, frequency_hz
        self._is_real = simulation.chamber == "real"
        rng = np.random.default_rng([simulation.seed, 7])
        drawn_mm = rng.normal(0, _MOUNT_MM if self._is_real else 0, 2)
        self.offset_m = np.array(drawn_mm if simulation.axis_offset_mm is None else simulation.axis_offset_mm) / 1000
        self._positions_m = positions_m + self.offset_m
        self._heights_m = np.array([simulation.height_mm.get(name, 0.0) for name in names] or 0.0) / 1000
        self._ringing = self._draw_ringing(rng)
        self._wander_s, self._wander_rad = rng.uniform(0, 20e-12), rng.uniform(0, 2 * np.pi)
        rays = [*simulation.echoes, *(self._draw_room(rng) if self._is_real else ())]
        self._ray_rad = np.radians([ray.azimuth_deg for ray in rays])
        self._rays = self._late([ray.delay_ns * 1e-9 for ray in rays]) * from_polar([ray.level_db for ray in rays])
        floor = self._late(rng.uniform(-10e-9, 190e-9, _FLOOR_RAYS)) @ _random(rng, _FLOOR_RAYS) / np.sqrt(_FLOOR_RAYS)
        self._floor = floor * from_polar(simulation.floor_db) if self._is_real else np.zeros_like(floor)

    def _late(self, delays_s: Floats | list[float]) -> Complexes:
        return np.asarray(np.exp(-2j * np.pi * np.outer(self._frequency_hz, delays_s)))

    def _draw_ringing(self, rng: np.random.Generator) -> Complexes:
        """(frequency, harmonic from -1 to 1). It falls by some 14 dB in 2 ns, and by only 6 dB more in the next 4."""
        level_db = np.interp(_RING_S, [0, 2e-9, 6e-9, 7e-9], [-12, -22, -28, -36]) + rng.uniform(-6, 0)
        taps = from_polar(level_db)[:, None] * _random(rng, len(_RING_S), 3) * [0.3, 1, 0.3]
        if not self._is_real:
            taps[:] = 0
        return np.asarray(np.array([0, 1, 0]) + self._late(_RING_S) @ taps)

    def _draw_room(self, rng: np.random.Generator) -> list[Echo]:
        """Three echoes, of which the first may come before the antenna has rung out; and a tail of weak ones."""
        level_db, tail_ns = self._simulation.room_db, 8 + rng.exponential(_REVERBERATION_S * 1e9, _RAYS)
        delays_ns = [rng.uniform(6, 20), rng.uniform(12, 40), rng.uniform(40, 100), *tail_ns]
        levels_db = [*(level_db - rng.uniform(0, 6, 3)), *(level_db - 16 + rng.normal(0, 3, _RAYS))]
        return [
            Echo(level_db=level, delay_ns=delay, azimuth_deg=rng.uniform(0, 360))
            for level, delay in zip(levels_db, delays_ns, strict=True)
        ]

    def _antenna(self, azimuth_rad: Floats) -> Complexes:
        """What each element does to a wave that leaves it this way. The first axis is the frequency."""
        if not self._is_real:
            return np.ones(azimuth_rad.shape, dtype=complex)
        turn, (below, even, above) = np.exp(1j * azimuth_rad), self._ringing.T[:, :, None]
        wander_s = self._wander_s * np.cos(2 * azimuth_rad + self._wander_rad)
        late = np.exp(-2j * np.pi * self._frequency_hz[:, None] * wander_s)
        return np.asarray((below * turn.conj() + even + above * turn) * late)

    def far_field(self, radiated: Complexes, azimuth_rad: Floats, *, is_centred: bool = False) -> Complexes:
        """(frequency, direction), from the elements' waves, which are shaped (frequency, antenna)."""
        x, y = (self._positions_m - self.offset_m if is_centred else self._positions_m).T
        nearer_m = np.cos(azimuth_rad)[..., None] * x + np.sin(azimuth_rad)[..., None] * y
        steering = np.exp(2j * np.pi / LIGHT_M_S * self._frequency_hz[:, None, None] * nearer_m)
        return np.asarray(np.einsum("fda,fa->fd", steering, radiated) * self._antenna(azimuth_rad))

    def _dipole(self, azimuth_rad: Floats, elevation_rad: Floats, is_turned: bool) -> Floats:
        """A half-wave dipole's field along the probe. It is 1 for an upright one seen from the horizon."""
        x, y, z = np.array(self._simulation.dipole_axis) / np.linalg.norm(self._simulation.dipole_axis)
        outwards, sideways = (
            x * np.cos(azimuth_rad) + y * np.sin(azimuth_rad),
            y * np.cos(azimuth_rad) - x * np.sin(azimuth_rad),
        )
        along = outwards * np.cos(elevation_rad) + z * np.sin(elevation_rad)
        upwards = z * np.cos(elevation_rad) - outwards * np.sin(elevation_rad)
        roll_rad = (np.pi / 2 if is_turned else 0.0) + (_PROBE_ROLL_RAD if self._is_real else 0.0)
        size = np.cos(np.pi / 2 * along) / np.maximum(1 - along**2, 1e-12)
        return np.asarray(size * (upwards * np.cos(roll_rad) - sideways * np.sin(roll_rad)))

    def direct(self, radiated: Complexes, sight: Sight) -> Complexes:
        """Relative to the peak of one element on the axis."""
        range_m, wavenumber = self._simulation.range_m, 2 * np.pi / LIGHT_M_S * self._frequency_hz[:, None]
        level = np.cos(sight.elevation_rad) * np.exp(1j * sight.azimuth_rad)
        places_m, up = self._positions_m @ [1, 1j], np.sin(sight.elevation_rad)[:, None]
        dipole = self._dipole(sight.azimuth_rad, sight.elevation_rad, sight.is_turned)
        if not (self._is_real or self.offset_m.any()):
            nearer_m = np.real(level[:, None].conj() * places_m) + up * self._heights_m
            return np.asarray(np.sum(radiated * np.exp(1j * wavenumber * nearer_m), axis=1) * dipole)
        distance_m = np.hypot(np.abs(range_m * level[:, None] - places_m), range_m * up - self._heights_m)
        spread = np.exp(-1j * wavenumber * (distance_m - range_m)) / distance_m
        seen_rad = np.angle(range_m * np.exp(1j * sight.azimuth_rad) - self.offset_m @ [1, 1j])
        return np.asarray(range_m * np.sum(radiated * spread, axis=1) * self._antenna(seen_rad[:, None])[:, 0] * dipole)

    def room(self, radiated: Complexes, sight: Sight) -> Complexes:
        """On the same scale. The floor leaks from the cables, so the table does not change it."""
        echoes = np.sum(self._rays * self.far_field(radiated, sight.azimuth_rad[:, None] + self._ray_rad), axis=1)
        share = _DEPOLARISED if sight.is_turned else 1.0
        return np.asarray(share * echoes + self._floor * np.linalg.norm(radiated, axis=1))
