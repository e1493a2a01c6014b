"""FEKO far field (.ffe): blocks of #Key: value lines, a line of quoted names, and rows. ** starts a comment."""

from __future__ import annotations

import re

import numpy as np

from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Quantity
from butlerlab.storage.formats.lines import Text, complexes, scaled_to
from butlerlab.storage.samples import Patterns, Samples

SIGNATURE = re.compile(r"^##\s*File Type:\s*Far ?field", re.IGNORECASE | re.MULTILINE)
_NEEDED = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]


def read(text: Text) -> Patterns:
    text.rows = [row for row in text.rows if not row[1].startswith("**")]
    keys: dict[str, str] = {}
    parts = []
    for row in [row for row, (_, line) in enumerate(text.rows) if line.startswith("#")]:
        line = text.line(row).lstrip("# \t")
        if line.startswith('"'):
            title = " ".join(keys[key] for key in ("configuration name", "request name") if key in keys)
            parts.append((title, _block(text, row, keys)))
        else:
            key, _, value = line.partition(":")
            keys[key.strip().lower()] = value.strip()
    return text.gathered(parts)


def _block(text: Text, row: int, keys: dict[str, str]) -> Samples:
    names = [name.lower() for name in re.findall(r'"([^"]*)"', text.line(row))]
    if names[:6] != _NEEDED or any(name.startswith("rcs") for name in names):
        raise InputError(f"{text.name} is no antenna's far field in spherical coordinates. Export gain or directivity.")
    try:
        frequency_hz = float(keys.get("frequency", "nan"))
        stated = int(keys.get("no. of theta samples", 0)) * int(keys.get("no. of phi samples", 0))
    except ValueError:
        raise text.error(row, "the frequency or the number of samples above is no number") from None
    table = text.table(row + 1, stated or text.numeric_rows(row + 1), len(names))
    e_theta, e_phi = complexes(table, (2, 4))
    total = next((name for name in names if name.endswith("(total)") and re.search("gain|directivity", name)), "")
    quantity: Quantity = "gain" if "gain" in total else "directivity" if total else "level"
    fields = scaled_to(table[:, names.index(total)], e_theta, e_phi) if total else {"theta": e_theta, "phi": e_phi}
    return Samples(table[:, 0], table[:, 1], np.full(len(table), frequency_hz), fields, True, quantity, True)
