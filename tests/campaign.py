"""The fault campaign. Each seed chooses instruments, a kind of run, a fault and its moment.

Usage: python -m tests.campaign CASES [FIRST_SEED] [--two-axes]

An interrupt is Ctrl-C at any byte of a move. Amnesia is the same, and then the controller restarts with any angle.
"""

import collections
import contextlib
import errno
import faulthandler
import functools
import itertools
import logging
import os
import random
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import butlerlab as bl
from butlerlab.analysis.correct.resample import gridded
from butlerlab.sim.bench import SWITCHES, TURNTABLES, VNAS
from butlerlab.storage.run.reader import RunReader
from tests.support import QUIET, codes, cut_move, save_bench, simulated, spawn

FAULTS = (
    "drop",
    "late",
    "cut",
    "garbage",
    "error",
    "stall",
    "slip",
    "limit",
    "reset",
    "stuck",
    "welded",
    "disk",
    "kill",
    "interrupt",
    "amnesia",
)
OF_THE_TABLE = ("stall", "slip", "limit", "reset", "interrupt", "amnesia")
RAW = {"vna": {"allow_uncorrected": True}}
KINDS = {
    "paths": ("paths", {}, []),
    "cal": ("cal", {}, []),
    "stepped": ("pattern", {"step_deg": 45}, ["--step", 45]),
    "sphere": (
        "pattern",
        {"step_deg": 120, "elevation": "-60:60:30", "pol": "theta"},
        ["--step", 120, "--elevation", "-60:60:30", "--pol", "theta"],
    ),
    "sphere in motion": (
        "pattern",
        {"step_deg": 3, "start_deg": -24, "stop_deg": 0, "elevation": "10:30:10", "continuous": True},
        ["--step", 3, "--start", -24, "--stop", 0, "--elevation", "10:30:10", "--continuous"],
    ),
    "continuous": (
        "pattern",
        {"step_deg": 3, "start_deg": -45, "stop_deg": 0, "continuous": True},
        ["--step", 3, "--start", -45, "--stop", 0, "--continuous"],
    ),
}
# Of the largest value. LibreVNA sends six digits, a restart costs up to one motor step, and resampling has jitter.
TOLERANCE = {"paths": 1e-5, "cal": 1e-5, "stepped": 2e-3, "continuous": 3e-2, "sphere": 5e-3, "sphere in motion": 3e-2}


def values(folder):
    """Every number of a run, as far as it goes, by where it belongs."""
    if (run := RunReader(folder)).kind == "cal":
        sweeps = {connection.name: pd.Series(connection.sweep.s.ravel()) for connection in run.connections()}
        return pd.concat(sweeps) if sweeps else None
    if run.plan.rings:
        rings = {name: pd.DataFrame(own.field, own.azimuth_deg).stack() for name, own in gridded(run.scan()).items()}
        return pd.concat(rings) if rings else None
    result = bl.analyze(folder)
    table = result.patterns.rename(columns={"azimuth_deg": "where"})
    table = table if len(table) else result.band.rename(columns={"antenna": "where"}).dropna(subset="gain_db")
    if not len(table):
        return None
    table = table.set_index(["port", "where", "frequency_hz"])
    return 10 ** (table["gain_db"] / 20) * np.exp(1j * np.radians(table["phase_deg"]))


@functools.cache
def undisturbed(kind, is_raw):
    """The data that every case of this kind must end with, whatever its instruments, if they are as raw."""
    name, how, _ = KINDS[kind]
    second = "shared" if "elevation" in how else None
    with (
        simulated(
            realism="real", chamber="real", elevation=second, vna="litevna" if is_raw else "pna", tables=RAW
        ) as sim,
        tempfile.TemporaryDirectory() as folder,
    ):
        getattr(bl, f"measure_{name}")(
            sim.bench, Path(folder, "run"), **{k: v for k, v in how.items() if k != "continuous"}, **QUIET
        )
        return values(Path(folder, "run"))


def assert_right(folder, kind, is_raw, *, whole):
    expected, found = undisturbed(kind, is_raw), values(folder)
    assert not whole or len(found) == len(expected), "data is missing"
    if found is not None:
        assert np.abs(found - expected[found.index]).max() <= TOLERANCE[kind] * np.abs(expected).max(), "a wrong sweep"


@contextlib.contextmanager
def full_disk(after):
    """From the given call on, the journal takes half a line and no more, and files cannot be flushed."""
    calls, write, fsync = itertools.count(), os.write, os.fsync

    def failing(real, *args):
        if (call := next(calls)) == after and real is write:
            return write(args[0], args[1][: len(args[1]) // 2])
        if call >= after:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*args)

    with (
        mock.patch("os.write", functools.partial(failing, write)),
        mock.patch("os.fsync", functools.partial(failing, fsync)),
    ):
        yield


def plant(sim, rng, fault, kind, action=None):
    """Arm the fault for a random message of the run."""
    turning, table, controller = kind not in ("paths", "cal"), sim.world.table, "turntable"
    of_vna = {"paths": 100, "cal": 150, "stepped": 110, "continuous": 250, "sphere": 280, "sphere in motion": 400}
    busy = {"vna": of_vna[kind], "switch": 45, "turntable": 45}
    if sim.bench.elevation:
        busy |= {"switch": 130, "turntable": 110, "elevation": 25}
        if rng.random() < 0.5:
            table, controller = sim.world.tilt, "elevation" if "elevation" in sim.servers else "turntable"
    name = {"error": "vna", "reset": controller}.get(fault) or rng.choice(
        ["vna", "vna", "switch", *[controller] * turning]
    )
    actions = {
        "stuck": lambda: setattr(sim.servers["switch"].device.contacts, "stuck", True),
        "welded": lambda: setattr(sim.world, "welded", True),
        "kill": action,
        **dict.fromkeys(("stall", "slip", "limit"), lambda: setattr(table, "next_fault", fault)),
    }

    def restart():
        table.is_unhurried = True  # or a move that is stopped at once would already be over
        sim.servers[controller].device.inject("reset")

    actions["reset"] = restart
    if fault == "slip":  # before the first angle, a slip only moves the zero, and no measurement can show that
        actions[fault] = lambda: setattr(table, "next_fault", fault if sim.world.sweeps else "")
    arm = functools.partial(sim.servers[name].schedule, actions.get(fault, fault), after=rng.randrange(busy[name]))
    if name != "vna" or rng.random() < 0.3:
        arm()
        return
    measure = sim.world.measure

    def first_sweep(*how):
        """Setting a VNA up takes as many messages as a short run does."""
        sim.world.measure = measure
        arm()
        return measure(*how)

    sim.world.measure = first_sweep


def assert_safe(sim, fault, *, stands=True):
    unseen_deg = 15 if fault == "slip" and sim.bench.elevation else 0  # a ring taken backwards runs out below zero
    for axis, (least, most) in ((sim.world.table, (-20, 380)), (sim.world.tilt, (-90, 90))):
        low, high = axis.extremes_deg
        assert low >= least - unseen_deg and high <= most, f"an axis went from {low:.1f}° to {high:.1f}°"
        assert not (stands and axis.moving), "an axis was left moving"


def operator_of(sim):
    """Asked whether the table is where its controller says, the operator looks. All else is accepted."""

    def operator(prompt):
        table = sim.world.tilt if prompt.axis == "elevation" else sim.world.table
        is_elsewhere = abs(table.true_deg(np.array([sim.world.clock.now()]))[0] - table.counter_deg) > 5
        return "no" if "not its angle" in prompt.text and is_elsewhere else prompt.unattended

    return operator


def repair(sim):
    for server in sim.servers.values():
        server.heal()
    for axis in (sim.world.table, sim.world.tilt):
        axis.next_fault, axis.is_unhurried = "", False
    sim.servers["switch"].device.contacts.stuck = sim.world.welded = False


def resumed(sim, folder):
    """A rotator whose own zero is far off cannot reach the scan, and the operator does what the error says."""
    try:
        return bl.resume(folder, **QUIET)
    except bl.InstrumentError as error:
        assert "calibrate the rotator's controller" in str(error), error
    for axis in (sim.world.table, sim.world.tilt):
        axis.turn_by_hand(0.0)
        axis.set_counter(0.0)
    return bl.resume(folder, **QUIET)


def run_case(seed, has_two_axes=False):
    """Returns the fault, how the case ended, and the kind of run. Fails an assertion if it ended in any other way."""
    rng, fault = random.Random(seed), FAULTS[seed % len(FAULTS)]
    at_rest = [] if fault in OF_THE_TABLE else ["paths", "cal"]
    kind = rng.choice(["stepped", "stepped", "continuous", *at_rest])
    if has_two_axes:
        kind = rng.choice(["sphere", "sphere", "sphere in motion"])
    name, how, flags = KINDS[kind]
    chosen = {
        key: rng.choice(list(table)) for key, table in (("vna", VNAS), ("turntable", TURNTABLES), ("switch", SWITCHES))
    }
    if has_two_axes:  # an endless table reads from 0° to 360°, and is no elevation axis
        chosen["elevation"] = rng.choice(["shared", rng.choice([own for own in TURNTABLES if "endless" not in own])])
    measure = getattr(bl, f"measure_{name}")
    is_raw = chosen["vna"] in ("litevna", "nanovna")
    undisturbed(kind, is_raw)
    with (
        simulated(realism="real", chamber="real", timeout_s=0.5, tables=RAW, **chosen) as sim,
        tempfile.TemporaryDirectory() as scratch,
    ):
        folder, reported, how = Path(scratch, "run"), [0], how | {"operator": operator_of(sim)}
        sim.world.table.restart_deg = rng.choice([0, round(rng.uniform(-20, 380), 1)])
        sim.world.tilt.restart_deg = sim.world.table.restart_deg / 5
        try:
            if fault == "kill":
                vna = sim.servers["vna"].device
                vna.trigger = mock.Mock(wraps=getattr(vna, "trigger", None))
                process = spawn(
                    "measure", name, "--bench", save_bench(sim.bench, Path(scratch, "b.toml")), "--out", folder, *flags
                )
                plant(sim, rng, fault, kind, threading.Timer(rng.uniform(0, 0.004), process.kill).start)
                process.communicate()
                stopped = process.returncode != 0
                if kind == "stepped":  # the simulator knows how many sweeps were taken, and checks come last
                    reported.append(min(vna.trigger.call_count, 32) - 1)
            else:
                if fault == "disk":
                    trouble = full_disk(rng.randrange(55))
                elif fault in ("interrupt", "amnesia"):
                    trouble = cut_move(
                        sim, rng.randint(1, {"continuous": 4, "sphere": 24}.get(kind, 10)), rng.randrange(70)
                    )
                else:
                    trouble = contextlib.nullcontext(plant(sim, rng, fault, kind))
                with trouble:
                    measure(sim.bench, folder, report=False, progress=lambda state: reported.append(state.done), **how)
                stopped = False
        except (bl.InstrumentError, bl.InputError) as error:
            assert len(str(error)) > 30 and str(error).endswith("."), error
            stopped = True
        except KeyboardInterrupt as error:
            assert "TURNING" not in str(error.__notes__), "a false alarm"
            stopped = True
        assert_safe(sim, fault, stands=fault != "kill")
        outcome = "finished by itself"
        if stopped:
            repair(sim)
            if fault == "amnesia":
                for axis in {"turntable", "elevation"} & sim.servers.keys():
                    sim.servers[axis].device.inject("reset")
            if not (folder / "manifest.json").exists():
                outcome = "stopped before the run began"
                measure(sim.bench, folder, **how, **QUIET)
            else:
                outcome = "stopped and resumed"
                kept = len(RunReader(folder).journal.sweeps)
                # Behind a welded switch, sweeps that cannot be shown to be right are dropped as well.
                assert kept >= reported[-1] or "continuous" in how or fault == "welded", "a sweep was lost"
                if fault == "welded" and kind == "cal":  # the standard that it misread shows at the closing check
                    with contextlib.suppress(bl.InstrumentError):
                        bl.resume(folder, **QUIET)
                # So do lost steps, and a switch that welds while it is open. Resuming removes their sweeps.
                if RunReader(folder).journal.moved:
                    assert "set-up-moved" in codes(bl.analyze(folder), "fault")
                elif fault != "slip":
                    assert_right(folder, kind, is_raw, whole=False)
                assert resumed(sim, folder).complete
        assert_right(folder, kind, is_raw, whole=True)
        assert_safe(sim, fault)
    return fault, outcome, kind


def _guarded(seed, has_two_axes):
    logging.getLogger("butlerlab").setLevel(logging.ERROR)
    faulthandler.dump_traceback_later(120, exit=True)
    started = time.monotonic()
    try:
        return *run_case(seed, has_two_axes), time.monotonic() - started
    except Exception as error:
        print(f"seed {seed} ({FAULTS[seed % len(FAULTS)]}): {error!r}", file=sys.stderr)
        return FAULTS[seed % len(FAULTS)], "FAILED", "", time.monotonic() - started
    finally:
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    count, first, *_ = (int(word) for word in [*sys.argv[1:], "0"] if word.isdigit())
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(_guarded, range(first, first + count), itertools.repeat("--two-axes" in sys.argv)))
    for (fault, outcome), cases in sorted(collections.Counter(result[:2] for result in results).items()):
        print(f"{fault:10} {outcome:30} {cases}")
    print(f"longest case: {max(result[3] for result in results):.1f} s")
    print("kinds of run:", dict(collections.Counter(result[2] for result in results)))
    sys.exit(any(result[1] == "FAILED" for result in results))
