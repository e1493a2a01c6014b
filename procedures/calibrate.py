"""Calibrate the bench on the PC, at the unit's own connectors."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bench", help="the bench file")
parser.add_argument("out", type=Path, help="a new folder, to give later as the calibration")
parser.add_argument("--operator", help="who measures, for the record")
parser.add_argument("--yes", action="store_true", help="accept every prompt")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    for check in bl.check(given.bench):
        print(check.instrument, check.identity, check.remedy)

    run = bl.measure_cal(given.bench, given.out, operator_name=given.operator, yes=given.yes, report=False)
    for finding in run.analysis.findings:
        print(finding.message)
    sys.exit(not run.complete or any(finding.severity == "fault" for finding in run.analysis.findings))
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
