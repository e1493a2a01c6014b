"""Test a lot against the bench's limits, and write its report and tables."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bench", help="the bench file")
parser.add_argument("out", type=Path, help="the lot's folder")
parser.add_argument("serials", nargs="*", help="the serial numbers; by default each is asked for")
parser.add_argument("--cal", help="a calibration run; without one, switches get a thru")
parser.add_argument("--tables", type=Path, help="a new folder for the CSV tables")
parser.add_argument("--operator", help="who measures, for the record")
parser.add_argument("--yes", action="store_true", help="accept every prompt")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    lot = bl.measure_batch(
        given.bench,
        given.out,
        given.serials or iter(lambda: input("Serial number (Enter alone ends the lot): ").strip(), ""),
        cal=given.cal,
        on_unit=lambda run: print(run.analysis.serial, run.analysis.verdict or "measured"),
        operator_name=given.operator,
        yes=given.yes,
    )
    if len(lot.capability):
        print(lot.capability.round(2).to_string(index=False))
    if given.tables:
        bl.export(lot, given.tables)
    print(f"The report is {given.out / 'report.html'}")
    sys.exit(bool((lot.units["verdict"] == "fail").any()))
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
