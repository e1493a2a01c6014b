"""Units, and the conventions for levels and angles."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from butlerlab.model.errors import InputError

PathName = str | PathLike[str]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

LIGHT_M_S = 299_792_458.0
UNKNOWN = complex(math.nan, math.nan)
FREQUENCY_UNITS = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_TIME_UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "s": 1.0}
_LENGTH_UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "mil": 0.0254}
_MOST_WAVELENGTHS = 4.0  # a larger spacing is a length that lacks its unit


def _quantity(value: object, units: Mapping[str, float], kind: str) -> float:
    match = re.fullmatch(r"\s*(\d*[.,]?\d+\.?(?:e[-+]?\d+)?)\s*([a-z]*)\s*", str(value).lower())
    if not match or match[2] not in units or re.fullmatch(r"\d+,\d{3}|.*[.,].*\.", match[1]):
        raise InputError(f"{value!r} is not {kind}")
    result = float(f"{float(match[1].replace(',', '.')) * units[match[2]]:.15g}")
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not {kind}")
    return result


def parse_frequency(value: object) -> float:
    """Hertz, from a number of hertz or from text such as '5.86GHz'."""
    return _quantity(value, FREQUENCY_UNITS, "a frequency. Write it like 5.86GHz, 5860MHz or 5.86e9")


def parse_centre(centre: float | str | None) -> float | None:
    centre_hz = None if centre is None else parse_frequency(centre)
    if centre_hz is not None and not 1e5 <= centre_hz <= 1e12:
        raise InputError(f"the centre {centre!r} is not between 100 kHz and 1000 GHz. Give its unit, like 28GHz.")
    return centre_hz


def parse_time(value: object) -> float:
    """Seconds, from text such as '88ns'."""
    sign = -1 if str(value).startswith("-") else 1
    return sign * _quantity(str(value).removeprefix("-"), _TIME_UNITS, "a time. Write it like 88ns")


@dataclass(frozen=True)
class Spacing:
    """The distance between neighbouring antennas: in millimetres, or else in wavelengths at the design's centre."""

    size: float
    in_mm: bool


def parse_spacing(value: object) -> Spacing:
    """From a number of wavelengths, or from text such as '61mm'."""
    kind = "a spacing. Write wavelengths like 0.5, or a length like 61mm"
    in_mm = str(value).strip().lower().endswith(tuple(_LENGTH_UNITS))
    size = _quantity(value, _LENGTH_UNITS if in_mm else {"": 1.0}, kind)
    if not 0 < size <= (1e5 if in_mm else _MOST_WAVELENGTHS):
        raise InputError(f"{value!r} is not {kind}")
    return Spacing(size, in_mm)


def format_frequency(frequency_hz: float, digits: int = 7) -> str:
    for unit in ("GHz", "MHz", "kHz"):
        if frequency_hz >= FREQUENCY_UNITS[unit.lower()]:
            return f"{frequency_hz / FREQUENCY_UNITS[unit.lower()]:.{digits}g} {unit}"
    return f"{frequency_hz:.{digits}g} Hz"


def db(field: ArrayLike) -> Floats:
    """20·log10 of the magnitude, with zero at -400 dB."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(field), 1e-20)))


def from_polar(level_db: ArrayLike, phase_deg: ArrayLike = 0.0) -> Complexes:
    return np.asarray(10 ** (np.asarray(level_db) / 20) * np.exp(1j * np.radians(phase_deg)))


def wrap_deg(angle_deg: ArrayLike) -> Floats:
    """Into (-180°, 180°]."""
    return np.asarray(180 - (180 - np.round(np.asarray(angle_deg, dtype=float), 10)) % 360)


def azimuth_deg(angle_deg: ArrayLike) -> Floats:
    """Into [0°, 360°), rounded so that equal directions compare equal."""
    return np.asarray(np.round(np.round(np.asarray(angle_deg, dtype=float), 6) % 360, 6) + 0.0)


def mean_known(values: NDArray[Any], axis: int | tuple[int, ...] | None = None) -> NDArray[Any]:
    """The mean of what is known; unknown, without a warning, where nothing is."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.asarray(np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.nan))


def rms(values: NDArray[Any], axis: int | tuple[int, ...] | None = None) -> Floats:
    return np.asarray(np.sqrt(mean_known(np.abs(values) ** 2, axis)))


def max_known(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    return np.asarray(np.fmax.reduce(values, axis=axis, initial=np.nan))


def interpolate(stored_hz: Floats, values: Complexes, wanted_hz: ArrayLike) -> Complexes:
    """Along the first axis, linear in magnitude and in unwrapped phase. Unknown outside the stored range."""
    wanted = np.atleast_1d(np.asarray(wanted_hz, dtype=float))
    upper = np.minimum(np.searchsorted(stored_hz, wanted * (1 - 1e-9)), len(stored_hz) - 1)
    lower = np.maximum(upper - 1, 0)
    exact = np.isclose(stored_hz[upper], wanted, rtol=1e-9, atol=0)
    result: Complexes = values[upper].astype(complex)
    between = ~exact & (wanted > stored_hz[0]) & (wanted < stored_hz[-1])
    low, high = values[lower[between]], values[upper[between]]
    share = (wanted - stored_hz[lower])[between] / (stored_hz[upper] - stored_hz[lower])[between]
    share = share.reshape(-1, *[1] * (values.ndim - 1))
    phase = np.angle(low) + share * np.angle(high * np.conj(low))
    result[between] = (np.abs(low) + share * (np.abs(high) - np.abs(low))) * np.exp(1j * phase)
    result[~exact & ~between] = UNKNOWN
    return result
