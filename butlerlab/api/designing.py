"""List the shipped designs, and write one out to edit."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from butlerlab.model import shipped
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.storage.config import load_design
from butlerlab.storage.design_text import design_text
from butlerlab.storage.text import make_folder, write_file


def list_designs() -> dict[str, str]:
    """The name of each shipped design, and what it is."""
    return dict(shipped.DESCRIPTIONS)


def write_design(
    design: str | PathLike[str] | Design,
    out: str | PathLike[str] | None = None,
    *,
    centre: float | str | None = None,
    spacing: float | str | None = None,
) -> str:
    """The text of a design file, circuit included, moved as by `load_design`. It is also saved, if `out` is given."""
    text = design_text(load_design(design, centre=centre, spacing=spacing))
    if out is not None:
        path = Path(out)
        if path.exists():
            raise InputError(f"{path} already exists, and is never overwritten. Edit it, or name another file.")
        make_folder(path.parent)
        write_file(path, text)
    return text
