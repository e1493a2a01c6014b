"""What every simulated controller of a table has."""

from __future__ import annotations

from collections.abc import Sequence

from butlerlab.sim.server import Device
from butlerlab.sim.turntable.mechanism import Mechanism
from butlerlab.sim.world import World


class Controller(Device):
    """Of the world's table, or of the given axes. `_table` is the one that was last addressed."""

    def __init__(self, world: World, axes: Sequence[Mechanism] = ()) -> None:
        super().__init__(world)
        self._axes = list(axes or [world.table])
        self._table = self._axes[0]

    def inject(self, fault: str) -> None:
        if fault != "reset":
            super().inject(fault)
        for axis in self._axes:
            axis.restart()
        self._after_restart()

    def _after_restart(self) -> None:
        """What else it forgets, or announces."""
