"""List the shipped designs, and write one out to edit."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

from butlerlab.api.options import accepting
from butlerlab.model import shipped
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.options import MoveOptions
from butlerlab.model.units import PathName
from butlerlab.storage.config import load_design
from butlerlab.storage.design_text import design_text
from butlerlab.storage.text import make_folder, write_file


def list_designs() -> dict[str, str]:
    """The name of each shipped design, and what it is."""
    return dict(shipped.DESCRIPTIONS)


@accepting(MoveOptions)
def write_design(design: PathName | Design, out: PathName | None = None, **options: Unpack[MoveOptions]) -> str:
    """The text of a design file, circuit included, moved as by `load_design`. It is also saved, if `out` is given."""
    text = design_text(load_design(design, **options))
    if out is not None:
        path = Path(out)
        if path.exists():
            raise InputError(f"{path} already exists, and is never overwritten. Edit it, or name another file.")
        make_folder(path.parent)
        write_file(path, text)
    return text
