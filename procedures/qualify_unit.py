"""Qualify one unit from cables to chamber. Started again with the same folder, it carries on where it stopped."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bench", help="the bench file")
parser.add_argument("out", type=Path, help="the unit's folder")
parser.add_argument("serial", help="its serial number")
parser.add_argument("--cal", help="a calibration run; by default one is made first")
parser.add_argument("--operator", help="who measures, for the record")
parser.add_argument("--yes", action="store_true", help="accept every prompt")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol


def measured(name: str, measure: Callable[..., bl.Run], **options: object) -> bl.Run:
    if (given.out / name / "manifest.json").exists():
        return bl.resume(given.out / name, yes=given.yes, report=False)
    return measure(given.bench, given.out / name, operator_name=given.operator, yes=given.yes, report=False, **options)


try:
    cal = given.cal or measured("cal", bl.measure_cal)
    paths = measured("paths", bl.measure_paths, cal=cal, isolation=True, serial=given.serial)
    if paths.analysis.verdict == "fail":
        print("The paths fail their limits, so no chamber time is spent.")
    else:
        measured("pattern", bl.measure_pattern, cal=cal, step_deg="auto", serial=given.serial)
        measured("elements", bl.measure_elements, cal=cal, step_deg="auto")

    result = bl.analyze(given.out, gate="auto" if (given.out / "pattern").exists() else None)
    print(f"{result!r} is in {bl.write_report(result, given.out / 'report.html')}")
    sys.exit(result.verdict == "fail")
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
