"""Measure every beam over 360 degrees. Started again with the same OUT, it carries on where it stopped.

Usage: python sweep_chamber.py BENCH OUT [STEP_DEG]
"""

import sys
from pathlib import Path

import butlerlab as bl

bench, out = sys.argv[1], Path(sys.argv[2])
step_deg = float(sys.argv[3]) if len(sys.argv) > 3 else 5.0

if (out / "manifest.json").exists():
    run = bl.resume(out, bench=bench)
else:
    print(f"This takes about {bl.dry_run('pattern', bench, step_deg=step_deg).stepped_s / 60:.0f} minutes.")
    run = bl.measure_pattern(bench, out, step_deg=step_deg)

print(
    run.analysis.beams[["port", "source", "peak_deg", "beamwidth_deg", "sidelobe_db"]].round(1).to_string(index=False)
)
