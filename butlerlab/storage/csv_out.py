"""CSV that a spreadsheet opens without running anything."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from butlerlab.storage.text import write_file


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if is_formula else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Text that would start a formula gets a leading apostrophe."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = table[name].map({value: _as_text(value) for value in table[name].dropna().unique()})
    for name in table.select_dtypes(include="float").columns:  # several times faster than `float_format`
        safe[name] = [None if math.isnan(value) else f"{value:.12g}" for value in table[name].tolist()]
    write_file(path, safe.to_csv(index=False, lineterminator="\n"))
