"""Build a unit part by part from its design's circuit, and solve it with all its reflections.

The seed chooses the layout as well as the tolerances: the lengths of the leads, whether the lines beside the
crossovers match their delay or only their phase, and what kind of launch is used.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from skrf.network import innerconnect_s

from butlerlab.model.circuit import LOAD, Part, Route
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.simulation import Simulation
from butlerlab.model.tolerances import Tolerances
from butlerlab.model.units import LIGHT_M_S, Complexes, Floats, from_polar
from butlerlab.sim import bought, microstrip
from butlerlab.sim.microstrip import Z0_OHM

_BOUGHT_CENTRE_HZ = 5.86e9  # a coupler for another band is this one, scaled
_OUTSIDE = "outside the unit"
_CROSSOVER_DEG = 270.0
_LAUNCH_DB = (20.5, 23.5)
_LEAD_DEG = (20.0, 200.0)


def _two_port(back: Complexes, through: Complexes) -> Complexes:
    return np.moveaxis(np.array([[back, through], [through, back]]), -1, 0)


def _matched(through: Complexes) -> Complexes:
    return _two_port(0 * through, through)


def _series(impedance: Complexes) -> Complexes:
    """Of an impedance over 50 ohms."""
    return _two_port(impedance / (2 + impedance), 2 / (2 + impedance))


def _shunt(admittance: Complexes) -> Complexes:
    return _two_port(-admittance / (2 + admittance), 2 / (2 + admittance))


def _behind(s: Complexes, port: int, pieces: Sequence[Complexes]) -> Complexes:
    """The network with these two-ports on one of its ports, which keeps its place.

    It is scikit-rf's `connect_s` in closed form, several times faster: a yield takes thousands of units.
    """
    for piece in pieces:
        facing, through, far = piece[:, 0, 0], piece[:, 1, 0], piece[:, 1, 1]
        out, into, own = s[:, :, port], s[:, port, :], s[:, port, port]
        bounces = 1 / (1 - own * facing)
        s = s + (facing * bounces)[:, None, None] * out[:, :, None] * into[:, None, :]
        s[:, :, port], s[:, port, :] = (side * (through * bounces)[:, None] for side in (out, into))
        s[:, port, port] = far + through**2 * own * bounces
    return s


class Assembly:
    """`s(frequency_hz)` has the design's ports first, and its antennas after."""

    def __init__(self, design: Design, simulation: Simulation, bounds: Tolerances) -> None:
        circuit, topology = design.known_circuit(), design.topology()
        if circuit is None or topology is None:
            raise InputError(f'design {design.name} has no circuit. Add one, or leave out unit = "circuit".')
        self.design, self.simulation, self.bounds = design, simulation, bounds
        self.circuit, self.routes = circuit, {route.source: route for route in topology.routes}
        self.laminate = simulation.board or circuit.board
        self._check_names()

    def _check_names(self) -> None:
        design, parts = self.design, self.circuit.parts
        hybrids = {part.name for part in parts if part.is_hybrid}
        crossovers = {part.name for part in parts if part.kind == "crossover"}
        lines = {*design.labels, *(output for part in parts if not part.is_hybrid for output in part.outputs)}
        printed = lines | crossovers | hybrids if self.laminate else set()
        allowed = {"cable_mm": lines | crossovers, "track_mm": printed, "split_db": hybrids}
        allowed |= dict.fromkeys(("offset_deg", "loss_db"), lines | crossovers | hybrids)
        allowed |= dict.fromkeys(("series_pf", "shunt_pf", "series_ohm"), lines)
        for key, names in allowed.items():
            for name in getattr(self.simulation, key).keys() - names:
                choice = f"Choose among {', '.join(sorted(names)[:20])}" if names else "It needs a board"
                raise InputError(f"[simulation] {key} does not apply to {name!r} in design {design.name}. {choice}.")

    def s(self, frequency_hz: Floats) -> Complexes:
        return _Build(self, frequency_hz).solve()


class _Build:
    """The unit at one set of frequencies. The order of the random draws does not depend on them."""

    def __init__(self, assembly: Assembly, frequency_hz: Floats) -> None:
        self._assembly, self._frequency_hz = assembly, frequency_hz
        self._design, self._faults, self._bounds = assembly.design, assembly.simulation, assembly.bounds
        self._rng = np.random.default_rng([self._faults.seed, 4])
        permittivity_percent = self._faults.permittivity_percent + self._within(self._bounds.permittivity_percent)
        etch_um = self._within(self._bounds.etch_um)
        self._board = assembly.laminate and microstrip.Board(
            assembly.laminate, self._design.frequency, frequency_hz, permittivity_percent, etch_um
        )
        self._launch_kind = (_series, _shunt)[self._rng.integers(2)]
        self._matches_delay = bool(self._rng.integers(2))
        self._lead_deg = self._rng.uniform(*_LEAD_DEG, 1 + max(route.depth for route in assembly.routes.values()))
        self._most_crossed = np.zeros(len(self._lead_deg))
        for route in assembly.routes.values():
            self._most_crossed[route.depth] = max(self._most_crossed[route.depth], self._crossed_deg(route))

    def _within(self, bound: float) -> float:
        return bound * self._rng.uniform(-1, 1)

    def _crossed_deg(self, route: Route) -> float:
        return _CROSSOVER_DEG * sum(part.kind == "crossover" for part in route.parts) if self._board else 0.0

    def solve(self) -> Complexes:
        """Join the parts one by one. `ends` names the ports of what has been joined so far: first the unit's own."""
        design, circuit = self._design, self._assembly.circuit
        count, frequencies = len(design.ports), len(self._frequency_hz)
        s = np.tile(np.roll(np.eye(2 * count, dtype=complex), count, axis=0), (frequencies, 1, 1))
        ends = [*[_OUTSIDE] * count, *design.ports]
        for port in design.ports:
            s = _behind(s, ends.index(port), [*self._connector(port), *self._route(port)])
        for part in circuit.parts:
            if len(part.inputs) == 1 and part.inputs != (LOAD,):
                s = _behind(s, ends.index(part.inputs[0]), self._line_faults(part.name))
                ends[ends.index(part.inputs[0])] = part.name
                continue
            piece = self._four_port(part) if len(part.inputs) == 2 else np.zeros((frequencies, 2, 2))
            gap = np.zeros((frequencies, len(ends), piece.shape[-1]))
            s = np.block([[s, gap], [gap.swapaxes(1, 2), piece]])
            ends += [*(f"from {source}" for source in part.inputs), *part.outputs]
            for source in (source for source in part.inputs if source != LOAD):
                s = innerconnect_s(s, ends.index(source), ends.index(f"from {source}"))
                ends = [end for end in ends if end not in (source, f"from {source}")]
        outer = [*range(count), *map(ends.index, circuit.outputs)]
        s = s[:, outer][:, :, outer]  # an end that is left out is terminated
        for place, antenna in enumerate(design.antennas, count):
            s = _behind(s, place, self._connector(antenna)[::-1])
        return s

    def _launch(self) -> Complexes:
        reflection = 10 ** (-self._rng.uniform(*_LAUNCH_DB) / 20)
        return self._launch_kind(2j * reflection * self._frequency_hz / self._design.frequency)

    def _connector(self, label: str) -> list[Complexes]:
        """From the outside in. Lengths, offsets and losses outside the connector are added by `Unit`."""
        launch = [self._launch()] if self._board else []
        return launch + self._printed_faults(label)

    def _route(self, source: str) -> list[Complexes]:
        """The line or cable that gives a connection its phase, with the crossovers on its way allowed for."""
        route = self._assembly.routes.get(source)
        if route is None:
            return []
        lag_deg = self._most_crossed[route.depth] - self._crossed_deg(route) - sum(p.phase_deg for p in route.parts)
        lag_deg = self._lead_deg[route.depth] + (lag_deg if self._matches_delay and lag_deg >= 0 else lag_deg % 360)
        error_mm = self._within(self._bounds.cable_mm) if source not in self._design.ports else 0.0
        has_cable = any(part.kind == "cable" for part in route.parts)
        if self._board and not has_cable:
            return [self._board.line(lag_deg, error_mm)]
        velocity_factor = self._assembly.circuit.velocity_factor
        wavelength_mm = 1000 * velocity_factor * LIGHT_M_S / self._design.frequency
        length_mm = wavelength_mm * lag_deg / 360
        if not has_cable:
            return [_matched(bought.cable(self._frequency_hz, length_mm, velocity_factor))]
        length_mm += wavelength_mm * round(bought.CABLE_MM / wavelength_mm) + error_mm
        passage = bought.cable(self._frequency_hz, length_mm, velocity_factor) * from_polar(-bought.CABLE_LOSS_DB)
        return [self._launch(), _matched(passage), self._launch()] if self._board else [_matched(passage)]

    def _printed_faults(self, name: str) -> list[Complexes]:
        """A track of the wrong length, and bad joints."""
        faults, j_omega = self._faults, np.asarray(2j * np.pi * self._frequency_hz, dtype=complex)
        pieces = []
        if self._board and name in faults.track_mm:
            pieces.append(self._board.line(0, faults.track_mm[name]))
        if name in faults.series_pf:
            pieces.append(_series(1 / (j_omega * faults.series_pf[name] * 1e-12 * Z0_OHM)))
        if name in faults.shunt_pf:
            pieces.append(_shunt(j_omega * faults.shunt_pf[name] * 1e-12 * Z0_OHM))
        if name in faults.series_ohm:
            pieces.append(_series(faults.series_ohm[name] / Z0_OHM + 0 * j_omega))
        return pieces

    def _line_faults(self, name: str) -> list[Complexes]:
        faults, pieces = self._faults, self._printed_faults(name)
        if name in {*faults.cable_mm, *faults.loss_db, *faults.offset_deg}:
            fixed = from_polar(-faults.loss_db.get(name, 0.0), faults.offset_deg.get(name, 0.0))
            length_mm, velocity_factor = faults.cable_mm.get(name, 0.0), self._assembly.circuit.velocity_factor
            pieces.append(_matched(fixed * bought.cable(self._frequency_hz, length_mm, velocity_factor)))
        return pieces

    def _four_port(self, part: Part) -> Complexes:
        """Its inputs, then its outputs."""
        if part.is_hybrid:
            s, after = self._hybrid(part), [self._route(output) for output in part.outputs]
        else:
            splits_db = [self._within(self._bounds.amplitude_balance_db) for _ in range(2)]
            crossing: Complexes = np.tile(np.eye(4, dtype=complex)[::-1], (len(self._frequency_hz), 1, 1))
            s = self._board.network(microstrip.crossover(*splits_db)) if self._board else crossing
            after = [self._line_faults(part.name) + self._line_faults(output) for output in part.outputs]
        for side, pieces in enumerate(after):
            s = _behind(s, 2 + side, pieces)
        return s

    def _hybrid(self, part: Part) -> Complexes:
        faults, bounds = self._faults, self._bounds
        split_db = faults.split_db.get(part.name, 0.0)
        if self._board:
            shape = microstrip.branch_line if part.kind == "hybrid-90" else microstrip.rat_race
            split_db += self._within(bounds.amplitude_balance_db)
            s = self._board.network(shape(split_db, faults.track_mm.get(part.name, 0.0)))
            lean_deg = self._within(bounds.phase_balance_deg) / 2  # junctions that are not quite alike
            arms = from_polar(0, [lean_deg, -lean_deg, -lean_deg, lean_deg])
        else:
            scaled_hz = self._frequency_hz * _BOUGHT_CENTRE_HZ / self._design.frequency
            s = bought.hybrid(scaled_hz, self._rng, bounds, split_db)
            arms = from_polar(0, [0, -90, 0, 90] if part.kind == "hybrid-180" else [0, 0, 0, 0])
        s = s * np.outer(arms, arms) * from_polar(-faults.loss_db.get(part.name, 0.0))
        if part.name in faults.offset_deg:  # out of quadrature, which a passive part can be only with loss
            s[:, [0, 1, 2, 3], [3, 2, 1, 0]] *= from_polar(0, faults.offset_deg[part.name])
            s /= np.maximum(np.linalg.norm(s, 2, axis=(1, 2)), 1)[:, None, None]
        return np.asarray(s)
