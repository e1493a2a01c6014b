"""Bench, design and limits files."""

from __future__ import annotations

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import TypeVar

import tomli_w

from butlerlab.model import shipped
from butlerlab.model.bench import DEFAULT_DESIGN, Bench
from butlerlab.model.design import Design, shipped_design
from butlerlab.model.errors import InputError
from butlerlab.model.limits import Limits
from butlerlab.model.settings import Settings
from butlerlab.model.units import parse_centre, parse_spacing
from butlerlab.storage.text import plain, read_text

S = TypeVar("S", bound=Settings)


def read_settings(kind: type[S], path: Path) -> S:
    text = read_text(path, 1 << 20).lstrip("\ufeff")
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # pasted from a word processor, perhaps
            values = tomllib.loads(plain(text).translate(str.maketrans("“”‘’", "\"\"''")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: {error}. Text needs quotes ('single' ones around a Windows path), and numbers a decimal point."
        ) from None
    return kind.from_dict(values, str(path))


def design_names() -> list[str]:
    return list(shipped.DESCRIPTIONS)


def load_design(
    design: str | PathLike[str] | Design = DEFAULT_DESIGN,
    *,
    centre: float | str | None = None,
    spacing: float | str | None = None,
) -> Design:
    """A shipped design by its name, or a design file.

    `centre`, like "28GHz", moves it to another band. `spacing` is that of its antennas: 0.5 wavelengths, or "61mm".
    """
    if isinstance(design, Design):
        loaded = design
    elif (name := str(design).lower()) in design_names():
        loaded = shipped_design(name)
    elif Path(design).is_file():
        loaded = read_settings(Design, Path(design))
    else:
        why = " A Butler matrix of hybrids has 2, 4, 8, ... ports." if re.fullmatch(r"linear-\d+", name) else ""
        raise InputError(f"design {str(design)!r} is no file, and none of {', '.join(design_names())}.{why}")
    return loaded.moved(parse_centre(centre), None if spacing is None else parse_spacing(spacing))


def design_of(bench: Bench) -> Design:
    return load_design(bench.design, centre=bench.centre, spacing=bench.spacing)


def load_limits(limits: str | PathLike[str] | Limits) -> Limits:
    """A limits file."""
    return limits if isinstance(limits, Limits) else read_settings(Limits, Path(limits))


def load_bench(bench: str | PathLike[str] | Bench) -> Bench:
    """A bench file. The files that it names are found relative to it."""
    if isinstance(bench, Bench):
        return bench
    path = Path(bench)
    if not path.exists():
        raise InputError(f"there is no bench file {path}. Name one with --bench, or write one with `butlerlab init`.")
    loaded = read_settings(Bench, path)
    values = loaded.to_dict()
    if loaded.design.lower() not in design_names():
        values["design"] = str(path.parent / loaded.design)
    if loaded.kit:
        values["kit"] = str(path.parent / loaded.kit)
    if loaded.simulation and loaded.simulation.matrix:
        values["simulation"]["matrix"] = str(path.parent / loaded.simulation.matrix)
    return Bench.from_dict(values)


def bench_text(bench: Bench) -> str:
    values = bench.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    return tomli_w.dumps(values)
