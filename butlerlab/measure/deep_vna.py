"""Test what the drivers assume of a VNA and its switches, with a cable, an open end and a load."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from butlerlab.measure.assumptions import Assumption
from butlerlab.measure.fitting import fit_to_vna
from butlerlab.measure.instruments import Instruments
from butlerlab.measure.operator import Operator, Prompt, describe_lead, instructions
from butlerlab.measure.plan import Plan, Step, Wiring
from butlerlab.measure.rig import Rig
from butlerlab.model.bench import Bench
from butlerlab.model.design import Design
from butlerlab.model.units import Complexes, db, rms
from butlerlab_drivers import InstrumentError

_POINTS, _AVERAGES = 51, 4
_DIGITS = 1e-4
"""Text has at least five of them."""
_LEFT_OVER = 0.1
"""Of the change that the cable makes. An average of four that was not cleared keeps 0.3, and a new mating far less."""
_ALIKE = 0.003
"""Two ways whose open ends reflect alike to this share are the same way."""


def _level_db(values: Complexes) -> float:
    return float(db(rms(values)))


class VnaTrial:
    """The leads are joined, parted and joined again, so each assumption is tried on a change that it has to show."""

    def __init__(self, bench: Bench, design: Design, instruments: Instruments, ask: Operator) -> None:
        self._instruments, self._ask = instruments, ask
        self._plan = fit_to_vna(Plan("thru", design, bench), instruments.info["vna"], with_thru=True)
        self._route = self._plan.leads[0][0], self._plan.leads[1][0]

    def run(self) -> Iterator[tuple[str, Assumption]]:
        """Each with the instrument that it is about."""
        found = self._state()
        self._join()
        rig = self._rig(averages=1)
        joined = self._sweep(rig)
        yield "vna", self._text_agrees(joined)
        yield "vna", self._everything_is_asked(rig)
        if self._plan.bench.switch:
            yield "switch", self._ways_differ(rig, joined)
            self._sweep(rig)
        self._part()
        first, parted = self._sweep(rig), self._sweep(rig)
        yield "vna", _is_fresh(joined, first, parted)
        yield "vna", _terms_are_in_order(joined, parted)
        rig = self._rig(averages=_AVERAGES)
        self._sweep(rig)
        self._join()
        yield "vna", _average_is_cleared(joined, parted, self._sweep(rig))
        self._instruments.drivers["vna"].close()
        self._instruments.connect("vna")
        changed = sorted(set(found) ^ set(self._state()))
        yield "vna", Assumption("the state comes back as it was", not changed, "; ".join(changed[:4]))

    def _state(self) -> list[str]:
        vna = self._instruments.drivers["vna"]
        state = vna.state()
        told = [f"{len(state.frequency_hz)} points", f"correction {state.correction}", f"power {state.power_dbm}"]
        return told + (vna.snapshot() if hasattr(vna, "snapshot") else [])

    def _rig(self, averages: int) -> Rig:
        """With no retries, which would hide what we are looking for."""
        bench = self._plan.bench
        sweep = bench.sweep.model_copy(update={"points": _POINTS, "averages": averages})
        bench = bench.model_copy(update={"sweep": sweep, "guards": bench.guards.model_copy(update={"retries": 0})})
        return Rig(replace(self._plan, bench=bench), self._instruments)

    def _sweep(self, rig: Rig, route: tuple[str, str] | None = None) -> Complexes:
        return rig.sweep(Step("trial", (), route or self._route, route or self._route)).s

    def _wire(self, text: str, wiring: Wiring) -> None:
        if self._ask(Prompt(text, ("ok", "stop"), wiring=dict(wiring))) != "ok":
            raise InstrumentError("the deep check was stopped.")

    def _join(self) -> None:
        others = " Leave the other ways open." if self._plan.bench.switch else ""
        self._wire(instructions(self._plan, (self._route,)) + others, (self._route,))

    def _part(self) -> None:
        first, second = (describe_lead(self._plan, lead) for lead in self._route)
        text = f"Part them. Leave the cable of {first} open, and put a 50 ohm load on that of {second}."
        self._wire(text, ((self._route[0], "open"), (self._route[1], "load")))

    def _text_agrees(self, binary: Complexes) -> Assumption:
        name, vna = "text and binary transfers agree", self._instruments.drivers["vna"]
        as_text = vna.read_as_text() if hasattr(vna, "read_as_text") else None
        if as_text is None:
            return Assumption(name, None, "this driver has one kind of transfer")
        expected = np.stack([binary[:, to - 1, origin - 1] for to, origin in self._plan.terms], axis=1)
        apart = float(np.abs(as_text - expected).max() / np.abs(expected).max())
        return Assumption(name, apart < _DIGITS, f"they differ by {apart:.0e} of the largest value")

    def _everything_is_asked(self, rig: Rig) -> Assumption:
        name = "whatever changes the numbers can be asked"
        if rig.state.unasked:
            return Assumption(name, None, f"but not {'; '.join(rig.state.unasked)}")
        return Assumption(name, True, ", ".join(f"{term} {own}" for term, own in rig.state.term_corrections.items()))

    def _ways_differ(self, rig: Rig, joined: Complexes) -> Assumption:
        """Any other way has to break the thru, and shows an open end of its own."""
        wrong = []
        for side, leads in enumerate(self._plan.leads):
            routes = {lead: (self._route[0], lead) if side else (lead, self._route[1]) for lead in leads[1:]}
            seen = {lead: self._sweep(rig, route) for lead, route in routes.items()}
            for lead, s in seen.items():
                if rms(s[:, 1, 0]) > _LEFT_OVER * rms(joined[:, 1, 0]):
                    wrong.append(f"{describe_lead(self._plan, lead)} still passes the signal of way 1")
            for one, other in itertools.combinations(seen, 2):
                ends = seen[one][:, side, side], seen[other][:, side, side]
                if rms(ends[0] - ends[1]) < _ALIKE * rms(ends[0]):
                    wrong.append(f"{' and '.join(describe_lead(self._plan, own) for own in (one, other))} look alike")
        return Assumption("each way changes the signal", not wrong, "; ".join(wrong[:3]))


def _is_fresh(joined: Complexes, first: Complexes, second: Complexes) -> Assumption:
    name, change = "every sweep is fresh", rms(second - joined)
    if change < _LEFT_OVER * rms(joined):
        return Assumption(name, False, "two sweeps after the cables were parted, it still shows them joined")
    is_late = rms(first - second) > _LEFT_OVER * change
    return Assumption(name, not is_late, "the first sweep after a change still holds the one before" if is_late else "")


def _terms_are_in_order(joined: Complexes, parted: Complexes) -> Assumption:
    """Parting the cables takes the transmissions away. It changes the open end's reflection, and hardly the load's."""
    wrong = [
        f"S{to + 1}{origin + 1} goes from {_level_db(joined[:, to, origin]):.0f} to "
        f"{_level_db(parted[:, to, origin]):.0f} dB as the cables are parted"
        for to, origin in ((1, 0), (0, 1))
        if rms(parted[:, to, origin]) > _LEFT_OVER * rms(joined[:, to, origin])
    ]
    at_open, at_load = (rms(parted[:, port, port] - joined[:, port, port]) for port in (0, 1))
    if at_load > at_open:
        wrong.append("the open end shows in S22, and not in S11")
    return Assumption(
        "the terms are in the right order", not wrong, "; ".join(wrong) or "a cable cannot tell S21 from S12"
    )


def _average_is_cleared(joined: Complexes, parted: Complexes, averaged: Complexes) -> Assumption:
    """By magnitudes, since a cable that was moved has another phase."""
    name, change = "the average is cleared", float(rms(np.abs(parted) - np.abs(joined)))
    if change < _LEFT_OVER * rms(joined):
        return Assumption(name, None, "parting the cables changed nothing")
    kept = float(rms(np.abs(averaged) - np.abs(joined))) / change
    return Assumption(name, kept < _LEFT_OVER, f"{kept:.0%} of the sweeps before is left in it")
