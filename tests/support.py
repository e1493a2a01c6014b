"""What several test modules need."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import skrf
from typer.testing import CliRunner

import butlerlab as bl
from butlerlab.api.simulating import start_simulator
from butlerlab.cli import app
from butlerlab.measure.axis import Axis
from butlerlab.model.simulation import Simulation
from butlerlab.sim.unit import Unit
from butlerlab.storage.config import bench_text
from butlerlab_drivers import links

ROOT = Path(__file__).resolve().parent.parent
TABLE4 = ROOT / "data" / "park2014-table4.csv"
SAMPLES = ROOT / "tests" / "samples"
MEASURED = ROOT.parent / "shared" / "measured"
needs_measured = pytest.mark.skipif(not MEASURED.is_dir(), reason="the public files of ../shared/measured are absent")
CASES = ROOT / "tests" / "cases"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or a pseudo-terminal")
QUIET = {"report": False, "progress": None}
PERFECT = dict.fromkeys(("lead_db", "load_db", "leakage_db", "residual_db"), 200)
SWAP = {"P1": "P4", "P4": "P1"}
COMMAND = [sys.executable, "-m", "butlerlab"]


def changed(bench, **tables):
    values = bench.to_dict()
    for name, keys in tables.items():
        values[name] = None if keys is None else values.get(name, {}) | keys
    return bl.Bench.from_dict(values)


@contextlib.contextmanager
def simulated(design="planar-2x2", *, points=41, tables=None, timeout_s=None, **simulation):
    """A running simulator, without noise unless asked, whose `bench` has `tables` merged in."""
    base = bl.Bench.from_dict(
        {"design": str(design), "simulation": {"noise": False} | simulation, "sweep": {"points": points}}
    )
    with start_simulator(bl.load_design(design), base) as sim:
        if timeout_s:
            present = [name for name in ("vna", "turntable", "elevation", "switch") if name in sim.servers]
            present += ["elevation"] if sim.bench.shares_controller else []
            sim.bench = changed(sim.bench, **{name: {"timeout_s": timeout_s} for name in present})
            for server in sim.servers.values():
                server.late_s = 1.3 * timeout_s
        sim.bench = changed(sim.bench, **(tables or {}))
        yield sim


def save_bench(bench, path):
    path.write_text(bench_text(bench), encoding="utf-8")
    return path


def network(frequency_hz, s, z0=50):
    return skrf.Network(frequency=skrf.Frequency.from_f(frequency_hz, unit="Hz"), s=s, z0=z0)


def unit_network(design="planar-2x2", points=21, **simulation):
    frequency_hz = np.linspace(5e9, 6e9, points)
    return network(frequency_hz, Unit(bl.load_design(design), Simulation.from_dict(simulation)).s(frequency_hz))


def board(name, centre_hz, relative=None, **simulation):
    """A unit built from its circuit, in the order of its design's files. By default it is swept over ±12 %."""
    design = bl.load_design(name, centre=centre_hz)
    frequency_hz = centre_hz * (np.linspace(0.88, 1.12, 41) if relative is None else relative)
    order = [(design.ports + design.antennas).index(label) for label in design.labels]
    s = Unit(design, Simulation.from_dict({"unit": "circuit"} | simulation)).s(frequency_hz)
    return network(frequency_hz, s[:, order][:, :, order])


def true_pattern(sim, fed, azimuth_deg, frequency_hz):
    """What the probe receives, written out here from Friis' formula and the waves that the elements radiate."""
    world, design = sim.world, sim.world.design
    count, index = len(design.ports), world.unit.labels.index(fed)
    unit, (reflection, radiation) = world.unit.s(frequency_hz), world.array_s(frequency_hz)
    waves = np.linalg.solve(
        np.eye(len(design.antennas)) - unit[:, count:, count:] @ reflection, unit[:, count:, [index]]
    )
    k, psi = 2 * np.pi * frequency_hz / 299792458, np.radians(azimuth_deg)
    towards = design.positions_m @ np.array([np.cos(psi), np.sin(psi)])
    field = np.einsum("fn,fna->af", (radiation @ waves)[:, :, 0], np.exp(1j * k[:, None, None] * towards))
    distance = world.simulation.range_m
    return field * 10 ** ((10 + design.element_gain_dbi) / 20) * np.exp(-1j * k * distance) / (2 * k * distance)


def fields(result, label):
    """A result's pattern as (azimuths, frequencies, complex field)."""
    table = result.patterns.query("port == @label")
    azimuths, frequencies = np.unique(table["azimuth_deg"]), np.unique(table["frequency_hz"])
    field = 10 ** (table["gain_db"].to_numpy() / 20) * np.exp(1j * np.radians(table["phase_deg"].to_numpy()))
    return azimuths, frequencies, field.reshape(len(azimuths), -1)


def codes(result, severity=None):
    return {finding.code for finding in result.findings if severity in (None, finding.severity)}


def finding(result, code):
    (only,) = (finding for finding in result.findings if finding.code == code)
    return only


def message(result, code):
    return " ".join(finding.message for finding in result.findings if finding.code == code)


def beam(result, port, source):
    return result.beams.set_index(["port", "source"]).loc[port, source]


def cli(*arguments, typed=None):
    """Run a command in this process. A traceback fails the test."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], input=typed, catch_exceptions=False)


def spawn(*arguments, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)


def interrupt_after(count):
    def progress(state):
        if state.done >= count:
            raise KeyboardInterrupt

    return progress


@contextlib.contextmanager
def cut_move(sim, move, after_bytes, presses=1):
    """Ctrl-C, once so many bytes have gone either way since the given move of the table began.

    From then on the table takes its time. Further presses fall on the writes that follow.
    """
    moves, left, again = [], [None], [presses - 1]
    write, take, start = links.SerialLink.write, links.SerialLink._take, Axis._start

    ports = [axis.port for axis in (sim.bench.turntable, sim.bench.elevation) if axis]

    def spend(link, count):
        if link.address not in ports or left[0] is None:
            return None
        left[0] -= count
        if left[0] > 0:
            return None
        passing, left[0] = count + left[0], None
        return passing

    def starting(axis, *where):
        moves.append(where)
        if len(moves) == move:
            left[0], sim.world.table.is_unhurried, sim.world.tilt.is_unhurried = after_bytes, True, True
        start(axis, *where)

    def writing(link, data):
        if again[0] and len(moves) >= move and left[0] is None and link.address in ports:
            again[0] -= 1
            raise KeyboardInterrupt
        if (passing := spend(link, len(data))) is not None:
            write(link, data[:passing])
            raise KeyboardInterrupt
        write(link, data)

    def taking(link, count):
        if count and (passing := spend(link, count)) is not None:
            take(link, passing)
            raise KeyboardInterrupt
        return take(link, count)

    with (
        mock.patch.object(Axis, "_start", starting),
        mock.patch.object(links.SerialLink, "write", writing),
        mock.patch.object(links.SerialLink, "_take", taking),
    ):
        try:
            yield
        finally:
            sim.world.table.is_unhurried = sim.world.tilt.is_unhurried = False


def events(folder, event):
    """These lines of a run's journal, as they stand in the file."""
    lines = map(json.loads, Path(folder, "journal.jsonl").read_text().splitlines())
    return [line for line in lines if line["event"] == event]
