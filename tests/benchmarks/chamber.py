"""Chamber time on the simulated reference bench, in real time. It takes about 12 minutes.

Usage: python -m tests.benchmarks.chamber [turn] [fine] [messages]
"""

import json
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
from tests.support import changed, simulated

SWEEP_S, SWITCH_S, SETTLE_S = 0.025, 0.020, 0.2
MOVE_S = 2 * (1 / 20) ** 0.5  # one degree at 20°/s², which never reaches 12°/s
STEPPED_FLOOR_S = 360 * (MOVE_S + SETTLE_S + 4 * SWEEP_S + 3 * SWITCH_S)
FOUR_CUTS_FLOOR_S = 4 * 360 * (MOVE_S + SETTLE_S + SWEEP_S)


def timed(bench, out, **how):
    """The run; when each sweep was reported, counted from the call; and when the table was back at zero."""
    ticks, started = [], time.time()
    run = bl.measure_pattern(bench, out, progress=lambda _: ticks.append(time.time() - started), report=False, **how)
    ended = pd.Timestamp(json.loads((out / "journal.jsonl").read_text().splitlines()[-1])["time"])
    return run.analysis, np.array(ticks), ended.timestamp() - started


def turn():
    with served("--time-scale", 1, "--no-noise") as (bench, folder):
        forecast = bl.dry_run("pattern", bench, step_deg=1)
        stepped, ticks, whole_s = timed(bench, folder / "stepped", step_deg=1)
        yield show("stepped full turn / floor", ticks[-1] / STEPPED_FLOOR_S, at_most=1.03, detail=f"{ticks[-1]:.1f} s")
        yield show(
            "stepped dry run / real",
            forecast.stepped_s / whole_s,
            at_least=0.9,
            at_most=1.1,
            detail=f"{whole_s:.1f} s with the way back",
        )
        truth = stepped.patterns
        strong = truth["gain_db"] > truth.groupby(["port", "frequency_hz"])["gain_db"].transform("max") - 20
        for direction in ("positive", "negative"):
            turning = changed(bench, turntable={"direction": direction})
            forecast = bl.dry_run("pattern", turning, step_deg=1)
            result, ticks, whole_s = timed(turning, folder / direction, step_deg=1, continuous=True)
            # Turning the negative way, the long move without sweeps comes before the scan instead of after it.
            scan_s = ticks[-1] - (ticks[0] if direction == "negative" else 0)
            yield show(
                f"{direction}: four cuts' floor / continuous",
                FOUR_CUTS_FLOOR_S / scan_s,
                at_least=13,
                detail=f"{scan_s:.1f} s",
            )
            yield show(
                f"{direction}: dry run / real",
                forecast.continuous_s / whole_s,
                at_least=0.9,
                at_most=1.1,
                detail=f"{whole_s:.1f} s",
            )
            level, phase = ((result.patterns[name] - truth[name])[strong] for name in ("gain_db", "phase_deg"))
            peaks = (result.beams["peak_deg"] - stepped.beams["peak_deg"]).abs().max()
            yield show(f"{direction}: level above -20 dB (dB)", level.abs().max(), at_most=0.2)
            yield show(f"{direction}: phase above -20 dB (°)", ((phase + 180) % 360 - 180).abs().max(), at_most=2)
            yield show(f"{direction}: peaks (°)", peaks, at_most=0.2, detail=result.findings[-1].message)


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
