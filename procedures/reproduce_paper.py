"""Reproduce Park (2014) from its Table 4: the mislabelled ports, the errors, and the beams that they predict."""

import argparse
import sys
from pathlib import Path

import butlerlab as bl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", type=Path, help="a folder for the plot")
given = parser.parse_args()
sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for a console that lacks a symbol

try:
    table = Path(__file__).resolve().parent.parent / "data" / "park2014-table4.csv"
    print("As printed:", ", ".join(finding.code for finding in bl.analyze(table).findings))

    result = bl.analyze(table, map={"P1": "P4", "P4": "P1"}, levels="compensated")
    print(result.paths.pivot(index="antenna", columns="port", values="error_deg").round().to_string())
    print(result.beams[["port", "source", "peak_deg", "beamwidth_deg", "sidelobe_db"]].round(2).to_string(index=False))
    print(f"Excess loss: {result.summary['excess_loss_db']:.2f} dB")
    bl.save_plot(bl.plot_beams, result, given.out / "beams.pdf")
except (bl.InputError, bl.InstrumentError) as error:
    parser.exit(2, f"error: {error}\n")
