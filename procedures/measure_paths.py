"""Measure all paths of one unit, and say what to trim.

Usage: python measure_paths.py BENCH OUT [SERIAL]
"""

import sys
from pathlib import Path

import butlerlab as bl

sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol
bench, out = bl.load_bench(sys.argv[1]), Path(sys.argv[2])
serial = sys.argv[3] if len(sys.argv) > 3 else None

# Switches need a thru. One thru serves every unit until a cable of the bench is changed.
thru = bl.measure_thru(bench, out / "thru", report=False) if bench.switch or bench.vna is None else None
result = bl.measure_paths(bench, out / "paths", thru=thru, serial=serial).analysis

print(result.paths[["port", "antenna", "gain_db", "error_deg"]].round(2).to_string(index=False))
print(result.trim.round(2).to_string(index=False))
for finding in result.findings:
    print(finding.code, finding.message)
sys.exit(result.verdict == "fail")
