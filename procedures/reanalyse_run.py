"""Analyse stored runs again, with no instruments: gate out the room, and write a report and tables."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", help="a run, or a folder or zip of one unit's runs")
parser.add_argument("out", type=Path, help="a new folder")
parser.add_argument("frequency", nargs="?", help="like 5.8GHz; by default the design's")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    result = bl.analyze(given.run, gate="auto", frequency=given.frequency)
    bl.export(result, given.out)
    print(f"{result!r} is in {bl.write_report(result, given.out / 'report.html')}")
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
