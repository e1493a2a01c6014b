"""Which reader a text file is for. The first signature that its head shows decides, whatever the file is called."""

from __future__ import annotations

from pathlib import Path

from butlerlab.model.data import Finding
from butlerlab.storage.formats import cst_ffs, feko_ffe, grasp_cut, hfss_ffd, msi, nec, ranges
from butlerlab.storage.formats.lines import Patterns, Text

SUFFIXES = {".ffs", ".ffd", ".ffe", ".out", ".cut", ".msi", ".pln"}
"""In a folder, files with these names are looked at too."""
_HEAD = 20_000
_READERS = (
    (cst_ffs.SIGNATURE, cst_ffs.read),
    (feko_ffe.SIGNATURE, feko_ffe.read),
    (nec.SIGNATURE, nec.read),
    (msi.SIGNATURE, msi.read),
    (hfss_ffd.SIGNATURE, hfss_ffd.read),
    (grasp_cut.SIGNATURE, grasp_cut.read),
    (ranges.BY_FREQUENCY, ranges.read_by_frequency),
    (ranges.BY_AXES, ranges.read_by_axes),
    (ranges.BY_POLARISATION, ranges.read_by_polarisation),
)


def read_far_field(path: Path, content: str, notes: list[Finding]) -> Patterns | None:
    """None if it has no signature."""
    for signature, reader in _READERS:
        if signature.search(content[:_HEAD]):
            rows = [(number, line) for number, raw in enumerate(content.split("\n"), 1) if (line := raw.strip())]
            return reader(Text(str(path), path.stem, rows, notes))
    return None
