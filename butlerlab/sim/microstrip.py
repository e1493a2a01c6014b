"""Printed parts, from scikit-rf's microstrip: drawn for one laminate, and etched on one that differs a little."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import skrf
from skrf.media import MLine

from butlerlab.model.circuit import Laminate
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats

Z0_OHM = 50.0
_COPPER_M = 17e-6
_THICKEST_M = 1.6e-3


def _medium(laminate: Laminate, centre_hz: float, width_m: float, frequency_hz: Floats) -> MLine:
    """Unless it is stated, the board is a hundredth of a wavelength thick, as is usual in every band."""
    height_m = laminate.height_mm / 1000 if laminate.height_mm else min(LIGHT_M_S / centre_hz / 100, _THICKEST_M)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the copper's loss at the low end of a wide sweep
        return MLine(
            skrf.Frequency.from_f(frequency_hz, unit="Hz"),
            w=width_m,
            h=height_m,
            t=_COPPER_M,
            ep_r=laminate.permittivity,
            tand=laminate.loss_tangent,
            f_epr_tand=centre_hz,
        )


@dataclass(frozen=True)
class _Drawn:
    width_m: float
    wavelength_m: float


@lru_cache(maxsize=256)
def _draw(laminate: Laminate, centre_hz: float, impedance_ohm: float) -> _Drawn:
    from scipy.optimize import brentq

    def medium(log_width: float) -> MLine:
        return _medium(laminate, centre_hz, math.exp(log_width), np.array([centre_hz]))

    height_m = medium(math.log(1e-3)).h
    span = math.log(height_m / 20), math.log(height_m * 20)
    log_width = brentq(lambda x: medium(x).z0[0].real - impedance_ohm, *span, xtol=1e-6)
    return _Drawn(math.exp(log_width), 2 * math.pi / medium(log_width).gamma[0].imag)


@dataclass(frozen=True)
class Track:
    """A straight line between two nodes. `degrees` is its length as drawn; the rest is what went wrong."""

    nodes: tuple[int, int]
    impedance_ohm: float
    degrees: float
    extra_mm: float = 0.0
    impedance_ratio: float = 1.0


class Board:
    """One etched board at these frequencies."""

    def __init__(
        self, laminate: Laminate, centre_hz: float, frequency_hz: Floats, permittivity_percent: float, etch_um: float
    ) -> None:
        self._laminate, self._centre_hz, self._frequency_hz = laminate, centre_hz, frequency_hz
        permittivity = max(laminate.permittivity * (1 + permittivity_percent / 100), 1.01)
        self._delivered = laminate.model_copy(update={"permittivity": permittivity})
        self._etch_m = etch_um * 1e-6
        self._etched: dict[float, tuple[Complexes, Complexes]] = {}

    def _constants(self, track: Track) -> tuple[Complexes, Complexes]:
        """The characteristic impedance over 50 ohms, and the propagation constant times the length."""
        drawn = _draw(self._laminate, self._centre_hz, track.impedance_ohm)
        if track.impedance_ohm not in self._etched:
            width_m = max(drawn.width_m + self._etch_m, drawn.width_m / 10)
            medium = _medium(self._delivered, self._centre_hz, width_m, self._frequency_hz)
            self._etched[track.impedance_ohm] = medium.z0.real / Z0_OHM, medium.gamma
        impedance, gamma = self._etched[track.impedance_ohm]
        length_m = drawn.wavelength_m * track.degrees / 360 + track.extra_mm / 1000
        return impedance * track.impedance_ratio, gamma * length_m

    def line(self, degrees: float, extra_mm: float = 0.0) -> Complexes:
        z, turns = self._constants(Track((0, 1), Z0_OHM, degrees, extra_mm))
        reflection, passage = (z - 1) / (z + 1), np.exp(-turns)
        bounces = 1 - (reflection * passage) ** 2
        back, through = reflection * (1 - passage**2) / bounces, passage * (1 - reflection**2) / bounces
        return np.moveaxis(np.array([[back, through], [through, back]]), -1, 0)

    def network(self, tracks: Sequence[Track]) -> Complexes:
        """The S-matrix at nodes 0 to 3, by nodal analysis."""
        size = 1 + max(node for track in tracks for node in track.nodes)
        admittance = np.zeros((len(self._frequency_hz), size, size), dtype=complex)
        for track in tracks:
            z, turns = self._constants(track)
            ends = list(track.nodes)
            admittance[:, ends, ends] += (1 / (z * np.tanh(turns)))[:, None]
            admittance[:, ends, ends[::-1]] -= (1 / (z * np.sinh(turns)))[:, None]
        loads = np.diag(np.arange(size) < 4)
        return np.asarray(2 * np.linalg.inv(admittance + loads)[:, :4, :4] - np.eye(4))


def _arm_ratios(split_db: float) -> tuple[float, float]:
    """The factors on the impedances of the through arms and the others, for a matched and uneven split."""
    ratio = 10 ** (split_db / 10)
    return math.sqrt(2 * ratio / (1 + ratio)), math.sqrt(ratio)


def branch_line(split_db: float, extra_mm: float, nodes: Sequence[int] = (0, 1, 2, 3)) -> list[Track]:
    """Its nodes are the two inputs, then their through outputs: -90° through, and -180° across."""
    a, b, c, d = nodes
    series, shunt = _arm_ratios(split_db)
    return [
        *(Track(ends, Z0_OHM / math.sqrt(2), 90, extra_mm, series) for ends in ((a, c), (b, d))),
        *(Track(ends, Z0_OHM, 90, extra_mm, shunt) for ends in ((a, b), (c, d))),
    ]


def rat_race(split_db: float, extra_mm: float) -> list[Track]:
    """The sum, the difference, then their through outputs: -90° each, but -270° from the difference across."""
    through, across = 1 / _arm_ratios(split_db)[0], 1 / _arm_ratios(-split_db)[0]
    arms = (((0, 2), 90, through), ((1, 3), 90, through), ((0, 3), 90, across), ((1, 2), 270, across))
    return [Track(ends, Z0_OHM * math.sqrt(2), deg, extra_mm * deg / 90, ratio) for ends, deg, ratio in arms]


def crossover(first_split_db: float, second_split_db: float) -> list[Track]:
    """Two branch-lines back to back, which take each input across with -270°."""
    return branch_line(first_split_db, 0, (0, 1, 4, 5)) + branch_line(second_split_db, 0, (4, 5, 2, 3))
