"""Analyse stored runs again, with no instruments: gate out the room, and write a report and tables.

Usage: python reanalyse_run.py RUN OUT [FREQUENCY]
"""

import sys
from pathlib import Path

import butlerlab as bl

result = bl.analyze(sys.argv[1], gate="auto", frequency=sys.argv[3] if len(sys.argv) > 3 else None)
out = bl.export(result, Path(sys.argv[2]))
print(f"{result!r} is in {bl.write_report(result, out / 'report.html')}")
