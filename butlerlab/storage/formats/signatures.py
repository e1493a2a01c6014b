"""Which reader a text file is for. The first signature that its head shows decides, whatever the file is called."""

from __future__ import annotations

from pathlib import Path

from butlerlab.storage.content import Content
from butlerlab.storage.formats import citi, cst_ffs, feko_ffe, grasp_cut, hfss_ffd, mdif, msi, nec, ranges
from butlerlab.storage.formats.lines import Text

SUFFIXES = {".ffs", ".ffd", ".ffe", ".out", ".cut", ".msi", ".pln", ".cti", ".citi", ".mdf", ".mdif"}
"""In a folder, files with these names are looked at too."""
_HEAD = 20_000
_FAR_FIELDS = (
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


_NETWORKS = ((citi.SIGNATURE, citi.read), (mdif.SIGNATURE, mdif.read))


def read_signed(path: Path, content: str) -> Content | None:
    """None if it has no signature."""

    def text() -> Text:
        rows = [(number, line) for number, raw in enumerate(content.split("\n"), 1) if (line := raw.strip())]
        return Text(str(path), path.stem, rows)

    for signature, read_network in _NETWORKS:
        if signature.search(content, 0, _HEAD):
            return read_network(text())
    for signature, read_patterns in _FAR_FIELDS:
        if signature.search(content, 0, _HEAD):
            own = text()
            return Content(patterns=read_patterns(own), notes=own.notes)
    return None
