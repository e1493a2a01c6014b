"""Measure all paths of one unit, and say what to trim."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bench", help="the bench file")
parser.add_argument("out", type=Path, help="a new folder")
parser.add_argument("serial", nargs="?", help="the unit's serial number")
parser.add_argument("--yes", action="store_true", help="accept every prompt")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    bench = bl.load_bench(given.bench)
    # Switches need a thru. One thru serves every unit until a cable of the bench is changed.
    needs_thru = bench.switch or bench.vna is None
    thru = bl.measure_thru(bench, given.out / "thru", yes=given.yes, report=False) if needs_thru else None
    result = bl.measure_paths(bench, given.out / "paths", thru=thru, serial=given.serial, yes=given.yes).analysis

    print(result.paths[["port", "antenna", "gain_db", "error_deg"]].round(2).to_string(index=False))
    if len(result.trim):
        print(result.trim.round(2).to_string(index=False))
    for finding in result.findings:
        print(finding.code, finding.message)
    sys.exit(result.verdict == "fail")
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
