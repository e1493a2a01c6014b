"""Chamber time on the simulated reference bench, in real time. It takes about 13 minutes.

Usage: python -m tests.benchmarks.chamber [turn] [fine] [messages] [sphere]
"""

import socket
import sys
import time

import numpy as np
import pandas as pd
from skrf.vi.vna.keysight import PNA

import butlerlab as bl
from butlerlab.measure.instruments import opened
from butlerlab_drivers import SweepSettings
from tests.benchmarks.common import best_s, served, show
from tests.support import changed, events, message, simulated

SWEEP_S, SWITCH_S, SETTLE_S = 0.025, 0.020, 0.2
MOVE_S = 2 * (1 / 20) ** 0.5  # one degree at 20°/s², which never reaches 12°/s
STEPPED_FLOOR_S = 360 * (MOVE_S + SETTLE_S + 4 * SWEEP_S + 3 * SWITCH_S)
TWO_TURNS_S = 2 * (360 / 12 + 12 / 20)
SPHERE_FLOOR_S = 37 * (360 / 12 + 12 / 20) + 36 * (1 + SETTLE_S) + 2 * (90 / 12 + 12 / 20)


def timed(bench, out, **how):
    """The run; when each sweep was reported, counted from the call; and when the table was back at zero."""
    ticks, started = [], time.time()
    run = bl.measure_pattern(bench, out, progress=lambda _: ticks.append(time.time() - started), report=False, **how)
    closing = events(out, "check")[-1]
    ended = pd.Timestamp(closing["time"])  # a full turn starts at zero, and so ends with its closing check there
    return run.analysis, np.array(ticks), ended.timestamp() - started


def apart(result, truth):
    """The worst level above -20 dB, on the filled-in curves, and the worst direction."""
    both = truth.cuts.merge(result.curves, on=["port", "source", "azimuth_deg"]).query("source == 'measured'")
    assert len(both) == 1440
    level_db = (both["level_db_x"] - both["level_db_y"])[both["level_db_x"] > -20]
    return level_db.abs().max(), (result.beams["peak_deg"] - truth.beams["peak_deg"]).abs().max()


def turn():
    """From the call until the table is back at zero. The range is left out, so that all keep the table's angles."""
    with served("--time-scale", 1, "--no-noise") as (bench, folder):
        bench, times_s, results = changed(bench, chamber={"range_m": None}), {}, {}
        for name, how in {
            "stepped 1°": {"step_deg": 1},
            "stepped auto": {"step_deg": "auto"},
            "continuous auto": {"step_deg": "auto", "continuous": True},
            "continuous 1°": {"step_deg": 1, "continuous": True},
        }.items():
            forecast = bl.dry_run("pattern", bench, **how)
            results[name], ticks, times_s[name] = timed(bench, folder / str(len(results)), **how)
            expected_s = forecast.continuous_s if "continuous" in how else forecast.stepped_s
            detail = f"{times_s[name]:.1f} s; {message(results[name], 'way-back')}"
            yield show(f"{name}: dry run / real", expected_s / times_s[name], at_least=0.9, at_most=1.1, detail=detail)
            if name == "stepped 1°":
                yield show("  way out / floor", ticks[-1] / STEPPED_FLOOR_S, at_most=1.03, detail=f"{ticks[-1]:.1f} s")
            else:
                level_db, peak_deg = apart(results[name], results["stepped 1°"])
                yield show("  level above -20 dB (dB)", level_db, at_most=0.1)
                yield show("  direction (°)", peak_deg, at_most=0.1)
    yield show("continuous auto / two turns at top speed", times_s["continuous auto"] / TWO_TURNS_S, at_most=1.1)
    yield show("stepped 1° / stepped auto", times_s["stepped 1°"] / times_s["stepped auto"], at_least=3.5)


def sphere():
    """Four beams in one polarisation at 5°, from the call until both axes are back at zero. It takes 22 minutes."""
    how = {"step_deg": 5, "elevation": "-90:90:5", "continuous": True}
    with served("--time-scale", 1, "--no-noise", "--elevation", "shared") as (bench, folder):
        expected_s, started = bl.dry_run("pattern", bench, **how).continuous_s, time.time()
        run = bl.measure_pattern(bench, folder / "run", progress=None, report=False, **how)
        spent_s = pd.Timestamp(events(run, "end")[-1]["time"]).timestamp() - started
    assert len(run.analysis.directions) == 4 * 37 * 72
    yield show("sphere / floor", spent_s / SPHERE_FLOOR_S, at_most=1.15, detail=f"{spent_s:.0f} s")
    yield show("  dry run / real", expected_s / spent_s, at_least=0.9, at_most=1.1)


def fine():
    """A whole turn at 0.1° would take half an hour, so real time covers a 20° sector, and an instant bench the turn."""
    for name, options, how in (
        ("20° in real time", ("--time-scale", 1), {"start_deg": -20, "stop_deg": 0}),
        ("360° instant", (), {}),
    ):
        with served(*options) as (bench, folder):
            _, ticks, _ = timed(bench, folder / "run", step_deg=0.1, **how)
            costs = np.diff(ticks[3::4])
            first, last = (np.median(part) for part in (costs[: len(costs) // 5], costs[-len(costs) // 5 :]))
            yield show(
                f"0.1°, {name}: last fifth / first", last / first, at_most=1.1, detail=f"{1000 * first:.1f} ms an angle"
            )
            log = pd.read_csv(folder / "run" / "sweeps.csv")
            yield show(
                "  read-back from target (motor steps)",
                (log["readback_deg"] - log["table_deg"]).abs().max() / 0.01,
                at_most=1,
            )


def messages():
    with simulated(realism="real", time_scale=1, points=201, switch="none", turntable="none") as sim:
        server = sim.servers["vna"]

        def cost(action):
            before = server.messages
            seconds = best_s(action, 5)
            time.sleep(0.05)
            return (server.messages - before) / 5, seconds

        with opened(sim.bench) as instruments:
            instruments.connect("vna")
            vna = instruments.drivers["vna"]
            vna.configure(SweepSettings(), [(2, 1)])
            ours = cost(lambda: (vna.sweep(), vna.read()))
        yield show("our messages for a sweep", ours[0], at_most=3, detail=f"{1000 * ours[1]:.1f} ms")
        pna = PNA(sim.bench.vna.resource)
        pna.timeout = 5000
        pna.ch1.create_measurement("s21", "S21")
        pna.active_measurement = "s21"
        connection = pna._resource.visalib.sessions[pna._resource.session].interface
        for nagle in ("as it comes", "with Nagle off"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, nagle != "as it comes")
            theirs = cost(pna.ch1.get_active_trace)
            detail = f"{theirs[0]:.0f} messages, {1000 * theirs[1]:.0f} ms, {theirs[1] / ours[1]:.1f} times ours"
            yield show(f"scikit-rf {nagle}: messages / ours", theirs[0] / ours[0], at_least=8, detail=detail)


if __name__ == "__main__":
    results = [met for name in sys.argv[1:] or ("turn", "fine", "messages") for met in globals()[name]()]
    sys.exit(not all(results))
