"""Simulated time, and values that remember what they were."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from butlerlab.model.units import Flags, Floats

T = TypeVar("T")


class Clock:
    """Wall time, in which modelled durations pass `scale` times faster.

    With scale 0 the bench is instant: a sweep or a move takes its real time, unless a client waits for it,
    in which case it is over at once. A client that does not wait still gets stale data.
    """

    def __init__(self, scale: float) -> None:
        self.instant = scale == 0
        self.scale = scale or 1.0
        self.now = time.perf_counter

    def duration(self, modelled_s: float) -> float:
        return 0.0 if self.instant else modelled_s / self.scale

    def spend(self, modelled_s: float) -> None:
        if not self.instant:
            time.sleep(self.duration(modelled_s))


class History(Generic[T]):
    """A value with its recent past, so that each point of a sweep sees the bench as it was at that moment."""

    def __init__(self, value: T) -> None:
        self._entries: deque[tuple[float, T]] = deque([(-np.inf, value)], maxlen=256)

    @property
    def latest(self) -> T:
        return self._entries[-1][1]

    def set(self, time_s: float, value: T) -> None:
        self._entries.append((time_s, value))

    def during(self, times_s: Floats) -> Iterator[tuple[Flags, T]]:
        """Each value that held at some of the times, with a mask of those times."""
        left = np.ones(len(times_s), dtype=bool)
        entries = self._entries.copy()
        for since, value in reversed(entries):
            mask = left & (times_s >= since) if since != entries[0][0] else left
            if mask.any():
                yield mask, value
                left = left & ~mask
                if not left.any():
                    return
