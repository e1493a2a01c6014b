"""Hamlib's rotctld, in front of a rotator that reads its angle from a sensor."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.sim.turntable.controller import Controller
from butlerlab.sim.turntable.mechanism import Mechanism, top_rates
from butlerlab.sim.world import World

_DEAD_BAND_DEG = 0.006


class Rotctld(Controller):
    limits_deg = (-180.0, 450.0)

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world, axes)
        self.elevation_deg = 10.0

    def handle(self, message: bytes) -> bytes:
        line = message.decode("latin-1").strip()
        if line == "\\dump_state":
            low, high = self.limits_deg
            rest = "min_el=-90.000000\nmax_el=90.000000\nsouth_zero=0\nrot_type=AzEl\ndone\n"
            return f"1\n1\nmin_az={low:f}\nmax_az={high:f}\n{rest}".encode()
        name, fields, code = self._obey(line.removeprefix("+"))
        if line.startswith("+"):
            lines = [name, *(f"{key}: {value}" for key, value in fields.items()), f"RPRT {code}"]
        else:
            lines = [*fields.values()] or [f"RPRT {code}"]
        return "".join(f"{line}\n" for line in lines).encode()

    def _obey(self, command: str) -> tuple[str, dict[str, str], int]:
        if command == "_":
            return "get_info:", {"Info": "SIMULATED rotator"}, 0
        if command == "p":
            for axis in self._axes:
                axis.poll()
            if len(self._axes) > 1:
                self.elevation_deg = self._axes[1].counter_deg
            return (
                "get_pos:",
                {"Azimuth": f"{self._table.counter_deg:.2f}", "Elevation": f"{self.elevation_deg:.2f}"},
                0,
            )
        if command == "S":
            for axis in self._axes:
                axis.brake()
            return "stop:", {}, 0
        match = re.fullmatch(r"P (-?\d+\.?\d*) (-?\d+\.?\d*)", command)
        if not match or not self.limits_deg[0] <= float(match[1]) <= self.limits_deg[1]:
            return f"set_pos:{command[1:]}", {}, -1
        self.elevation_deg = float(match[2])
        for axis, target_deg in zip(self._axes, map(float, match.groups()), strict=False):
            if abs(target_deg - axis.counter_deg) > _DEAD_BAND_DEG:
                axis.move(target_deg, *top_rates(self.world.clock))
        return f"set_pos:{command[1:]}", {}, 0
