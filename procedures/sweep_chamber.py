"""Measure every beam over 360 degrees. Started again with the same folder, it carries on where it stopped."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bench", help="the bench file")
parser.add_argument("out", type=Path, help="the run's folder")
parser.add_argument("step", nargs="?", type=float, help="in degrees; by default as coarse as the array allows")
parser.add_argument("--yes", action="store_true", help="accept every prompt")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    step_deg = given.step or "auto"
    if (given.out / "manifest.json").exists():
        run = bl.resume(given.out, bench=given.bench, yes=given.yes)
    else:
        print(f"This takes about {bl.dry_run('pattern', given.bench, step_deg=step_deg).stepped_s / 60:.0f} minutes.")
        run = bl.measure_pattern(given.bench, given.out, step_deg=step_deg, yes=given.yes)

    beams = run.analysis.beams[["port", "source", "peak_deg", "beamwidth_deg", "sidelobe_db"]]
    print(beams.round(1).to_string(index=False))
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
