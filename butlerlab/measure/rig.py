"""The one acquisition core: route, position, sweep and fetch, with bounded recovery. Both scan modes use it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from butlerlab.measure.axis import Axis
from butlerlab.measure.instruments import Instruments, log
from butlerlab.measure.plan import Plan, Step, split_lead, vna_port
from butlerlab.measure.vetting import check_power, check_sweep, sweep_changes
from butlerlab.model.units import UNKNOWN, Complexes
from butlerlab_drivers import InstrumentError, SweepSettings, SweepState, TransientError, Vna

T = TypeVar("T")


@dataclass(frozen=True)
class Reading:
    """`s` is shaped (frequency, port, port), in the order of the step's ports."""

    s: Complexes
    window_s: tuple[float, float]
    readback_deg: float | None


class Rig:
    def __init__(self, plan: Plan, instruments: Instruments) -> None:
        self.plan, self._bench, self._instruments = plan, plan.bench, instruments
        self.on_retry: Callable[[str], None] = log.warning
        self._vna: Vna = instruments.drivers["vna"]
        self.is_timed: bool = instruments.info["vna"].is_timed
        self._using = "vna"
        self._ways: dict[str, int] = {}
        self._switched_s = 0.0
        sweep = self._bench.sweep
        self._settings = SweepSettings(
            sweep.start, sweep.stop, sweep.points, sweep.if_bandwidth, sweep.power_dbm, sweep.averages
        )
        self._state: SweepState | None = None
        self.axes = [
            Axis(instruments.drivers[own.table_name], instruments.info[own.table_name], own) for own in plan.axes
        ]
        """The turntable, and the elevation axis if there is one. Only one moves at a time."""
        check_sweep(self._bench, instruments.info["vna"], self.attempt("vna", self._vna.state))
        self.state = self._state = self.attempt("vna", self._configure)
        self._settings = replace(
            self._settings,
            if_bandwidth_hz=self.state.if_bandwidth_hz,
            power_dbm=self.state.power_dbm,
            averages=self.state.averages,
        )
        self.frequency_hz = np.array(self.state.frequency_hz)
        if np.any(np.diff(self.frequency_hz) <= 0):
            raise InstrumentError("the VNA's frequencies do not rise. Give start, stop and points under [sweep].")

    @property
    def axis(self) -> Axis:
        return self.axes[0]

    @property
    def in_use(self) -> str:
        """The instrument that was last spoken to."""
        return self._using

    def attempt(self, name: str, action: Callable[[], T]) -> T:
        """Do it; after a transient fault, reconnect to the instrument that failed and do all of it again."""
        failed = ""
        for tries_left in range(self._bench.guards.retries, -1, -1):
            try:
                if failed:
                    self._recover(failed)
                self._using = name
                return action()
            except TransientError as error:
                failed = self._using
                if not tries_left:
                    raise self._instruments.failure(failed, error) from error
                self.on_retry(f"{failed}: {error}; reconnecting to try again")
        raise AssertionError("unreachable")

    def sweep(
        self, step: Step, following: Step | None = None, meanwhile: Callable[[], object] | None = None
    ) -> Reading:
        """Take one sweep. The way to the following one is begun before the data is fetched, so the two overlap."""

        def once() -> Reading:
            self._tilt(step)
            self._begin(step)
            readback_deg = None
            if step.table_deg is not None:
                self._using = "turntable"
                self.axis.finish()
                self.axis.settle()
                readback_deg = self.axis.angle_deg
            if (wait_s := self._switched_s - time.perf_counter()) > 0:
                time.sleep(wait_s)
            self._using, triggered_s = "vna", time.perf_counter()
            self._vna.sweep()
            window_s = triggered_s, time.perf_counter()
            if following is not None and following.tilt_deg == step.tilt_deg:
                self._begin(following)
            if meanwhile is not None:
                self._using = "turntable"
                meanwhile()
            self._using = "vna"
            return Reading(self._arrange(step, self._vna.read()), window_s, readback_deg)

        return self.attempt("vna", once)

    def move(self, angle_deg: float, *, approach: bool = True) -> None:
        def once() -> None:
            self.axis.begin(angle_deg, approach=approach)
            self.axis.finish()

        self.attempt("turntable", once)

    def tilt(self, step: Step) -> None:
        self.attempt("elevation", lambda: self._tilt(step))

    def unwind(self, axis: Axis) -> None:
        def once() -> None:
            axis.begin(0.0)
            axis.finish()

        self.attempt(axis.name, once)

    def _tilt(self, step: Step) -> None:
        if step.tilt_deg is not None:
            self._using, axis = "elevation", self.axes[1]
            axis.begin(step.tilt_deg)
            axis.finish()
            axis.settle()

    def _configure(self) -> SweepState:
        state = self._vna.configure(self._settings, self.plan.terms)
        check_power(self._bench, state)
        if self._state and (changes := sweep_changes(self._state, state)):
            raise InstrumentError(
                f"the VNA changed during the run: {', '.join(changes)}. Recall its state and calibration."
            )
        return state

    def _recover(self, name: str) -> None:
        self._using = name
        info = self._instruments.drivers[name].connect()
        if info != self._instruments.info[name]:
            raise TransientError(f"it now calls itself {getattr(info, 'identity', info)!r}")
        if name == "vna" and self._state:
            self._configure()
        for axis in (axis for axis in self.axes if axis.name == name):
            axis.halt()
        self._ways.clear()

    def _begin(self, step: Step) -> None:
        if step.table_deg is not None:
            self._using = "turntable"
            self.axis.begin(step.table_deg, approach=not step.is_backwards)
        switch = self._bench.switch
        for side, way in map(split_lead, step.leads):
            if switch and side != "port" and self._ways.get(side) != way:
                self._using = "output_switch" if side == "out" and switch.outputs_resource else "switch"
                self._instruments.drivers[self._using].select(switch.inputs if side == "in" else switch.outputs, way)
                self._ways[side], self._switched_s = way, time.perf_counter() + switch.settle_s

    def _arrange(self, step: Step, traces: Complexes) -> Complexes:
        terms, count = self.plan.terms, self.plan.vna_ports
        if traces.shape != (len(self.frequency_hz), len(terms)) or not np.isfinite(traces).all():
            raise TransientError("it sent a sweep of the wrong shape, or with values that are not numbers")
        s = np.full((len(traces), count, count), UNKNOWN)
        s[:, [to - 1 for to, _ in terms], [origin - 1 for _, origin in terms]] = traces
        order = [vna_port(lead) - 1 for lead in step.leads]
        return s[:, order][:, :, order]
