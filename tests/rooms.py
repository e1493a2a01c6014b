"""Seeded antennas in seeded rooms: what the automatic gate gains, and how often the beams' intervals hold.

Usage: python -m tests.rooms [COUNT] [--first SEED]

The fields come straight from the simulator's chamber, without the wire. The truth of a pattern is that antenna alone,
ringing and all. The truth of a figure is that of its far field, from its own centre.
"""

import argparse
import multiprocessing
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

import butlerlab as bl
from butlerlab.analysis.beams.metrics import beam_metrics
from butlerlab.analysis.options import Options
from butlerlab.analysis.pipeline import run_analysis
from butlerlab.model.bench import ChamberSettings
from butlerlab.model.data import Dataset, Pattern, Scan
from butlerlab.model.simulation import Simulation
from butlerlab.sim.array import scattering
from butlerlab.sim.chamber import Chamber, Sight

STEPS_DEG = (1, 2, 3, 5, 10, 15)
FIGURES = {
    "peak_deg": "peak_interval_deg",
    "beamwidth_deg": "beamwidth_interval_deg",
    "sidelobe_db": "sidelobe_interval_db",
}


def db(values):
    return 20 * np.log10(np.abs(values))


def step_deg(seed):
    """Each step meets arrays on and off the axis."""
    return STEPS_DEG[seed // 3 % 6]


def room(seed):
    """One in ten is all but anechoic. The worst are like a real office: echoes of -10 dB, and a floor as strong."""
    rng = np.random.default_rng([seed, 13])
    design = bl.load_design(rng.choice(["planar-2x2", "planar-2x2", "linear-4"]))
    is_anechoic, span_hz = seed % 10 == 0, rng.choice([0.6e9, 1e9, 2e9])
    frequency_hz = design.frequency + span_hz * (np.linspace(-0.5, 0.5, 201) + 0.005 * rng.integers(-70, 71))
    simulation = Simulation(
        chamber="real",
        seed=seed,
        range_m=rng.uniform(1.5, 6),
        room_db=-60 if is_anechoic else rng.uniform(-30, -10),
        floor_db=-70 if is_anechoic else rng.uniform(-40, -10),
        axis_offset_mm=tuple(rng.normal(0, 40, 2)) if seed % 3 == 0 else None,
    )
    chamber, angles = Chamber(simulation, design.positions_m, frequency_hz), np.arange(0.0, 360, step_deg(seed))
    radiation = scattering(design.positions_m, frequency_hz, True)[1]
    way = np.exp(-2j * np.pi * frequency_hz * simulation.range_m / 299792458)
    leak = 10 ** (rng.uniform(-30, 0) / 20) * np.exp(-2j * np.pi * frequency_hz * -4e-9) * (seed % 4 == 1)
    noise, at = 10 ** (rng.uniform(-60, -25) / 20), int(np.abs(frequency_hz - design.frequency).argmin())
    fine, patterns, clean, truth = np.arange(0, 360, 0.25), {}, {}, {}
    for place in rng.choice(4, 2, replace=False):
        port, waves = design.ports[place], radiation @ design.weights[place]
        turns = [np.full(len(frequency_hz), np.radians(angle)) for angle in angles]
        direct, rest = (
            np.array([part(waves, Sight(turn, 0 * turn)) for turn in turns]) * way
            for part in (chamber.direct, chamber.room)
        )
        hiss = noise * rng.standard_normal((*direct.shape, 2)) @ [1, 1j] / np.sqrt(2)
        patterns[port], clean[port] = Pattern(angles, frequency_hz, direct + rest + leak + hiss), direct[:, at]
        one = Chamber(simulation, design.positions_m, frequency_hz[[at]])
        truth[port] = beam_metrics(
            fine, db(one.far_field(waves[[at]], np.radians(fine)[None], is_centred=True)[0]), design.sector_deg
        )
    chamber_settings = ChamberSettings(range_m=simulation.range_m)
    return Dataset(design, beams=Scan(patterns), chamber=chamber_settings, is_design_named=True), clean, truth


def trial(seed):
    data, clean, truth = room(seed)
    row = {"seed": seed, "step": step_deg(seed)}
    for way, gate in (("ungated", None), ("gated", "auto")):
        result, errors = run_analysis(data, Options(frequency=data.design.frequency, gate=gate)), []
        for port, expected in clean.items():
            strong = db(expected) > db(expected).max() - 15
            errors += [*(db(result._detail.scans["beams"].at(port, data.design.frequency)) - db(expected))[strong]]
        row |= {f"{way} worst": np.abs(errors).max(), f"{way} rms": np.sqrt(np.mean(np.square(errors)))}
        beams = result.beams.query("source == 'measured'").set_index("port")
        for figure, interval in FIGURES.items():
            off = (beams[figure] - [truth[port][figure] for port in beams.index] + 180) % 360 - 180
            row[f"{way} {figure}"] = (off.abs() <= beams[interval]).where(off.notna() & beams[interval].notna()).mean()
    return row | {"codes": {finding.code for finding in result.findings}}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    with multiprocessing.Pool() as pool:
        table = pd.DataFrame(pool.map(trial, range(given.first, given.first + given.count), 4))
    gain_db = table["ungated worst"] - table["gated worst"]
    print(f"improved: {(gain_db > 0).mean():.1%}; worsened by at most {max(-gain_db.min(), 0):.3f} dB")
    print("worst error above -15 dB, median:", table[["ungated worst", "gated worst"]].median().round(2).to_dict())
    print("not improved:", dict(zip(table["seed"][gain_db <= 0], gain_db[gain_db <= 0].round(2), strict=True)))
    held = table[["step", *(f"{way} {figure}" for way in ("ungated", "gated") for figure in FIGURES)]].astype(float)
    print(
        pd.concat([held.groupby("step").mean(), held.drop(columns="step").mean().to_frame("all").T])
        .round(3)
        .to_string()
    )
    print(table["codes"].explode().value_counts().to_dict())
